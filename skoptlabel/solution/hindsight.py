"""What the search knows beyond the best path."""

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64
from skoptlabel.engine.accounts.replay import Ledger
from skoptlabel.engine.panel import panel_of
from skoptlabel.engine.passes.regret import regret
from skoptlabel.engine.problem import Limits
from skoptlabel.engine.search import break_even
from skoptlabel.market.market import Market


def suits_break_even(market: Market, limits: Limits) -> bool:
    """Whether each trajectory is one asset against cash, at proportional costs alone."""
    alone = market.terms.per_asset or market.problem.n_assets == market.n_trajectories == 1
    return alone and break_even.applies(market.problem, limits.min_wait)


def check_is_exact(view: str, market: Market, limits: Limits, other_remedy: str = "") -> None:
    """Refuse the settings under which a plain pass over the log factors would be wrong."""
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
            f"diversification. Set {' and '.join(needed)} on the labeler.{other_remedy}"
        )


def regret_table(market: Market, labels: np.ndarray, limits: Limits) -> pd.DataFrame:
    """See `Solution.regret`."""
    check_is_exact("regret", market, limits)
    if suits_break_even(market, limits):
        lost = break_even.regret(panel_of(market.problem, 1), labels)
    else:
        parts = enumerate(market.cells.split(labels))
        lost = market.cells.join(regret(market.problem_of(i), codes).T for i, codes in parts)
    return market.cells.to_frame(market.schedule.to_orders(lost), market.slot_columns(0), np.nan)


def remaining_return(ledger: Ledger) -> np.ndarray:
    """See `Solution.remaining_return`."""
    n_rows = len(ledger.held)
    ends = np.append(ledger.trades["row"], n_rows - 1)
    end_of_stay = np.repeat(ends, np.diff(np.append(ends[:-1], n_rows), prepend=0))
    return np.where(ledger.held == 0, 0.0, ledger.gains(arange64(n_rows), end_of_stay))
