"""Label a market: spread the assets over jobs, and explain labels that never buy."""

from collections.abc import Sequence

import numpy as np
from joblib import effective_n_jobs

from skoptlabel._utils.checks import listed, warn
from skoptlabel._utils.parallel import run_all
from skoptlabel.engine.problem import LABEL, Limits, Problem
from skoptlabel.engine.replay import buy_and_hold
from skoptlabel.engine.search import solve_apart, solve_together
from skoptlabel.market.market import Market

_CELLS_PER_PIECE = 2**19  # enough work to hide the dispatch, and little enough to stay in cache


def _label_apart(problem: Problem, limits: Limits, n_jobs: int | None) -> np.ndarray:
    n_rows, n_assets = problem.prices.shape
    size = max(1, min(_CELLS_PER_PIECE // n_rows, -(-n_assets // effective_n_jobs(n_jobs))))
    if size >= n_assets:
        return solve_apart(problem, limits)
    starts = range(0, n_assets, size)
    pieces = [(problem.only(slice(start, start + size)), limits) for start in starts]
    labels = np.empty((n_assets, n_rows), LABEL)
    for start, part in zip(starts, run_all(solve_apart, pieces, n_jobs), strict=True):
        labels[start : start + size] = part
    return labels


def _too_dear(problem: Problem, codes: Sequence[int]) -> bool:
    """Whether fees or rounding bar all these holdings, though more money would buy one."""

    def can_enter(cash: float) -> bool:
        return any(buy_and_hold(problem._replace(cash=cash), code).n_trades for code in codes)

    return not can_enter(problem.cash) and can_enter(np.inf)


def _warn_if_cash_is_short(market: Market, labels: np.ndarray) -> None:
    problem, assets = market.problem, market.table.assets
    if not problem.has_lumps:
        return
    if market.terms.per_asset:
        idle = np.flatnonzero(~labels.any(axis=1)).tolist()
        dear = [assets[asset] for asset in idle if _too_dear(problem.alone(asset), [1])]
        what = f"any of {listed(dear)}" if dear else None
    else:
        first = market.n_currencies if assets else 1
        if labels.max() >= first or labels.min() < 0:
            return
        problem = problem._replace(prices=np.asfortranarray(problem.prices))
        what = "anything" if _too_dear(problem, range(first, len(market.holdings))) else None
    if what:
        warn(
            f"initial_cash gives each trajectory {problem.cash:g}, which is too small to buy "
            f"{what} after beta and whole_shares, so those labels stay in cash. "
            "Raise initial_cash, lower beta, or set whole_shares=False."
        )


def label(market: Market, limits: Limits, n_jobs: int | None) -> np.ndarray:
    """The optimal labels, as (trajectories, rows) in time order."""
    if market.terms.per_asset:
        labels = _label_apart(market.problem, limits, n_jobs)
    else:
        labels = solve_together(market.problem, limits)
    _warn_if_cash_is_short(market, labels)
    return labels
