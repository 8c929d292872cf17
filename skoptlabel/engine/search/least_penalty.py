"""The penalty per trade that stands for K: the least at which the best path keeps to that cap.

The search for labels starts from it, and the advantage charges it in place of the cap.

A path's log wealth less its penalties is a falling line in the penalty, whose slope is its number
of trades. The best path follows the highest of these lines. We keep one best path with too many
trades and one with few enough. Where their lines cross, either a path between the two is best and
replaces one of them, or none is, and that is the penalty. So the result is exact. Guesses from the
numbers of trades only get near it sooner.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

# Two paths that differ by fewer trades than this show no trend.
_FEW_TRADES = 32


class Path(NamedTuple):
    """The best path at some penalty, from cash at the first row."""

    log_wealth: float  # before the penalties
    n_trades: int


def _crossing(many: Path, few: Path) -> float:
    """Return the penalty at which the two are equally good."""
    return max((many.log_wealth - few.log_wealth) / (many.n_trades - few.n_trades), 0.0)


class _Guesser:
    """Draws a line through the trials so far, to the penalty that may give a number of trades.

    On a random walk, one over the root of that number is about linear in the penalty.
    """

    def __init__(self, free: Path) -> None:
        self._penalty, self._rarity, self._n_trades = 0.0, free.n_trades**-0.5, free.n_trades
        self._slope = free.log_wealth * self._rarity  # a trade gains about as much as it costs

    def learn(self, penalty: float, n_trades: int) -> None:
        rarity = max(n_trades, 0.5) ** -0.5
        if abs(n_trades - self._n_trades) >= _FEW_TRADES:
            self._slope = (penalty - self._penalty) / (rarity - self._rarity)
        self._penalty, self._rarity, self._n_trades = penalty, rarity, n_trades

    def penalty_for(self, n_trades: float) -> float:
        return self._penalty + self._slope * (max(n_trades, 0.5) ** -0.5 - self._rarity)


def least_penalty(
    best_path: Callable[[float], Path], max_trades: int, tolerance: int | None = None
) -> float:
    """Return the least penalty at which `best_path(penalty)` makes at most `max_trades`.

    With a `tolerance`, return the first penalty found that comes within so many trades of that.
    """
    many, few = best_path(0.0), Path(0.0, 0)
    if many.n_trades <= max_trades:
        return 0.0
    low, high = 0.0, math.inf  # the penalties at which those two were found
    guesser, overshoot = _Guesser(many), 1.0
    while many.n_trades > few.n_trades + 1:
        # Aim a few trades past the cap, so as to replace the path that is further from it. Once
        # the two paths are about that close, a guess is no better than their crossing.
        excess, room = many.n_trades - max_trades, max_trades - few.n_trades
        guess = guesser.penalty_for(max_trades + 0.5 + math.copysign(overshoot, excess - room - 1))
        is_guess = low < guess < high and excess + room > 4 * overshoot + 2
        penalty = guess if is_guess else _crossing(many, few)
        path = best_path(penalty)
        if tolerance is not None and abs(path.n_trades - max_trades) <= tolerance:
            return penalty
        if not few.n_trades < path.n_trades < many.n_trades:
            if not is_guess:
                return penalty
            overshoot *= 3  # the guess found no new path
        guesser.learn(penalty, path.n_trades)
        if path.n_trades > max_trades:
            low, many = penalty, path
        else:
            high, few = penalty, path
    return _crossing(many, few)
