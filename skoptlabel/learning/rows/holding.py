"""The `holding` that a user gives to `predict`, in any of its forms."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.checks import listed, warn
from skoptlabel._utils.naming import name_of
from skoptlabel.learning.rows.history import Joined
from skoptlabel.market.by_name import assets_named, match_columns
from skoptlabel.market.market import Market
from skoptlabel.tables.frames import table_library, to_frame

_SAY_WHICH = "Pass holding.to_dict() for a book, or holding.to_numpy() for predictions."


class Holding(NamedTuple):
    """The `holding` of a call to `predict`, checked."""

    codes: np.ndarray  # by trajectory; or, with `rows`, by row and label column, and NaN for none
    rows: np.ndarray | None  # the positions in the history of past predictions
    absent: list[int]  # the codes of held symbols that have no row in X or in the history
    is_default: bool  # a plain 0


def _is_book(joined: Joined, holding: pd.Series) -> bool:
    """Whether a Series is indexed by asset, rather than by the rows of the history."""
    market, index = joined.task.market, holding.index
    if not market.terms.per_asset or not len(index) or index.nlevels > 1:
        return False
    is_numeric = is_numeric_dtype(pd.Index(index[:1].tolist()))
    is_positional = index.equals(pd.RangeIndex(len(index)))
    are_rows = len(joined.past) >= len(index) and (
        is_positional or bool(index.isin(market.cells.index[joined.past]).all())
    )
    if are_rows and is_numeric and len(index) > len(market.table.assets):
        return False  # the usual log of predictions, which is too long to look through
    named = assets_named(index.unique(), market.table.assets, in_words=False)
    if not is_numeric and isinstance(index[0], str):  # a long table may lack all of its symbols
        return any(named) or (market.table.is_long and not are_rows)
    if not is_numeric:
        return any(named) and not are_rows
    if len(market.label_columns) > 1:  # past predictions would have several columns
        return all(named) if is_positional else any(named)
    has_numbers_for_symbols = market.table.is_long and market.table.assets[0].isdigit()
    if has_numbers_for_symbols and not (any(named) or are_rows or is_positional):
        if len(joined.past) < len(index):
            return True  # it is longer than the history, so it is a book of unknown symbols
        if len(index) <= len(market.table.assets):
            warn(
                f"The index of holding, {listed(index)}, names neither symbols nor rows of "
                f"history. It is taken as the predictions for the latest rows. {_SAY_WHICH}"
            )
    if are_rows and all(named):
        warn(
            "The index of holding names both assets and rows of history, so it can be a book by "
            f"asset or the past predictions. It is taken as the predictions. {_SAY_WHICH}"
        )
    return any(named) and not are_rows


def _warn_of_unknown_names(unknown: list[Any], known: list[str]) -> None:
    spellings = {name.casefold(): name for name in known}
    meant = [spellings[name] for key in unknown if (name := name_of(key).casefold()) in spellings]
    remedy = f"X spells them {listed(meant)}." if meant else f"The symbols are {listed(known)}."
    warn(
        f"holding names {listed(unknown)}, which the model has seen neither in fit nor in X or "
        f"history. They are left out, so the predictions are made as if they were not held. "
        f"{remedy} Correct the names, or pass a history that has rows for them."
    )


def _by_asset(book: Any, assets: list[str]) -> tuple[dict[str, Any], dict[Any, Any]]:
    """Split a book in two: the codes of these assets by asset, and all other entries."""
    known, others = {}, {}
    named = assets_named(book.keys(), assets, in_words=False)
    for asset, (key, code) in zip(named, book.items(), strict=True):
        if asset is None:
            others[key] = code
        else:
            known[asset] = code
    return known, others


def _from_book(joined: Joined, book: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the code of each asset, and the codes of symbols that only `fit` had rows for."""
    market, assets = joined.task.market, joined.task.market.table.assets
    if not market.terms.per_asset:
        raise ValueError(
            f"holding names {listed(book.keys())}. A mapping needs per_asset=True and assets of X: "
            f"{listed(assets)}."
        )
    held, others = _by_asset(book, assets)
    if others and not market.table.is_long:
        raise ValueError(
            f"holding names {listed(others)}, which X has no prices for. A mapping needs assets of "
            f"X: {listed(assets)}."
        )
    _check_codes(market, np.array(list(others.values())))

    absent, unknown = _by_asset(others, list(joined.fitted_assets))
    if held_unknown := [key for key, code in unknown.items() if np.nan_to_num(code)]:
        _warn_of_unknown_names(held_unknown, list(dict.fromkeys([*assets, *joined.fitted_assets])))
    return np.array([held.get(asset, 0) for asset in assets]), np.array(list(absent.values()))


def _check_codes(market: Market, given: np.ndarray) -> None:
    codes = market.problem_of(0).holdings["code"]
    if given.dtype.kind not in "fiu" or not np.isin(given[~np.isnan(given)], codes).all():
        raise ValueError(f"holding must hold codes of holdings, which are {listed(codes)}.")


def _in_market_order(market: Market, holding: Any) -> Any:
    """A frame's columns, or a Series' entries, in the order of the label columns."""
    if isinstance(holding, pd.DataFrame):
        return match_columns(market, holding, "holding")
    n_columns = len(market.label_columns)
    if isinstance(holding, pd.Series) and n_columns > 1 and len(holding) == n_columns:
        return match_columns(market, holding.to_frame().T, "holding").to_numpy()[0]
    return holding


def _predicted_rows(joined: Joined, holding: Any, n_predictions: int) -> np.ndarray:
    """Which of the history's rows these predictions are for: by their index, or the latest."""
    if isinstance(holding, pd.Series | pd.DataFrame) and not holding.index.equals(
        pd.RangeIndex(n_predictions)
    ):
        index = joined.task.market.cells.index[joined.past]
        if index.is_unique and (positions := index.get_indexer(holding.index)).min(initial=0) >= 0:
            return positions
    # Of rows with one time, a history that runs newest first has the latest at its start.
    times, positions = joined.past_times, arange64(len(joined.past))
    positions = positions[::-1] if len(times) and times[0] > times[-1] else positions
    return np.sort(
        positions[np.argsort(times[positions], kind="stable")][len(positions) - n_predictions :]
    )


def check_holding(joined: Joined, holding: Any) -> Holding:
    """Read any form of `holding`: a code, codes, a book by asset, or past predictions."""
    market, n_past = joined.task.market, len(joined.past)
    n_columns = len(market.label_columns)
    if table_library(holding) in ("polars", "pyarrow") and hasattr(holding, "columns"):
        holding = to_frame(holding)  # so that its columns are matched by name
    is_book = isinstance(holding, Mapping) or (
        isinstance(holding, pd.Series) and _is_book(joined, holding)
    )
    if is_book:
        values, absent = _from_book(joined, holding)
    else:
        holding = _in_market_order(market, holding)
        values, absent = np.asarray(holding), np.empty(0)
    _check_codes(market, values)

    is_one_row = values.shape == (n_columns,) and (n_columns > 1 or not n_past)
    if is_book or values.ndim == 0 or is_one_row or (values.shape == (1, n_columns) and not n_past):
        held_elsewhere = [int(code) for code in np.nan_to_num(absent) if code]
        is_default = values.ndim == 0 and not np.nan_to_num(values)
        return Holding(np.nan_to_num(values.ravel()), None, held_elsewhere, is_default)
    if values.size == len(values) * n_columns and len(values) <= n_past:
        rows = _predicted_rows(joined, holding, len(values))
        return Holding(values.reshape(-1, n_columns), rows, [], False)
    raise ValueError(
        f"holding must be a code, one for each of the {n_columns} label column(s), or the "
        f"predictions for the last rows of history; got the shape {values.shape}."
    )


def warn_of_unknown_wait(min_wait: int) -> None:
    """Where `holding` does not show when the last trade was."""
    warn(
        f"holding is too short to tell the wait of D={min_wait}, which is taken to be over. "
        f"Pass the predictions for the last {min_wait} times of history, with 0 for any before "
        "the first prediction."
    )
