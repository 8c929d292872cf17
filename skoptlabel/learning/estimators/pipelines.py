"""Split a Pipeline into its feature steps and its final steps.

The *feature steps* are all up to the last one that may look back on earlier rows, so they transform
every row. The *final steps* get only the rows that are learnt or predicted.
"""

from collections.abc import Iterator
from copy import copy
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
from sklearn.pipeline import Pipeline

from skoptlabel._utils.arrays import as_slice, take_rows
from skoptlabel.learning.estimators.steps import library_of, n_looking_back

SKIPPED = (None, "passthrough")


def _can_be_split(estimator: Any) -> bool:
    """Another subclass of Pipeline may do more than run its steps in turn."""
    is_known = library_of(type(estimator)) in ("sklearn", "imblearn")
    return isinstance(estimator, Pipeline) and is_known


def flat_steps(estimator: Any) -> list[tuple[str, Any]]:
    """The steps, also of nested Pipelines, each with the prefix of its parameters' names."""
    if not _can_be_split(estimator):
        return [("", estimator)]
    return [
        (f"{name}__{prefix}", step)
        for name, part in estimator.steps
        for prefix, step in flat_steps(part)
    ]


def _rebuilt(estimator: Any, replacements: Iterator[Any]) -> Any:
    if not _can_be_split(estimator):
        return next(replacements, estimator)
    twin = copy(estimator)
    twin.steps = [(name, _rebuilt(part, replacements)) for name, part in estimator.steps]
    return twin


def with_first_steps(estimator: Any, steps: list[Any]) -> Any:
    """A shallow copy of a Pipeline, with these in the place of its first `flat_steps`."""
    return _rebuilt(estimator, iter(steps)) if steps else estimator


def is_sampler(step: Any) -> bool:
    """Whether a step adds or removes training rows, as those of imbalanced-learn do."""
    return hasattr(step, "fit_resample")


class Split(NamedTuple):
    """An estimator in two parts."""

    feature_steps: list[tuple[str, Any]]  # as in `flat_steps`
    final_steps: Any  # the estimator, with "passthrough" in the place of each feature step


def split(estimator: Any) -> Split:
    """An estimator that is no Pipeline has no feature steps."""
    steps = list(takewhile(lambda pair: not is_sampler(pair[1]), flat_steps(estimator)[:-1]))
    n_first = max((i + 1 for i, (_, step) in enumerate(steps) if n_looking_back(step)), default=0)
    return Split(steps[:n_first], with_first_steps(estimator, ["passthrough"] * n_first))


def check_rows_are_kept(step: Any, n_given: int, features: Any) -> Any:
    """Return a feature step's output, whose rows must still be those of the targets."""
    features = np.asarray(features) if isinstance(features, list) else features
    if (n_returned := features.shape[0]) != n_given:
        raise ValueError(
            f"The step {type(step).__name__} was given {n_given} rows and returned {n_returned}, "
            "so its rows no longer line up with their targets. Let it fill missing values instead "
            "of dropping rows, or put it before the model."
        )
    return features


def rows_of(features: Any, rows: np.ndarray | slice) -> Any:
    """Some rows; without a copy where they follow one another."""
    return take_rows(features, as_slice(rows) if isinstance(rows, np.ndarray) else rows)
