"""The names of a table's columns, and the user's ways to refer to them."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import pandas as pd

from skoptlabel._utils.checks import listed
from skoptlabel._utils.naming import name_of
from skoptlabel.tables.frames import duplicate_names


def unclear(reason: str, names: Iterable[str]) -> ValueError:
    """The error for a table whose prices cannot be told from its other columns."""
    return ValueError(f"{reason} Name the prices in price_columns; the columns: {listed(names)}.")


def as_list(price_columns: Any) -> list[Any] | None:
    """`price_columns` as a list; one name counts as a list of one."""
    if price_columns is None:
        return None
    if isinstance(price_columns, str | Integral):
        return [price_columns]
    if isinstance(price_columns, set | frozenset) or not isinstance(price_columns, Iterable):
        raise TypeError(f"price_columns must be a list of column names, got {price_columns!r}.")
    wanted = list(price_columns)
    if len(set(map(name_of, wanted))) < len(wanted):
        raise ValueError(f"price_columns names a column twice: {listed(wanted)}. Name each once.")
    return wanted


def column_names(frame: pd.DataFrame) -> list[str]:
    """Every column's name, as text."""
    names = [name if type(name) is str else name_of(name) for name in frame.columns.tolist()]
    if len(set(names)) < len(names):
        raise duplicate_names(names)
    return names


def by_other_levels(frame: pd.DataFrame, key: Any) -> dict[str, int]:
    """The columns that have `key` as one of several levels, by the rest of their names."""
    return {
        name_of(tuple(part for part in parts if part != key)): column
        for column, parts in enumerate(frame.columns if frame.columns.nlevels > 1 else [])
        if key in parts
    }


def cost_columns(frame: pd.DataFrame, names: list[str], name: str) -> dict[str, int]:
    """The column with this name, under the key ""; or each ticker's field of that name."""
    return {"": names.index(name)} if name in names else by_other_levels(frame, name)


def unknown_price_column(key: Any, choices: Iterable[str]) -> ValueError:
    """The error for a mistake in `price_columns`."""
    return ValueError(
        f"price_columns names {key!r}, which is not a column of X. Choose from {listed(choices)}."
    )


def unknown_rate(currency: str, key: Any, choices: Iterable[str]) -> ValueError:
    """The error for a mistake in `fx`."""
    return ValueError(
        f"fx names {key!r} as the rate of {currency!r}, which is not a column of X. "
        f"Choose from {listed(choices)}."
    )


def refuse_rates_as_assets(assets: dict[str, int], rate_columns: list[int]) -> None:
    """There must be something to trade, and nothing may be both an asset and a rate."""
    if both := [asset for asset, column in assets.items() if column in rate_columns]:
        raise ValueError(f"{listed(both)} is in both fx and price_columns. Keep it in one of them.")
    if not assets and not rate_columns:
        raise ValueError("X has no price column. Add one, or name it in price_columns.")
