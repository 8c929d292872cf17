"""From a problem to labels: choose the search, apply the cap, solve the trajectories in turn."""

from itertools import pairwise

import numpy as np

from skoptlabel._utils.arrays import arange64
from skoptlabel.engine.jit import frozen, kernel
from skoptlabel.engine.problem import (
    BREAK,
    GATE,
    LABEL,
    SHUT,
    UNCLAIMED,
    Limits,
    Problem,
    starts_of,
    trade_rows,
)
from skoptlabel.engine.search import general, layers, penalty, portfolio, single

_NOTHING_TAKEN = np.empty((0, 0), LABEL)


@kernel
def spread(rows: np.ndarray, codes: np.ndarray, labels: np.ndarray) -> None:
    """Write labels that are these codes from these rows: the first, the last and some between."""
    for i in range(len(rows) - 1):
        start, stop, code = rows[i], rows[i + 1], codes[i]
        if stop - start <= 8 <= len(labels) - start:
            # Most stays are short. A fixed number of rows, of which the next stay overwrites some,
            # is written without a branch that depends on the length.
            for ahead in range(8):
                labels[np.uint64(start + ahead)] = code
        else:
            labels[start:stop] = code
    labels[-1] = codes[-1]


@kernel
def _n_trades(labels: np.ndarray) -> int:
    later, n_trades = labels[1:], int(labels[0] != 0)
    for row in range(len(later)):
        n_trades += later[row] != labels[row]
    return n_trades


def _over_cap(labels: np.ndarray, limits: Limits) -> bool:
    return limits.max_trades is not None and _n_trades(labels) > limits.max_trades


def _search(
    problem: Problem, max_trades: int | None, min_wait: int, taken: np.ndarray, labels: np.ndarray
) -> bool:
    """Run the quickest search that keeps layers; False where no path exists."""
    if max_trades == 0:
        labels[:] = 0
        return not (taken == 0).any()
    if problem.n_assets > 1 or len(taken):
        if portfolio.search(problem, max_trades, min_wait, taken, labels):
            return True
    elif max_trades is not None and layers.search(problem, max_trades, min_wait, labels):
        return True
    return general.search(problem, max_trades, min_wait, taken, labels)


def _each_alone(problem: Problem, limits: Limits, labels: np.ndarray) -> None:
    """Label each asset of a market in one currency.

    The cap is applied only where the free optimum breaks it.
    """
    cap, min_wait = limits.max_trades, limits.min_wait
    panel = single.search(problem, min_wait, labels)
    if cap is None:
        return
    by_penalty = cap > 0 and not problem.depends_on_cash_amount
    for asset, (start, stop) in enumerate(pairwise(panel.starts.tolist())):
        own = labels[start:stop]
        if _over_cap(own, limits) and not (
            by_penalty and penalty.search(panel, asset, cap, min_wait, own)
        ):
            _search(problem.alone(asset), cap, min_wait, _NOTHING_TAKEN, own)


def _best_path(problem: Problem, limits: Limits, taken: np.ndarray, labels: np.ndarray) -> bool:
    """Write one trajectory's labels. K is slow, so it is applied only where it binds."""
    if problem.n_assets == len(problem.exchanges) == 1 and not len(taken):
        _each_alone(problem, limits, labels)
        return True
    if not _search(problem, None, limits.min_wait, taken, labels):
        return False
    if _over_cap(labels, limits):
        return _search(problem, limits.max_trades, limits.min_wait, taken, labels)
    return True


def _no_path(trajectory: int, problem: Problem, limits: Limits) -> ValueError:
    remedies = [f"lower Q to {trajectory}", "name fewer rows in diversify_at"]
    if limits.max_trades is not None:
        remedies.append("raise K")
    if limits.min_wait > 1:
        remedies.append("lower D")
    if limits.synchronous:
        remedies.append("set synchronous=False")
    if (problem.gates == SHUT).any():
        remedies.append("add rows to trade_at")
    if problem.depends_on_cash_amount:
        remedies.append("raise initial_cash")
    return ValueError(
        f"No path for trajectory {trajectory} obeys the constraints: at some row of diversify_at, "
        "every holding it can reach is held by an earlier trajectory. "
        f"Loosen one of them: {', '.join(remedies[:-1])}, or {remedies[-1]}."
    )


def solve_together(problem: Problem, limits: Limits) -> np.ndarray:
    """Return the labels of each trajectory, as (trajectories, rows)."""
    n_rows = len(problem.prices)
    if n_rows == 1:
        return np.zeros((limits.n_trajectories, 1), LABEL)
    labels = np.empty((limits.n_trajectories, n_rows), LABEL)
    if limits.n_trajectories > 1:  # every pass reads row by row, so lay the prices out once
        problem = problem._replace(prices=frozen(problem.prices))
    _best_path(problem, limits, _NOTHING_TAKEN, labels[0])
    if limits.n_trajectories == 1:
        return labels

    diverse, later = limits.diverse_rows & (problem.gates != BREAK), problem
    if limits.synchronous:
        trades, breaks = trade_rows(labels[0]), problem.gates == BREAK
        later = problem._replace(gates=np.where(breaks, GATE(BREAK), trades.view(GATE)))
        # From the start and from each break, all wait together for the first trade.
        events = np.maximum.accumulate(np.where(trades | breaks, arange64(n_rows), 0))
        diverse &= (trades & ~breaks)[events]
    for trajectory in range(1, limits.n_trajectories):
        taken = np.where(diverse, np.abs(labels[:trajectory]), LABEL(UNCLAIMED))
        if not _best_path(later, limits, taken, labels[trajectory]):
            raise _no_path(trajectory, problem, limits)
    return labels


def solve_per_asset(problem: Problem, limits: Limits, labels: np.ndarray) -> None:
    """Write the labels of each asset on its own against cash, one asset after another."""
    if len(problem.exchanges) == 1:
        _each_alone(problem, limits, labels)
        return
    for asset, own in enumerate(np.split(labels, starts_of(problem)[1:-1])):
        if len(own) == 1:
            own[0] = 0
        else:
            _best_path(problem.alone(asset), limits, _NOTHING_TAKEN, own)
