"""Assets that are each solved on their own, laid end to end so that one kernel call takes many."""

from typing import NamedTuple

import numpy as np

from skoptlabel._utils.arrays import arange64
from skoptlabel.engine.jit import frozen, helper
from skoptlabel.engine.problem import Problem

#: A kernel that takes a few nanoseconds a row returns to Python after this many.
ROWS_AT_ONCE = 2**22


class Panel(NamedTuple):
    """The arrays of a `Problem`, with one asset after another."""

    starts: np.ndarray
    prices: np.ndarray
    asks: np.ndarray
    bids: np.ndarray
    gates: np.ndarray
    clock: np.ndarray
    lags: np.ndarray
    holdings: np.ndarray  # the longs, then any shorts


@helper
def last_quote(prices: np.ndarray) -> float:
    """The price at which the asset is valued in the end; NaN if it has none."""
    row = len(prices) - 1
    while row > 0 and not prices[row] > 0:
        row -= 1
    return prices[row]


def starts_of(problem: Problem) -> np.ndarray:
    """Where each asset's rows begin when all are laid end to end, and where the last ones end."""
    if problem.starts is not None:
        return problem.starts
    return arange64(problem.n_assets + 1) * len(problem.prices)


def panel_of(problem: Problem, min_wait: int) -> Panel:
    """The assets of a market in one currency."""
    n_columns = problem.prices.shape[1]
    quotes = (values.reshape(-1) for values in problem.quotes(by_column=True)[:3])
    by_row = (problem.gates, problem.row_numbers(), problem.lags(min_wait))
    calendar = (np.tile(values, n_columns) if n_columns > 1 else values for values in by_row)
    return Panel._make(map(frozen, (starts_of(problem), *quotes, *calendar, problem.holdings[1:])))
