"""The best final wealth through every (row, holding), from a forward and a backward pass.

The best path through a cell is the best way there times the best way on. All is in logarithms, and
rebased at each row so that no digits are lost to a long history.
"""

import numpy as np

from skoptlabel._utils.progress import blocks
from skoptlabel.engine.factors import Factors, factors_of
from skoptlabel.engine.jit import frozen, helper, kernel
from skoptlabel.engine.problem import BREAK, SHUT, Problem


@helper
def trade_at_best(values: np.ndarray, way: Factors, row: int, cash: np.ndarray) -> None:
    """Raise each of `values` to the best that one trade at this row can make of any other."""
    leave, enter = min(row, len(way.leave) - 1), min(row, len(way.enter) - 1)
    exchange, n_currencies = min(row, len(way.exchange) - 1), cash.shape[1]
    for currency in range(n_currencies):
        cash[0, currency] = -np.inf
    for slot, currency in enumerate(way.currencies):
        if way.quoted[row, slot]:
            cash[0, currency] = max(cash[0, currency], values[slot] + way.leave[leave, slot])
    for to in range(n_currencies):
        cash[1, to] = cash[0, to]
        for source in range(n_currencies):
            if way.convertible[row, source] and way.convertible[row, to]:
                cash[1, to] = max(cash[1, to], cash[0, source] + way.exchange[exchange, source, to])
    for slot, currency in enumerate(way.currencies):
        if way.quoted[row, slot]:
            values[slot] = max(values[slot], cash[1, currency] + way.enter[enter, slot])


@kernel
def _add_pass(
    values: np.ndarray, way: Factors, forward: bool, start: int, stop: int, out: np.ndarray
) -> None:
    """Add to `out` the worth of each holding just after a row's trade, less that of cash."""
    cash = np.empty((2, way.convertible.shape[1]))
    for done in range(start, stop):
        # Forward: grow into this row and trade. Backward: trade at the next and grow back.
        row = done if forward else len(out) - 2 - done
        step = row if forward else row + 1
        if not forward and done > 0 and way.gates[step] != SHUT:
            trade_at_best(values, way, step, cash)
        for slot in range(len(values)):
            values[slot] += way.growth[step, slot]
        if forward and way.gates[step] != SHUT:
            trade_at_best(values, way, step, cash)
        base = values[0]
        for slot in range(len(values)):
            values[slot] = -np.inf if slot and way.gates[row] == BREAK else values[slot] - base
            out[row, slot] += values[slot]


def _run_pass(values: np.ndarray, way: Factors, forward: bool, out: np.ndarray) -> None:
    n_rows, n_slots = out.shape
    for start, stop in blocks(n_rows - 1, n_slots, n_slots + way.exchange[0].size):
        _add_pass(values, way, forward, start, stop, out)


@kernel
def _one_asset_pass(way: Factors, start: int, stop: int, out: np.ndarray) -> None:
    """Run the backward `_add_pass`, cut down to one asset against cash."""
    ahead = out[len(out) - 1 - start, 1]
    for done in range(start, stop):
        step, cash = len(out) - 1 - done, 0.0
        if done > 0 and way.gates[step] != SHUT and way.quoted[step, 1]:
            cash = max(0.0, ahead + way.leave[min(step, len(way.leave) - 1), 1])
            ahead = max(ahead, cash + way.enter[min(step, len(way.enter) - 1), 1])
        ahead = -np.inf if way.gates[step - 1] == BREAK else ahead + way.growth[step, 1] - cash
        out[step - 1, 1] = ahead


def advantage(factors: Factors) -> np.ndarray:
    """Return the log final wealth from a unit of value in each (row, slot), less that from cash."""
    ahead = np.zeros(factors.growth.shape)
    if len(factors.currencies) == 2 and factors.convertible.shape[1] == 1:
        for start, stop in blocks(len(ahead) - 1, 2, 2):
            _one_asset_pass(factors.backwards(), start, stop, ahead)
    else:
        _run_pass(np.zeros(len(factors.currencies)), factors.backwards(), False, ahead)
    return ahead


@kernel
def _shortfalls(best: np.ndarray, slots: np.ndarray) -> None:
    for row in range(len(best)):
        top = best[row, slots[row]]
        for slot in range(best.shape[1]):
            best[row, slot] = max(top - best[row, slot], 0.0)


def regret(problem: Problem, labels: np.ndarray) -> np.ndarray:
    """Return the log wealth lost by forcing each (row, slot). `labels` are the optimal ones."""
    factors = factors_of(problem)
    best = advantage(factors)
    _run_pass(np.where(problem.holdings["code"] == 0, 0.0, -np.inf), factors, True, best)
    _shortfalls(best, frozen(problem.slots(labels)))
    return best
