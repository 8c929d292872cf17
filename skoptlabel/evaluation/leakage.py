"""Tell a model that is good from one that knows the future."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skoptlabel._utils.checks import LeakageWarning, warn
from skoptlabel.engine.replay import Ledger
from skoptlabel.labeler import OptimalTradeLabeler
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


def warn_if_implausible(task: Task, ledgers: Sequence[Ledger]) -> None:
    """Warn where predictions come too close to hindsight's gain over buy-and-hold or cash."""
    market = task.market
    earned = np.array([ledger.log_return() for ledger in ledgers])
    if earned.sum() <= 0 or sum(ledger.n_trades for ledger in ledgers) < _FEWEST_TRADES:
        return
    still = np.fmax([kept for kept, _ in market.benchmarks()], 0).sum()
    if earned.sum() <= still:
        return
    try:
        optimal = task.free_fills
    except ValueError:  # Q leaves a trajectory no path, so there is nothing to compare with
        return
    best = sum(ledger.log_return() for ledger in market.replay(optimal, ends_only=True))
    if best - still < 1e-9 or (share := (earned.sum() - still) / (best - still)) <= IMPLAUSIBLE:
        return
    counts = [_n_independent_gains(ledger) for ledger in market.replay(optimal)]
    n_gains = sum(counts) / np.sqrt(
        max(sum(count > 0 for count in counts), 1)
    )  # assets move together
    if (share - _PLAUSIBLE) * np.sqrt(n_gains) > _LUCK:
        warn(
            f"The predictions earn {share:.0%} of what perfect hindsight gains over buy-and-hold, "
            "which honest models do not. The usual causes: a feature that looks ahead (a centred "
            "window, a backward fill, a labeler's output); shuffled rows; scoring on the training "
            "rows; smoothed or imputed prices; indicators traded as assets (set price_columns); "
            "the bounce between bid and ask (try delay=1).",
            LeakageWarning,
        )
