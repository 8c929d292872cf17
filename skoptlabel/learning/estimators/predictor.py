"""Call fitted estimators on some rows of a table."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skoptlabel.learning.estimators.pipelines import (
    SKIPPED,
    check_rows_are_kept,
    flat_steps,
    rows_of,
    split,
)
from skoptlabel.learning.estimators.steps import is_row_by_row, n_looking_back, protected


class Transformed(NamedTuple):
    """A fitted feature step, and what it has made of all rows."""

    step: Any
    features: Any


def _needs_every_row(estimator: Any, final_steps: Any) -> bool:
    """Whether features may be made in a wrapper, or in an estimator that is given X itself."""
    if len(flat_steps(estimator)) == 1:
        return not is_row_by_row(estimator)
    return n_looking_back(final_steps) > 0


class Predictor:
    """Feature steps that one estimator shares with the one before run only once."""

    def __init__(self, X: Any, rows: np.ndarray | slice, done: Sequence[Transformed] = ()) -> None:
        self._X, self._rows, self._done = X, rows, list(done)
        self._latest_rows: tuple[Any, Any] = (None, None)  # all the features, and our rows of them

    @property
    def n_rows(self) -> int:
        """The number of rows that get a result."""
        rows = self._rows
        return len(range(len(self._X))[rows] if isinstance(rows, slice) else rows)

    def _features(self, steps: list[Any]) -> Any:
        features = self._X
        for i, step in enumerate(steps):
            if i >= len(self._done) or self._done[i].step is not step:
                if step not in SKIPPED:
                    output = step.transform(protected(features, step))
                    features = check_rows_are_kept(step, len(self._X), output)
                self._done[i:] = [Transformed(step, features)]
            features = self._done[i].features
        return features

    def call(self, estimator: Any, method: str) -> np.ndarray:
        """What a method of a fitted estimator gives for the rows."""
        feature_steps, final_steps = split(estimator)
        features = self._features([step for _, step in feature_steps])
        apply = getattr(final_steps, method)
        if _needs_every_row(estimator, final_steps):
            return np.asarray(apply(protected(features, final_steps)))[self._rows]
        if self._latest_rows[0] is not features:
            self._latest_rows = features, rows_of(features, self._rows)
        return np.asarray(apply(protected(self._latest_rows[1], final_steps)))
