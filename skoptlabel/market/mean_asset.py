"""The mean of the assets, which is what a book that is always fully invested must beat."""

import numpy as np

from skoptlabel._utils.arrays import column_means
from skoptlabel.engine.jit import frozen
from skoptlabel.engine.passes import ranking
from skoptlabel.market.market import Market


def next_returns(market: Market, learnt: np.ndarray) -> np.ndarray:
    """From each order's fill to the asset's next quote, like the labels; NaN if not `learnt`."""
    at_fills = np.empty(learnt.shape)
    ranking.next_returns(frozen(market.problem.prices.T), at_fills)
    returns = market.schedule.to_orders(at_fills)
    returns[~learnt] = np.nan
    return returns


def index_of(market: Market, returns: np.ndarray) -> np.ndarray:
    """What 1 grows to by the mean of those at each row, on the rows of the fills."""
    return np.append(1.0, (1 + market.schedule.to_fills(column_means(returns))[:-1]).cumprod())
