"""What the policy and the classifier ask of a market."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from skoptlabel.engine.legs import MARGIN
from skoptlabel.learning.estimators.learner import Learner
from skoptlabel.learning.rows.history import Joined
from skoptlabel.learning.rows.samples import Samples
from skoptlabel.task import Task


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

    def __init__(self, task: Task, samples: Samples) -> None:
        self.task, self.market, self.samples = task, task.market, samples

    # To learn.

    @abstractmethod
    def learnable(self) -> np.ndarray:
        """True at the samples to learn from: not those whose label is a repeat or forced."""

    def n_samples_to_fit(self) -> int:
        """How many samples the feature steps are shown in `fit`.

        They end with the last time that is learnt. All assets of that time are kept, as a feature
        may rank them.
        """
        learnable, table = self.learnable(), self.task.table
        last = len(learnable) - 1 - int(np.argmax(learnable[::-1]))
        if not (self.ranks_assets or table.has_own_rows):  # there is one sample for each time
            return last + 1
        times = self.samples.arrange(table.time_of_each_row())
        return int(np.searchsorted(times, times[last], side="right"))

    def outside(self) -> np.ndarray | None:
        """With a column for each of `labels`: True where it is neither to be learnt nor held."""
        return None

    @abstractmethod
    def labels(self, rows: np.ndarray) -> np.ndarray:
        """The optimal labels, with a column for each estimator of a classifier."""

    @abstractmethod
    def compared_holdings(self) -> list[ComparedHolding]:
        """The holdings whose advantages a classifier learns, each by an estimator of its own."""

    @abstractmethod
    def by_sample(self, values: np.ndarray) -> np.ndarray:
        """From values that are laid out like the advantages, to a column for each of those."""

    def label_names(self) -> list[str]:
        """What to call each column of `labels` in a message."""
        return self.market.label_columns

    def advantage_names(self) -> list[str]:
        """What to call each of `compared_holdings` in a message."""
        return self.market.slot_columns(1).tolist()

    @abstractmethod
    def next_returns(self) -> np.ndarray:
        """What each holding earns from the fill of a sample's order to its next quote."""

    def by_return(self, scores: np.ndarray) -> np.ndarray:
        """From a column for each of `compared_holdings`, to one for each of `next_returns`."""
        return scores

    @abstractmethod
    def advantages(self, forecast: np.ndarray) -> np.ndarray:
        """The backward pass of the search, with a forecast in place of `next_returns`."""

    @abstractmethod
    def rows_for_advantages(self, rows: np.ndarray, learner: Learner) -> np.ndarray:
        """The subset of `rows` from which a policy learns the advantages."""

    @abstractmethod
    def rows_for_reliability(self, rows: np.ndarray, learner: Learner) -> np.ndarray:
        """The subset on which a model measures how much of its forecast holds out of sample."""

    @abstractmethod
    def rows_for_scale(self, rows: np.ndarray) -> np.ndarray:
        """The latest of `rows`, on which a model chooses its scale."""

    @abstractmethod
    def usual_cost(self) -> float:
        """The median cost of one purchase or sale, in log wealth."""

    @abstractmethod
    def earnings(
        self, advantages: np.ndarray, rows: np.ndarray, forecast: np.ndarray, scales: np.ndarray
    ) -> np.ndarray:
        """What these rows' advantages earn at each of the `scales`, were the forecast true."""

    # To predict.

    @abstractmethod
    def rows_to_predict(self, joined: Joined) -> Any:
        """The samples that need a score, as positions or a slice."""

    @abstractmethod
    def as_results(self, scores: list[np.ndarray], rows: Any) -> list[np.ndarray]:
        """Each estimator's scores for these samples, as an array per label column of X's rows."""

    @abstractmethod
    def follow_advantages(
        self, joined: Joined, holding: Any, advantages: np.ndarray, rows: Any
    ) -> np.ndarray:
        """The holdings at the new rows that have the highest advantage after costs."""

    @abstractmethod
    def follow_probabilities(
        self,
        joined: Joined,
        holding: Any,
        probabilities: list[np.ndarray],
        classes: list[np.ndarray],
        rows: Any,
        margin: float,
    ) -> np.ndarray:
        """The most probable holdings at the new rows. A change needs a lead of `margin`."""


def usual_cost_of(round_trips: np.ndarray) -> float:
    """Half the median cost of the round trips that cost anything.

    Where all are free, it is the least gain for which a walk trades.
    """
    paid = round_trips[(round_trips > 0) & (round_trips < np.inf)]
    return float(np.median(paid)) / 2 if len(paid) else MARGIN - 1
