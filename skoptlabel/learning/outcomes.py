"""A target from a user's function: what it is given, what it may return, and where that goes.

The function takes one asset's prices, and gives the *outcome* of buying at each. Those outcomes
stand where the advantages would, so the rest of the classifier cannot tell the two apart.
"""

from collections.abc import Callable, Iterator
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import last_known
from skoptlabel._utils.checks import listed, warn
from skoptlabel.engine.legs import LOG_TIE
from skoptlabel.market.market import Market
from skoptlabel.market.quoted import each_history, for_each_side, is_learnt, is_quoted
from skoptlabel.solution.target import Target, benchmark_of, target_of_outcomes

#: Takes a Series of prices, and returns a Series or an array of outcomes.
TargetFunction = Callable[[pd.Series], Any]


def check_functions(target: Any) -> list[TargetFunction]:
    """Return a function, or a list or tuple of them, as a list."""
    functions = list(target) if isinstance(target, list | tuple) else [target]
    if not functions:
        raise ValueError("target is an empty list. Put at least one function in it.")
    for function in functions:
        if isinstance(function, type):
            raise TypeError(
                f"target is the class {function.__name__}. Pass an instance, with its parameters: "
                f"{function.__name__}(...)."
            )
        if callable(function):
            continue
        if np.ndim(function) or (isinstance(function, Real) and len(functions) > 1):
            raise TypeError(
                "target takes no ready-made labels, as those of the last training rows would know "
                "the test prices. Pass the function that makes them from a Series of prices."
            )
        raise ValueError(
            "target must be 'labels', 'advantage', a function of prices or a list of such "
            f"functions, got {target!r}."
        )
    return functions


def _name_of(function: TargetFunction) -> str:
    """Return what a message calls the function."""
    return f"The target {getattr(function, '__name__', None) or repr(function)}"


# What the function is given.


class _History(NamedTuple):
    """The quotes of one asset, or in a portfolio also of one foreign currency."""

    name: str
    column: int  # where the quotes lie in an array that is like `is_quoted`
    rows: np.ndarray
    table_rows: np.ndarray  # the same, among the time-ordered rows of the table
    prices: np.ndarray  # in the base currency


def _histories(market: Market) -> Iterator[_History]:
    """Yield a history for each part that `each_history` gives."""
    table, cells, currencies = market.table, market.cells, market.asset_currencies
    n_foreign = 0 if market.terms.per_asset else market.n_currencies - 1
    for number, quoted in enumerate(each_history(market, is_quoted(market))):
        column, asset = number, number - n_foreign
        rows = table_rows = np.flatnonzero(quoted)
        if asset < 0:
            prices = 1 / table.rates[rows, number]
            yield _History(market.holdings[1 + number], column, rows, table_rows, prices)
            continue
        if market.terms.per_asset:
            column, own = cells.extents[asset]
            rows, table_rows = own.start + rows, cells.table_rows(asset, rows)
        prices = market.grid_prices[rows, column - n_foreign]
        if currencies[asset]:
            prices = prices / table.known_rates[table_rows, currencies[asset] - 1]
        yield _History(table.assets[asset], column, rows, table_rows, prices)


def _relative(prices: np.ndarray, benchmark: np.ndarray) -> np.ndarray:
    """Divide prices by the benchmark, and take out the moves that are only rounding.

    An asset that is alone is its own benchmark, and a function must see no trend in that.
    """
    prices = prices / benchmark
    prices[1:][np.abs(prices[1:] / prices[:-1] - 1) < LOG_TIE] = np.nan
    return last_known(prices)


def _row_labels(market: Market) -> pd.Index:
    """Return the label of each time-ordered row: the user's own, so that `X.loc` can find it."""
    rows = market.table.rows
    has_other_levels = market.table.timed and isinstance(rows.stamps, pd.MultiIndex)
    return rows.times if has_other_levels else rows.stamps


# What it may return.


def _as_numbers(result: Any) -> np.ndarray:
    """Return one column of numbers as floats.

    Here and below, an error begins with "returned", as `_call` puts the function's name before it.
    """
    if isinstance(result, np.ma.MaskedArray):
        result = np.where(np.ma.getmaskarray(result), np.nan, result.data)
    values = np.asarray(result)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        what = f"values of shape {values.shape}" if values.ndim else repr(result)
        raise ValueError(f"returned {what}. Return one Series or array, with a number per price.")
    if values.dtype.kind not in "fiub":
        cells = pd.Series(values).to_numpy(object)  # NumPy would turn times into integers
        values = np.where(pd.isna(cells), np.nan, cells)
        if others := [value for value in values if not isinstance(value, Real | Decimal)]:
            raise ValueError(
                f"returned {listed(others[:1])}, which is no number. Return a number above 0 where "
                "buying pays, and below 0 where it does not."
            )
    values = values.astype(float)
    if np.isinf(values).any():
        raise ValueError("returned an infinite value. Clip it, or return NaN for that row.")
    return values


def _positions(labels: pd.Index, index: pd.Index) -> np.ndarray:
    """Return where the labels of a returned Series stand in the index of the prices."""
    if labels.has_duplicates or index.has_duplicates:
        raise ValueError(
            "returned a Series that cannot be matched to the prices, as a time is repeated. Return "
            "a value for each price, in their order, with NaN where there is no outcome."
        )
    positions = index.get_indexer(labels)
    if (positions < 0).any():
        raise ValueError(
            f"returned {len(labels):,} outcomes for {len(index):,} prices, with rows that those "
            f"lack, such as {listed(labels[positions < 0][:1])}. Keep the index of the prices, and "
            "make the outcomes from them alone: labels of the whole history know the test prices."
        )
    return positions


def _at_each_price(result: Any, index: pd.Index) -> np.ndarray:
    """Return the outcome at each row of `index`, with 0 where there is none."""
    values = np.nan_to_num(_as_numbers(result), copy=False)
    # A Series made from a full array has the index 0, 1, 2, ..., which names no rows.
    if isinstance(result, pd.Series | pd.DataFrame) and not (
        result.index.equals(index) or result.index.equals(pd.RangeIndex(len(index)))
    ):
        outcomes = np.zeros(len(index))
        outcomes[_positions(result.index, index)] = values
        return outcomes
    if len(values) != len(index):
        raise ValueError(
            f"returned {len(values):,} outcomes for {len(index):,} prices. Return one for each, "
            "with NaN where it is not known; or a Series with the index of the prices."
        )
    return values


def _call(function: TargetFunction, prices: np.ndarray, index: pd.Index, asset: str) -> np.ndarray:
    """Return the function's outcomes for one stretch of prices."""
    try:
        result = function(pd.Series(prices, index.copy(), name=asset, copy=True))
    except Exception as error:
        error.add_note(f"{_name_of(function)} was given {len(prices):,} prices of {asset!r}.")
        raise
    try:
        return _at_each_price(result, index)
    except ValueError as error:
        raise ValueError(f"{_name_of(function)}, on the prices of {asset!r}, {error}") from None


# The outcomes of a whole market.


def _check_outcomes(
    function: TargetFunction, market: Market, at_fills: np.ndarray, learnt: np.ndarray
) -> None:
    """Refuse outcomes that teach nothing, or are never negative. Warn where one asset has none."""
    names = np.array(market.table.assets if market.terms.per_asset else market.holdings[1:], object)
    n_rows, n_outcomes = (
        np.array([np.count_nonzero(own) for own in each_history(market, mask)], np.int64)
        for mask in (learnt, learnt & market.schedule.to_orders(at_fills != 0))
    )
    nothing = "gives nothing to learn for {}: the outcome is 0 or NaN at every row that counts."
    if not n_outcomes.any():
        raise ValueError(
            f"{_name_of(function)} {nothing.format(listed(names))} Shorten its horizon, or pass "
            "more rows without a break."
        )
    if at_fills.min() >= 0:
        raise ValueError(
            f"{_name_of(function)} gives no negative outcome for {listed(names)}. The sign is the "
            "class, and 0 is not learnt, so for classes y of 0 and 1, return 2 * y - 1. If the "
            "prices only rose, pass more rows."
        )
    # An asset with a short history may well have no outcome yet.
    if (is_idle := (n_outcomes == 0) & (n_rows >= n_rows.max() / 2)).any():
        warn(
            f"{_name_of(function)} {nothing.format(listed(names[is_idle]))} Check the function on "
            "those prices, or leave them out of price_columns."
        )


def _with_shorts(market: Market, outcomes: np.ndarray) -> np.ndarray:
    """Lay the outcomes of buying out like the advantages. That of a short is their negative."""
    both = for_each_side(market, outcomes)
    if market.terms.allow_short:
        both[slice(1, None, 2) if market.terms.per_asset else slice(len(outcomes), None)] *= -1
    return both


def target_of_function(market: Market, function: TargetFunction) -> Target:
    """Call the function on each asset's stretches between breaks, and make a target of that."""
    learnt, labels = is_learnt(market), _row_labels(market)
    benchmark, at_fills = benchmark_of(market, learnt), np.zeros(learnt.shape)
    for name, column, rows, table_rows, prices in _histories(market):
        if benchmark is not None:
            prices = _relative(prices, benchmark[table_rows])
        stretch_of_row = market.schedule.lasts.searchsorted(rows)
        firsts = np.flatnonzero(np.diff(stretch_of_row, prepend=-1)).tolist()
        for stretch in map(slice, firsts, [*firsts[1:], len(rows)]):
            index = labels[table_rows[stretch]]
            at_fills[column, rows[stretch]] = _call(function, prices[stretch], index, name)
    _check_outcomes(function, market, at_fills, learnt)
    outcomes = _with_shorts(market, market.schedule.to_orders(at_fills))
    return target_of_outcomes(market, outcomes, learnt)
