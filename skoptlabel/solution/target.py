"""What a classifier is fitted to: whether each holding is ahead, weighted by how far.

``output="target"`` and the classifier both take it from here. How far a holding is ahead is its
advantage, or else the outcome that a user's function gives.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import column_means
from skoptlabel.engine.jit import frozen
from skoptlabel.engine.legs import LOG_TIE
from skoptlabel.engine.passes import ranking
from skoptlabel.engine.problem import LABEL, Limits
from skoptlabel.market.market import Market
from skoptlabel.market.quoted import for_each_side, is_learnt
from skoptlabel.solution.advantage import Alone, advantages_of, each_alone

# The mean of the assets, which is what a book that is always fully invested must beat.


def next_returns(market: Market, learnt: np.ndarray) -> np.ndarray:
    """Return the gain from each order's fill to the asset's next quote; NaN if not `learnt`.

    The result is laid out like the labels.
    """
    at_fills = np.empty(learnt.shape)
    ranking.next_returns(frozen(market.problem.prices.T), at_fills)
    returns = market.schedule.to_orders(at_fills)
    returns[~learnt] = np.nan
    return returns


def index_of(market: Market, returns: np.ndarray) -> np.ndarray:
    """Return what 1 grows to by the mean of the `returns` at each row, on the rows of the fills."""
    return np.append(1.0, (1 + market.schedule.to_fills(column_means(returns))[:-1]).cumprod())


# The target.

#: The log return that stands for a wipe-out in a target.
WIPE_OUT = float(np.log(0.01))


class Target(NamedTuple):
    """The classes and their weights, laid out like the advantages: (holdings, rows of
    the orders).
    """

    y: np.ndarray
    weight: np.ndarray  # 0 where the row is not to be learnt


class WeightSum(NamedTuple):
    """The weights that are scaled together.

    The assets' sums are added without rounding, so their mean is the same to the last bit whether
    the assets are labelled at once or in groups.
    """

    total: Fraction
    n_learnt: int

    @classmethod
    def of(cls, weights: np.ndarray, firsts: np.ndarray | None = None) -> "WeightSum":
        """Add up some weights.

        `firsts` says where each asset begins, if the assets follow one another in one row.
        """
        sums = [weights.sum()] if firsts is None else np.add.reduceat(weights.ravel(), firsts)
        return cls(sum(map(Fraction, sums), Fraction()), int(np.count_nonzero(weights)))

    @classmethod
    def joined(cls, parts: "list[WeightSum]") -> "WeightSum":
        """Add up the weights of several groups of assets."""
        totals, counts = zip(*parts, strict=True)
        return cls(sum(totals, Fraction()), sum(counts))

    @property
    def mean(self) -> float:
        """The mean of the weights above 0; 1 where there are none."""
        return float(self.total) / self.n_learnt if self.n_learnt else 1.0


def scale_weights(weights: np.ndarray, firsts: np.ndarray | None = None) -> None:
    """Give those above 0 a mean of 1, which leaves an estimator's regularisation as it is."""
    weights /= WeightSum.of(weights, firsts).mean


def benchmark_of(market: Market, learnt: np.ndarray) -> np.ndarray | None:
    """Return the index that each asset is compared with; None for cash."""
    return index_of(market, next_returns(market, learnt)) if market.has_one_pot else None


def _classes_and_weights(
    market: Market, outcomes: np.ndarray, learnt: np.ndarray, least_size: float
) -> Target:
    """Take the signs as the classes, and the sizes as the weights, which overwrite the `outcomes`.

    An outcome that is smaller than `least_size` is a tie.
    """
    y = (outcomes >= least_size).astype(LABEL)
    weights = np.abs(outcomes, out=outcomes)
    weights *= for_each_side(market, learnt) & (weights >= least_size)
    return Target(y, weights)


def _of_advantages(market: Market, ahead: np.ndarray, learnt: np.ndarray) -> Target:
    # Rounding can leave a tie just above or below 0. A price that comes back to where it was is a
    # tie, and so is an asset that is alone when it is compared with the mean.
    return _classes_and_weights(market, np.maximum(ahead, WIPE_OUT, order="C"), learnt, LOG_TIE)


def unscaled_target(market: Market, limits: Limits) -> Target:
    """Return what `target_of` does, with the weights still in log wealth."""
    learnt = is_learnt(market)
    ahead = advantages_of(each_alone(market, benchmark_of(market, learnt)), market, limits)
    return _of_advantages(market, ahead, learnt)


def _scaled(market: Market, target: Target) -> Target:
    own = market.cells.own
    # Scale each estimator's weights together. With one pot, one estimator learns the longs of all
    # assets, and another their shorts; the two sides take turns in the rows of the weights.
    n_scales = 1 + market.terms.allow_short if market.has_one_pot else len(target.weight)
    for first in range(n_scales):
        scale_weights(target.weight[first::n_scales], None if own is None else own.starts[:-1])
    return target


def target_of(market: Market, limits: Limits) -> Target:
    """Compare each holding with cash; under `max_positions`, with the mean of the assets."""
    return _scaled(market, unscaled_target(market, limits))


def target_of_outcomes(market: Market, outcomes: np.ndarray, learnt: np.ndarray) -> Target:
    """Return the target for outcomes that are laid out like the advantages, and overwrite them.

    They may have any unit, so none is capped, and only 0 is a tie.
    """
    return _scaled(market, _classes_and_weights(market, outcomes, learnt, math.ulp(0.0)))


# At no cost, every row before an unchanged price is a tie, and is not learnt. On quotes by the
# second that may be 99 % of them, which leaves too few for the leaves of a tree. At this cost, such
# a row gets the sign of the next move that there is, and almost no weight.
_TIE_BREAKER = 10 * LOG_TIE


def target_by_label_cost(market: Market, limits: Limits) -> Callable[[float], Target]:
    """Return a function that gives `target_of` at a label cost, in place of the costs of trading.

    That is what each purchase and sale of an asset costs, in its usual moves.
    """
    learnt = is_learnt(market)
    free = list(each_alone(market, benchmark_of(market, learnt), is_free=True))
    moves = [one.usual_move() for one in free]

    def at(label_cost: float) -> Target:
        costs = (label_cost * move + _TIE_BREAKER for move in moves)
        ahead = advantages_of(map(Alone.dearer_by, free, costs), market, limits)
        return _scaled(market, _of_advantages(market, ahead, learnt))

    return at


def target_columns(names: list[str]) -> list[str]:
    """Name the columns of the target, for advantages with these names."""
    if len(names) == 1:
        return ["y", "weight"]
    return [f"{part}_{name}" for name in names for part in Target._fields]


def target_table(market: Market, target: Target) -> pd.DataFrame:
    """Return the target as the labeler's ``output="target"`` gives it."""
    y, weights = (market.cells.to_caller(part).T for part in target)
    columns = target_columns(market.slot_columns(1).tolist())
    values = (column for pair in zip(y, weights, strict=True) for column in pair)
    is_wide = len(y) > 2  # pandas is slow on many columns, unless it may copy them into one block
    return pd.DataFrame(dict(zip(columns, values, strict=True)), market.cells.index, copy=is_wide)
