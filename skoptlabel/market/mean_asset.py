"""The mean of the assets, which is what a book that is always fully invested must beat."""

import numpy as np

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


def mean_returns(returns: np.ndarray) -> np.ndarray:
    """The mean of those at each row of the orders; 0 where there is none."""
    is_known = ~np.isnan(returns)
    return returns.sum(axis=0, where=is_known) / np.count_nonzero(is_known, axis=0).clip(1)


def index_of(market: Market, returns: np.ndarray) -> np.ndarray:
    """What 1 grows to by those means, at each row of the fills."""
    return np.append(1.0, (1 + market.schedule.to_fills(mean_returns(returns))[:-1]).cumprod())
