"""What the policy and the classifier ask of a market.

There are two ways to learn and trade. `PerHolding` has a target for each holding, and gives each
trajectory the best of them. `Pooled` is for ``max_positions``: all assets share one target, and the
best few are held.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from skoptlabel.learning.history import Joined
from skoptlabel.learning.learner import Predictor
from skoptlabel.learning.samples import Samples
from skoptlabel.solution.advantage import advantages_of, each_alone
from skoptlabel.task import Task

#: A fitted model. It gives each row of the predictor a score for each of `compared_holdings`.
Scores = Callable[[Predictor], np.ndarray]

#: Takes a factor for the scores, and returns the labels that they lead to, in the market's cells.
Walk = Callable[[float], np.ndarray]

#: Takes scores and several factors for them. Returns what the walk at each factor earns, were a
#: forecast true. It may give -inf for a factor that it can tell is not the best.
Earnings = Callable[[np.ndarray, np.ndarray], np.ndarray]

NO_TIME_TO_SELL = (
    "Under trade_at and D, they leave no time to buy and later sell. Train on a longer window, "
    "lower D, or let trade_at name times of the training rows too."
)


def has_time_to_sell(open_rows: np.ndarray, min_wait: int) -> bool:
    """Return whether a trade at one of these rising rows can be followed by one at another."""
    return len(open_rows) > 1 and open_rows[-1] - open_rows[0] >= min_wait


class ComparedHolding(NamedTuple):
    """A holding whose advantage over cash is learnt."""

    column: int  # the label column in which it can be held
    code: int


class Trader(ABC):
    """Turns one table into targets, and an estimator's scores into holdings.

    Values come and go with a row per sample. `rows` are positions among the samples, and NaN marks
    a value that is not to be learnt.
    """

    #: Whether it holds the assets with the highest scores, rather than one holding per trajectory.
    ranks_assets: ClassVar[bool]
    #: The most samples from which a policy learns the advantages.
    most_advantages: ClassVar[int]

    def __init__(self, task: Task, samples: Samples) -> None:
        self.task, self.market, self.samples = task, task.market, samples

    # The map between the samples and the market's cells.

    @abstractmethod
    def by_sample(self, values: np.ndarray) -> np.ndarray:
        """Turn values in the cells of the labels or the advantages into a row per sample."""

    @abstractmethod
    def learnable(self) -> np.ndarray:
        """Return True at the samples to learn from: not those whose label is a repeat or forced."""

    @abstractmethod
    def rows_to_predict(self, joined: Joined) -> Any:
        """Return the samples that need a score, as positions or as a slice."""

    @abstractmethod
    def as_results(self, scores: list[np.ndarray], rows: Any, joined: Joined) -> list[np.ndarray]:
        """Turn each estimator's scores for `rows_to_predict` into an array per label column."""

    # The returns, and the advantages that a forecast of them gives.

    @abstractmethod
    def next_returns(self) -> np.ndarray:
        """Return what each holding earns from the fill of a sample's order to its next quote."""

    @abstractmethod
    def at_fills(self, forecast: np.ndarray) -> np.ndarray:
        """Lay out a forecast of `next_returns` as (holdings, rows of the fills); 0 if unknown."""

    @abstractmethod
    def advantages(self, forecast: np.ndarray) -> np.ndarray:
        """Run the backward pass of the search, with a forecast in place of `next_returns`."""

    # The walk. It changes a holding where another's score leads by more than the cost of the trade.

    @abstractmethod
    def round_trips(self) -> np.ndarray:
        """Return the cost in log wealth of entering and leaving each holding, at each row."""

    @abstractmethod
    def walker(self, joined: Joined, holding: Any, scores: Scores, margin: float | None) -> Walk:
        """Prepare the walk through the new rows, from the user's `holding`.

        A `margin` takes the place of all costs. Without one, the walk pays the market's.
        """

    @abstractmethod
    def judge(self, forecast: np.ndarray, rows: np.ndarray) -> Earnings:
        """Prepare walks through the training table, on which these samples will have scores."""

    @abstractmethod
    def obstacle_to_trading(self) -> str | None:
        """Say why no walk through the table could undo a purchase, and the remedy; else None."""

    # What follows from those.

    def waiting_advantages(self, forecast: np.ndarray, min_wait: int) -> np.ndarray:
        """Return what `advantages` does, for a trader who must wait between trades.

        Each holding is taken on its own, as only that pass is quick under a wait.
        """
        limits = self.task.target_limits._replace(max_trades=None, min_wait=min_wait)
        parts = each_alone(self.market, forecast=self.at_fills(forecast))
        ahead = self.by_sample(advantages_of(parts, self.market, limits))
        ahead[np.isinf(ahead)] = 0.0  # at a break
        return np.where(np.isnan(forecast), np.nan, ahead)

    def follow(
        self, joined: Joined, holding: Any, scores: Scores, margin: float | None = None
    ) -> np.ndarray:
        """Walk through the new rows, and return their holdings as `predict` does."""
        labels = self.walker(joined, holding, scores, margin)(1.0)
        return self.market.cells.to_caller(labels)[joined.new]

    def times(self) -> np.ndarray:
        """Return each sample's row in the time-ordered table, where a time has several samples."""
        return self.samples.arrange(self.task.table.time_of_each_row())

    def n_samples_to_fit(self) -> int:
        """Return how many samples the feature steps are shown in `fit`.

        They end with the last time that is learnt. All assets of that time are kept, as a feature
        may rank them.
        """
        learnable = self.learnable()
        last = len(learnable) - 1 - int(np.argmax(learnable[::-1]))
        if not (self.ranks_assets or self.task.table.has_own_rows):  # one sample for each time
            return last + 1
        times = self.times()
        return int(np.searchsorted(times, times[last], side="right"))

    def has_a_place_for_all(self) -> bool:
        """Return whether a ranking holds every asset at every time, whatever the scores."""
        return False

    def outside(self) -> np.ndarray | None:
        """Return True where a sample's label column is outside the universe, if any can be."""
        return None

    def label_names(self) -> list[str]:
        """Name each column of labels that has an estimator of its own, for a message."""
        return ["label"] if self.ranks_assets else self.market.label_columns

    def advantage_names(self) -> list[str]:
        """Name each of `compared_holdings`, for a message."""
        if self.ranks_assets:
            return ["long", "short"][: 1 + self.market.terms.allow_short]
        return self.market.slot_columns(1).tolist()

    def compared_holdings(self) -> list[ComparedHolding]:
        """Return the holdings whose advantages a classifier learns, each by its own estimator.

        The trajectories of a portfolio share the estimators of the first.
        """
        codes = self.market.problem_of(0).holdings["code"][1:].tolist()
        n_columns = len(self.label_names()) if self.market.terms.per_asset else 1
        return [ComparedHolding(column, code) for column in range(n_columns) for code in codes]

    def by_return(self, scores: np.ndarray) -> np.ndarray:
        """Turn a score for each of `compared_holdings` into one for each of `next_returns`."""
        return scores
