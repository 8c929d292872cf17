"""Tell a good model from one that knows the future, or that gets fills nobody could."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skoptlabel._utils.checks import LeakageWarning, holding_warnings, warn
from skoptlabel.engine.replay import Ledger, returns_of
from skoptlabel.labeler import OptimalTradeLabeler
from skoptlabel.market.market import Market
from skoptlabel.solution.account import mean_returns
from skoptlabel.solution.report import FEWEST_ROWS, beta_and_alpha
from skoptlabel.task import Task

# As shares of what hindsight gains. Strong planted momentum earns about 0.25, and luck adds about
# 0.4 / sqrt(the number of the optimum's independent gains).
IMPLAUSIBLE = 0.4
_PLAUSIBLE = 0.25
_LUCK = 1.3
_FEWEST_TRADES = 6


def warn_of_labelers(estimator: Any) -> None:
    """Warn where a labeler is a step that makes features."""
    parts = [
        estimator,
        *(estimator.get_params().values() if hasattr(estimator, "get_params") else ()),
    ]
    targets = {id(getattr(part, "labeler", None)) for part in parts}
    if any(isinstance(part, OptimalTradeLabeler) and id(part) not in targets for part in parts):
        warn(
            "estimator contains an OptimalTradeLabeler, whose labels look ahead: the model gets "
            "the future as a feature, and its scores mean nothing. Pass the labeler as labeler= "
            "instead.",
            LeakageWarning,
        )


def _n_independent_gains(ledger: Ledger) -> float:
    """Return the effective number of trades, which is lower where a few make most of the gain."""
    gains = np.diff(ledger.log_wealth()[np.append(ledger.trades["row"], -1)])
    return float(np.abs(gains).sum() ** 2 / (gains**2).sum()) if gains.any() else 0.0


def _about_hindsight(task: Task, ledgers: Sequence[Ledger]) -> str | None:
    """Return a warning if predictions come too close to hindsight's gain over buy-and-hold."""
    market = task.market
    earned = np.array([ledger.log_return() for ledger in ledgers])
    if earned.sum() <= 0 or sum(ledger.n_trades for ledger in ledgers) < _FEWEST_TRADES:
        return None
    still = np.fmax([kept for kept, _ in market.benchmarks()], 0).sum()
    if earned.sum() <= still:
        return None
    try:
        optimal = task.free_fills
    except ValueError:  # Q leaves a trajectory no path, so there is nothing to compare with
        return None
    best = sum(ledger.log_return() for ledger in market.replay(optimal, ends_only=True))
    if best - still < 1e-9 or (share := (earned.sum() - still) / (best - still)) <= IMPLAUSIBLE:
        return None
    counts = [_n_independent_gains(ledger) for ledger in market.replay(optimal)]
    n_gains = sum(counts) / np.sqrt(
        max(sum(count > 0 for count in counts), 1)
    )  # assets move together
    if (share - _PLAUSIBLE) * np.sqrt(n_gains) <= _LUCK:
        return None
    return (
        f"The predictions earn {share:.0%} of what perfect hindsight gains over buy-and-hold, "
        "which honest models do not. The usual causes: a feature that looks ahead (a centred "
        "window, a backward fill, a labeler's output); shuffled rows; scoring on the training "
        "rows; smoothed or imputed prices; indicators traded as assets (set price_columns); "
        "the bounce between bid and ask (try delay=1)."
    )


def warn_if_implausible(task: Task, ledgers: Sequence[Ledger]) -> None:
    """Warn where predictions seem to know the future. The ends of their ledgers are enough."""
    if message := _about_hindsight(task, ledgers):
        warn(message, LeakageWarning)


# A profit that needs each order to be filled at the very price that its features have seen.

_FEWEST_ERRORS = 3  # an alpha within so many may be luck, and may vanish by luck too
_LARGEST_IN_PERCENT = 10.0  # of log returns; that is about two million per cent


def _performance(market: Market, ledgers: Sequence[Ledger]) -> dict[str, float]:
    """Return an account's ``log_return``, and its ``alpha`` and ``alpha_error`` per row."""
    logs = market.total_log_wealth((i, ledgers[i]) for i in market.quoted_trajectories())
    with np.errstate(over="ignore", invalid="ignore"):
        figures = beta_and_alpha(returns_of(logs), mean_returns(market)[1:], periods=1)
    return figures | {"log_return": logs[-1] - logs[0]}


def _as_text(log_return: float) -> str:
    if log_return > _LARGEST_IN_PERCENT:
        return f"a log return of {log_return:.1f}"
    return f"{np.expm1(log_return):+,.1%}"


def _about_late_fills(task: Task, predictions: np.ndarray, ledgers: Sequence[Ledger]) -> str | None:
    """Return both returns in words, if a clear alpha is mostly gone with fills a row later."""
    table, settings = task.table, task.settings
    has_spreads = table.bids is not None or table.rate_bids is not None
    if settings.terms.delay or has_spreads or len(table.rows.index) < FEWEST_ROWS:
        return None
    at_once = _performance(task.market, ledgers)
    if not at_once["alpha"] > _FEWEST_ERRORS * at_once["alpha_error"]:  # either may be NaN
        return None
    with holding_warnings():  # they would be about a delay that the user has not set
        delayed = Task(replace(settings, terms=replace(settings.terms, delay=1)), table)
    later = _performance(delayed.market, delayed.market.replay(delayed.fills_of(predictions)))
    if later["alpha"] > at_once["alpha"] / 2:
        return None
    return (
        f"The walk forward earns {_as_text(at_once['log_return'])}, but the same holdings earn "
        f"{_as_text(later['log_return'])} if each order is filled a row later."
    )


def warn_if_too_good(task: Task, predictions: np.ndarray, ledgers: Sequence[Ledger]) -> None:
    """Give a walk forward one warning, if it seems to know the future or needs instant fills."""
    late_fills = _about_late_fills(task, predictions, ledgers)
    if hindsight := _about_hindsight(task, ledgers):
        warn(f"{hindsight} {late_fills}" if late_fills else hindsight, LeakageWarning)
    elif late_fills:
        warn(
            f"{late_fills} So most of its alpha needs a fill at the very price that the features "
            "have just seen. The usual cause is prices that bounce between bid and ask, or are "
            "stale, and nobody can earn that. Set delay=1 on the labeler, or give it bid_ask."
        )
