"""What the search knows beyond the best path."""

from itertools import islice

import numpy as np
import pandas as pd

from skoptlabel.engine.accounts.replay import Ledger
from skoptlabel.engine.panel import panel_of
from skoptlabel.engine.passes.factors import factors_of
from skoptlabel.engine.passes.regret import advantage, regret
from skoptlabel.engine.passes.settling import first_departures
from skoptlabel.engine.problem import BREAK, Limits, Problem
from skoptlabel.engine.search import break_even
from skoptlabel.engine.search.break_even import UNSETTLED
from skoptlabel.market.market import Market


def _settling_rows(problem: Problem, min_wait: int, labels: np.ndarray) -> np.ndarray:
    n_rows = len(labels)
    # A later trade may sell any path that was the best at one of the last min_wait rows. Where
    # share rounding can mislead the search, one of the row before could still win if prices end.
    inexact = bool(problem.holdings["whole"].any()) and len(problem.exchanges) > 1
    departures = pd.Series(first_departures(problem, min_wait, labels))
    agreed = departures.rolling(min_wait + inexact, min_periods=1).min().to_numpy(np.int64)[1:]
    n_final = np.minimum(agreed, np.arange(1, n_rows + 1))
    breaks = np.flatnonzero(problem.gates == BREAK)
    n_final[breaks] = breaks + 1
    np.maximum.accumulate(n_final, out=n_final)
    rows = np.full(n_rows, UNSETTLED)
    rows[: n_final[-1]] = np.repeat(np.arange(n_rows), np.diff(n_final, prepend=0))
    return rows


def _is_simple(market: Market, limits: Limits) -> bool:
    """Whether each trajectory is one asset against cash, at proportional costs alone."""
    alone = market.terms.per_asset or market.problem.n_assets == market.n_trajectories == 1
    return alone and break_even.applies(market.problem, limits.min_wait)


def _all_settling_rows(market: Market, labels: np.ndarray, limits: Limits) -> np.ndarray:
    """Shaped like the labels, and counted in each trajectory's own rows."""
    if limits.max_trades is None and _is_simple(market, limits):
        return break_even.settling_rows(panel_of(market.problem, 1)).reshape(labels.shape)
    rows = np.full(labels.shape, UNSETTLED)
    if limits.max_trades is None:
        parts = zip(market.split(labels), market.split(rows), strict=True)
        for i, (codes, out) in enumerate(islice(parts, None if market.terms.per_asset else 1)):
            out[:] = _settling_rows(market.problem_of(i), limits.min_wait, codes)
    return rows


def settled_at(market: Market, labels: np.ndarray, limits: Limits) -> pd.DataFrame:
    """See `Solution.settled_at`."""
    rows = _all_settling_rows(market, labels, limits)
    for i, own in enumerate(market.split(rows)):
        if (found := market.table_rows(i, own)) is not own:
            np.copyto(own, found, casting="unsafe", where=own != UNSETTLED)
    rows = market.to_caller(market.schedule.to_orders(rows), UNSETTLED).T
    index = market.table.rows.ordered_index.to_flat_index()
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "Mm":  # all columns at once
        stamps = np.append(index.to_numpy(), np.array("NaT", index.dtype))
        return pd.DataFrame(stamps[rows].T, market.index, market.label_columns, copy=False)
    times = pd.array(index.to_numpy()) if index.dtype.kind in "iu" else index.array
    columns = (times.take(own, allow_fill=True) for own in rows)
    return pd.DataFrame(
        dict(zip(market.label_columns, columns, strict=True)), market.index, copy=False
    )


def _check_is_exact(view: str, market: Market, limits: Limits) -> None:
    """Refuse the settings under which a pass over the log factors would give a wrong result."""
    obstacles = {
        "whole_shares=False": market.terms.whole_shares,
        "beta=0": market.problem.has_fees,
        "K=None": limits.max_trades is not None,
        "D=1": limits.min_wait > 1,
        "Q=1": limits.n_trajectories > 1,
    }
    if needed := [setting for setting, blocks in obstacles.items() if blocks]:
        raise ValueError(
            f"{view} is exact only for fractional shares with no fixed cost, cap, wait or "
            f"diversification. Set {' and '.join(needed)} on the labeler."
        )


def regret_table(market: Market, labels: np.ndarray, limits: Limits) -> pd.DataFrame:
    """See `Solution.regret`."""
    _check_is_exact("regret", market, limits)
    if _is_simple(market, limits):
        lost = break_even.regret(panel_of(market.problem, 1), labels)
    else:
        parts = enumerate(market.split(labels))
        lost = market.join(regret(market.problem_of(i), codes).T for i, codes in parts)
    return market.to_frame(market.schedule.to_orders(lost), market.slot_columns(0), np.nan)


def advantage_table(market: Market, limits: Limits) -> pd.DataFrame:
    """See `Solution.advantage`."""
    _check_is_exact("advantage", market, limits)
    problems = map(market.problem_of, range(market.n_trajectories))
    ahead = market.join(advantage(factors_of(problem)).T[1:] for problem in problems)
    return market.to_frame(market.schedule.to_orders(ahead), market.slot_columns(1), np.nan)


def stays(market: Market, labels: np.ndarray, ledgers: list[Ledger]) -> list[Ledger]:
    """A ledger for each column of the labels, where a pot has one for all."""
    if not market.terms.places:
        return ledgers
    if market.problem.has_fees:
        raise ValueError(
            "remaining_return under max_positions follows each asset on its own, where a fixed "
            "cost would be another share of the stake. Set beta=0."
        )
    return Market.replay(market, labels)


def remaining_return(ledger: Ledger) -> np.ndarray:
    """See `Solution.remaining_return`."""
    n_rows = len(ledger.held)
    ends = np.append(ledger.trades["row"], n_rows - 1)
    end_of_stay = np.repeat(ends, np.diff(np.append(ends[:-1], n_rows), prepend=0))
    return np.where(ledger.held == 0, 0.0, ledger.gains(np.arange(n_rows), end_of_stay))
