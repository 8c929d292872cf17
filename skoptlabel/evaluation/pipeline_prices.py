"""Trace the prices in the output of a Pipeline's steps back to the table that was passed."""

from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.categories import LeakageWarning
from skoptlabel._utils.checks import listed, warn
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.columns import column_names
from skoptlabel.tables.load import load_table
from skoptlabel.tables.options import ReadOptions


class PricesLostError(ValueError):
    """The prices that a model trades are not among the caller's."""


def _same_values(one: pd.Series, other: pd.Series) -> bool:
    if len(one) != len(other) or not {one.dtype.kind, other.dtype.kind} <= set("fiuO"):
        return False
    a, b = (
        pd.to_numeric(c, errors="coerce").to_numpy(float, na_value=np.nan) for c in (one, other)
    )
    both = (a > 0) & (b > 0)  # an imputer changes only the gaps
    return bool(both.any() and np.allclose(a[both], b[both], rtol=1e-6))


def _origins(inner: pd.DataFrame, outer: pd.DataFrame, columns: list[int]) -> list[str] | None:
    """The caller's column that each of these columns of a step's output came from."""
    inner_names, names, found = column_names(inner), column_names(outer), []
    for column in columns:
        name = inner_names[column]
        nameless = name == f"x{column}"
        by_name = [] if nameless else [n for n in (name, name.rpartition("__")[2]) if n in names]
        by_value = (
            n for i, n in enumerate(names) if _same_values(inner.iloc[:, column], outer.iloc[:, i])
        )
        by_position = names[column] if nameless and inner.shape == outer.shape else None
        found.append(by_name[0] if by_name else next(by_value, by_position))
    return None if None in found or len(set(found)) < len(found) else [str(name) for name in found]


def _options_at_origins(options: ReadOptions, table: PriceTable, origins: list[str]) -> ReadOptions:
    """Ask the caller's table for the columns from which those of `table` came."""
    if table.is_long:
        if len(origins) > 1:
            return options._replace(bid_ask=tuple(origins), price_columns=table.assets)
        return options._replace(price_columns=[*origins, *table.assets], known_symbols=table.assets)
    n_assets, n_tickers = len(table.assets), len(table.assets) + len(options.fx)
    pairs = {f"<{i}>": (origins[i], origins[n_tickers + k]) for k, i in enumerate(table.quoted)}
    keys = [f"<{i}>" if i in table.quoted else origins[i] for i in range(n_tickers)]
    fx = dict(zip(options.fx, keys[n_assets:], strict=True))
    return options._replace(price_columns=keys[:n_assets], fx=fx, bid_ask=pairs or None)


def _warn_of_changes(table: PriceTable, seen: PriceTable) -> None:
    if table.rows.order is not None and not seen.timed:
        warn(
            "A step before the model dropped the times of X, whose rows are not oldest first, so "
            "the model takes later rows for earlier ones. Sort X oldest first.",
            LeakageWarning,
        )
    elif table.prices.shape != seen.prices.shape or not np.allclose(
        table.prices, seen.prices, rtol=1e-6, atol=0, equal_nan=True
    ):
        warn(
            "A step before the model changed the prices, so its targets were made from prices that "
            "nobody can trade. The score is for the prices in X. Put that step inside the model's "
            "estimator, or let it add columns and leave the prices as they are.",
            LeakageWarning,
        )


def callers_options(
    inner: pd.DataFrame, seen: PriceTable, outer: pd.DataFrame, options: ReadOptions, named: Any
) -> ReadOptions:
    """What to ask the caller's table for the assets that a model has `seen` in a step's output."""
    origins = _origins(inner, outer, seen.sources) if len(inner) == len(outer) else None
    if seen.names != column_names(inner):  # the reader made a column, as it does "Adj Open"
        origins, named = None, options.price_columns
    try:
        if origins is not None:
            options = _options_at_origins(options, seen, origins)
        else:
            options = options._replace(price_columns=named)
            if set(load_table(outer, options._replace(screen=False)).assets) == set(seen.assets):
                options = options._replace(price_columns=seen.assets)
        table = load_table(outer, options._replace(screen=False))
    except (ValueError, TypeError) as error:
        raise PricesLostError(str(error)) from None
    if len(table.assets) != len(seen.assets) or len(table.rows.index) != len(seen.rows.index):
        raise PricesLostError(f"X has the assets {listed(table.assets)}.")
    _warn_of_changes(table, seen)
    return options
