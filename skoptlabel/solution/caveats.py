"""Warn where the account of given labels is not what a trader would have had."""

import numpy as np

from skoptlabel._utils.checks import warn
from skoptlabel.engine.accounts.replay import follow
from skoptlabel.engine.accounts.shorts import largest_drift
from skoptlabel.engine.jit import frozen
from skoptlabel.market.market import Market
from skoptlabel.solution.lost_quotes import (
    warn_of_long_gaps,
    warn_of_lost_quotes,
    warn_of_unquoted_leavers,
)
from skoptlabel.tables.suspects import row_name

_MOST_DRIFT = 0.03  # of a stay's return
_REAL_SHORTS = "For shorts of a fixed number of shares, set per_asset=True and max_positions."


def _warn_of_rebalanced_shorts(market: Market, fills: np.ndarray) -> None:
    stays = []
    for trajectory, codes in enumerate(market.cells.split(fills)):
        if codes.min() < 0:
            problem = market.problem_of(trajectory)
            held, prices = follow(problem, codes).held, frozen(problem.prices.T)
            first_code = int(np.argmax(problem.holdings["column"] >= 0))
            column, row, rebalanced, fixed = largest_drift(held, prices, first_code)
            asset = market.assets_of(trajectory, first_code + column)
            row = int(market.cells.table_rows(trajectory, np.array(row, np.int64)))
            stays.append((rebalanced, fixed, asset, row))
    rebalanced, fixed, asset, row = max(stays, key=lambda s: (s[0] == -1, abs(s[0] - s[1])))
    short = (
        f"The short of {market.table.assets[asset]!r} from row {row_name(market.table.rows, row)}"
    )
    if rebalanced == -1:
        warn(
            f"{short} was wiped out. This account lets a short lose no more than its stake, so the "
            f"result may be better than the truth. {_REAL_SHORTS}"
        )
    elif abs(rebalanced - fixed) > _MOST_DRIFT:
        warn(
            f"{short} returns {rebalanced:+.0%}, as this account rebalances a short at every row "
            f"for free. One that is left alone returns {fixed:+.0%}. {_REAL_SHORTS}"
        )


def _warn_of_ruin(market: Market, fills: np.ndarray) -> None:
    (ledger,) = market.replay(fills, ends_only=True)
    if ledger.amounts[-1] == 0:
        row = row_name(market.table.rows, int(np.argmax(ledger.amounts == 0)))
        warn(
            f"The account is wiped out at row {row}, where its shorts have lost all of its money. "
            "It stays at 0, though a real one would owe the rest. Raise max_positions, so that "
            "each short is smaller."
        )


def warn_of_caveats(market: Market, fills: np.ndarray, predicted: bool = True) -> None:
    """Warn of what flatters the account of these labels, which lie on the rows of their fills.

    If they are not `predicted`, they may be the optimal labels, which plan their exits with
    hindsight.
    """
    if market.terms.allow_short and fills.min() < 0:
        if market.has_one_pot:
            _warn_of_ruin(market, fills)
        else:
            _warn_of_rebalanced_shorts(market, fills)
    warn_of_lost_quotes(market, fills, predicted)
    warn_of_long_gaps(market, fills)
    warn_of_unquoted_leavers(market, fills)
