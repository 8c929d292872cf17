"""What a classifier is fitted to: whether each holding is ahead, weighted by how far.

``output="target"`` and the classifier with ``target="advantage"`` both take it from here.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skoptlabel.engine.legs import MARGIN
from skoptlabel.engine.problem import LABEL, Limits
from skoptlabel.market.market import Market
from skoptlabel.market.mean_asset import index_of, next_returns
from skoptlabel.market.quoted import for_each_side, is_learnt
from skoptlabel.solution.advantage import each_on_its_own

#: The log return that stands for a wipe-out in a target.
WIPE_OUT = float(np.log(0.01))


class Target(NamedTuple):
    """Both are laid out like the advantages, as (holdings, rows of the orders)."""

    y: np.ndarray
    weight: np.ndarray  # 0 where the row is not to be learnt


def scale_weights(weights: np.ndarray) -> None:
    """Give those above 0 a mean of 1, which leaves an estimator's regularisation as it is."""
    if n_learnt := np.count_nonzero(weights):
        weights /= weights.sum() / n_learnt


def target_of(market: Market, limits: Limits, surcharge: float = 0.0) -> Target:
    """Each holding against cash; under `max_positions`, against the mean of the assets.

    For the `surcharge`, see `each_on_its_own`.
    """
    learnt = is_learnt(market)
    if market.is_capped:
        index = index_of(market, next_returns(market, learnt))
        ahead = each_on_its_own(market, limits, index, surcharge)
        ahead[np.abs(ahead) < MARGIN - 1] = 0.0  # an asset that is alone ties with the mean
    else:
        ahead = each_on_its_own(market, limits, surcharge=surcharge)
    weights = np.maximum(ahead, WIPE_OUT, order="C")
    np.abs(weights, out=weights)
    weights *= for_each_side(market, learnt)

    # Scale each estimator's weights together. Under a cap, one estimator learns the longs of all
    # assets, and another their shorts; the two sides take turns in the rows of `weights`.
    n_scales = 1 + market.terms.allow_short if market.is_capped else len(weights)
    for first in range(n_scales):
        scale_weights(weights[first::n_scales])
    return Target((ahead > 0).astype(LABEL), weights)


def target_columns(names: list[str]) -> list[str]:
    """For advantages with these names."""
    if len(names) == 1:
        return ["y", "weight"]
    return [f"{part}_{name}" for name in names for part in Target._fields]


def target_table(market: Market, limits: Limits) -> pd.DataFrame:
    """The labeler's ``output="target"``."""
    y, weights = (market.to_caller(part).T for part in target_of(market, limits))
    columns = target_columns(market.slot_columns(1).tolist())
    values = (column for pair in zip(y, weights, strict=True) for column in pair)
    return pd.DataFrame(dict(zip(columns, values, strict=True)), market.index)
