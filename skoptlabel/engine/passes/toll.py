"""The toll that stands for a cap on trades: the least at which the best path keeps to the cap.

A path's log wealth less its tolls is a falling line in the toll, whose slope is its number of
trades. The best path follows the highest of these lines. The search keeps one best path with too
many trades and one with few enough. Where their lines cross, either a path between the two is best
and replaces one of them, or none is, and that is the toll. So the result is exact. Guesses from the
numbers of trades only get near it sooner.
"""

import math
from collections.abc import Callable

from skoptlabel.engine.passes.one_asset import Path

# Two paths that differ by fewer trades than this show no trend.
_FEW_TRADES = 32


def _crossing(many: Path, few: Path) -> float:
    """The toll at which the two are equally good."""
    return max((many.log_wealth - few.log_wealth) / (many.n_trades - few.n_trades), 0.0)


class _Guesser:
    """Draws a line through the trials so far, to the toll that may give a number of trades.

    On a random walk, one over the root of that number is about linear in the toll.
    """

    def __init__(self, free: Path) -> None:
        self._toll, self._rarity, self._n_trades = 0.0, free.n_trades**-0.5, free.n_trades
        self._slope = free.log_wealth * self._rarity  # a trade gains about as much as it costs

    def learn(self, toll: float, n_trades: int) -> None:
        rarity = max(n_trades, 0.5) ** -0.5
        if abs(n_trades - self._n_trades) >= _FEW_TRADES:
            self._slope = (toll - self._toll) / (rarity - self._rarity)
        self._toll, self._rarity, self._n_trades = toll, rarity, n_trades

    def toll_for(self, n_trades: float) -> float:
        return self._toll + self._slope * (max(n_trades, 0.5) ** -0.5 - self._rarity)


def least_toll(best_path: Callable[[float], Path], max_trades: int) -> float:
    """`best_path` gives the best path at a toll."""
    many, few = best_path(0.0), Path(0.0, 0)
    if many.n_trades <= max_trades:
        return 0.0
    low, high = 0.0, math.inf  # the tolls at which those two were found
    guesser, overshoot = _Guesser(many), 1.0
    while many.n_trades > few.n_trades + 1:
        # Aim a few trades past the cap, so as to replace the path that is further from it. Once
        # the two paths are about that close, a guess is no better than their crossing.
        excess, room = many.n_trades - max_trades, max_trades - few.n_trades
        guess = guesser.toll_for(max_trades + 0.5 + math.copysign(overshoot, excess - room - 1))
        is_guess = low < guess < high and excess + room > 4 * overshoot + 2
        toll = guess if is_guess else _crossing(many, few)
        path = best_path(toll)
        if not few.n_trades < path.n_trades < many.n_trades:
            if not is_guess:
                return toll
            overshoot *= 3  # the guess found no new path
        guesser.learn(toll, path.n_trades)
        if path.n_trades > max_trades:
            low, many = toll, path
        else:
            high, few = toll, path
    return _crossing(many, few)
