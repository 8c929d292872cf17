"""From a problem to labels: choose the search, apply the cap, solve the trajectories in turn."""

import numpy as np

from skoptlabel.engine import general, portfolio, single, single_capped
from skoptlabel.engine.problem import BREAK, GATE, LABEL, SHUT, Limits, Problem

_NOTHING_TAKEN = np.empty((0, 0), LABEL)


def trade_rows(labels: np.ndarray) -> np.ndarray:
    """True at each row where the holding changes, starting from the base currency."""
    changes = np.empty(len(labels), bool)
    changes[0] = labels[0] != 0
    np.not_equal(labels[1:], labels[:-1], out=changes[1:])
    return changes


def _search(
    problem: Problem, max_trades: int | None, min_wait: int, taken: np.ndarray, labels: np.ndarray
) -> bool:
    """Run the quickest search that can do the job; False where no path exists."""
    if max_trades == 0:
        labels[:] = 0
        return not (taken == 0).any()
    if not len(taken) and len(problem.exchanges) == 1:
        if problem.n_assets > 1:
            if portfolio.search(problem, max_trades, min_wait, labels):
                return True
        elif max_trades is None:
            single.search(problem, min_wait, labels)
            return True
        elif single_capped.search(problem, max_trades, min_wait, labels):
            return True
    return general.search(problem, max_trades, min_wait, taken, labels)


def _over_cap(labels: np.ndarray, limits: Limits) -> bool:
    cap = limits.max_trades
    return cap is not None and bool(np.count_nonzero(trade_rows(labels)) > cap)


def _best_path(problem: Problem, limits: Limits, taken: np.ndarray, labels: np.ndarray) -> bool:
    """The cap costs a layer per trade, so it is applied only where the free optimum breaks it."""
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
    if problem.has_lumps:
        remedies.append("raise initial_cash")
    return ValueError(
        f"No path for trajectory {trajectory} obeys the constraints: at some row of diversify_at, "
        "every holding it can reach is held by an earlier trajectory. "
        f"Loosen one of them: {', '.join(remedies[:-1])}, or {remedies[-1]}."
    )


def solve_together(problem: Problem, limits: Limits) -> np.ndarray:
    """The labels of each trajectory, as (trajectories, rows)."""
    n_rows = len(problem.prices)
    if n_rows == 1:
        return np.zeros((limits.n_trajectories, 1), LABEL)
    labels = np.empty((limits.n_trajectories, n_rows), LABEL)
    _best_path(problem, limits, _NOTHING_TAKEN, labels[0])
    if limits.n_trajectories == 1:
        return labels

    breaks = problem.gates == BREAK
    diverse, later = limits.diverse_rows & ~breaks, problem
    diverse[-2] |= diverse[-1] and not breaks[-2]  # the last label repeats the one before
    if limits.synchronous:
        trades = trade_rows(labels[0])
        later = problem._replace(gates=np.where(breaks, GATE(BREAK), trades.view(GATE)))
        # From the start and from each break, all wait together for the first trade.
        events = np.maximum.accumulate(np.where(trades | breaks, np.arange(n_rows), 0))
        diverse &= (trades & ~breaks)[events]
    for trajectory in range(1, limits.n_trajectories):
        taken = np.where(diverse, np.abs(labels[:trajectory]), LABEL(general.UNCLAIMED))
        if not _best_path(later, limits, taken, labels[trajectory]):
            raise _no_path(trajectory, problem, limits)
    return labels


def solve_apart(problem: Problem, limits: Limits, labels: np.ndarray) -> None:
    """Write the labels of each asset on its own against cash, one asset after another."""
    starts = single.starts_of(problem)
    at_home = len(problem.exchanges) == 1
    if at_home:
        single.search(problem, limits.min_wait, labels)
        if limits.max_trades is None:
            return
    for asset in range(problem.n_assets):
        own = labels[starts[asset] : starts[asset + 1]]
        if len(own) == 1:
            own[0] = 0
        elif not at_home:
            _best_path(problem.alone(asset), limits, _NOTHING_TAKEN, own)
        elif _over_cap(own, limits):
            _search(problem.alone(asset), limits.max_trades, limits.min_wait, _NOTHING_TAKEN, own)
