"""Split a Pipeline into its feature steps and its final steps.

The feature steps may look back on earlier rows, so they see every row, once. The final steps,
called "the rest" here, get only the rows that are learnt or predicted.
"""

from contextlib import suppress
from copy import copy
from typing import Any

import numpy as np
import sklearn
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.metadata_routing import get_routing_for_object

from skoptlabel._utils.arrays import as_slice, take_rows

_ROW_BY_ROW = ("sklearn", "xgboost", "lightgbm", "catboost")


def _is_known(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in _ROW_BY_ROW


def _has_features(estimator: Any) -> bool:
    """Whether it is, or holds, a transformer whose result for a row may depend on other rows."""
    inside = estimator.get_params().values() if hasattr(estimator, "get_params") else ()
    return any(
        isinstance(part, FunctionTransformer)
        or (hasattr(part, "transform") and not _is_known(type(part)))
        for part in (estimator, *inside)
    )


def _is_row_by_row(estimator: Any) -> bool:
    """Whether a bare estimator is known to use only each row's own values in `predict`."""
    known = any(_is_known(kind) and "predict" in vars(kind) for kind in type(estimator).__mro__)
    inner = getattr(estimator, "estimator", None)
    return (known or (inner is not None and _is_row_by_row(inner))) and not _has_features(estimator)


def _with_steps(pipeline: Pipeline, steps: list[tuple[str, Any]]) -> Pipeline:
    part = copy(pipeline)
    part.steps = steps
    return part


def _n_looking_back(estimator: Any) -> int | None:
    """The number of feature steps; None if even the final estimator may look back."""
    if type(estimator) is not Pipeline:
        return 0 if _is_row_by_row(estimator) else None
    *steps, (_, final) = estimator.steps
    if _has_features(final) or not (steps or _is_row_by_row(final)):
        return None
    return max((i + 1 for i, (_, step) in enumerate(steps) if _has_features(step)), default=0)


def apply(estimators: list[Any], method: str, X: Any, rows: np.ndarray | slice) -> list[np.ndarray]:
    """What each fitted estimator gives for these rows of `X`. Shared steps run once."""
    found, shared, features = [], None, X
    for estimator in estimators:
        n_first = _n_looking_back(estimator)
        if n_first is None:
            found.append(np.asarray(getattr(estimator, method)(X))[rows])
            continue
        steps = [step for _, step in estimator.steps[:n_first]] if n_first else []
        if shared != list(map(id, steps)):
            shared, features = list(map(id, steps)), X
            for step in steps:
                features = features if step in (None, "passthrough") else step.transform(features)
            features = take_rows(features, as_slice(rows) if isinstance(rows, np.ndarray) else rows)
        rest = _with_steps(estimator, estimator.steps[n_first:]) if n_first else estimator
        found.append(np.asarray(getattr(rest, method)(features)))
    return found


class Learner:
    """Fits an estimator again and again to rows of one table, whose features it makes once."""

    def __init__(self, estimator: Any, X: Any, params: dict[str, Any]) -> None:
        self._steps: list[tuple[str, Any]] = []
        self._rest, self._features = estimator, X
        if n_first := _n_looking_back(estimator):
            first = clone(_with_steps(estimator, estimator.steps[:n_first]))
            wanted = {name.partition("__")[0] for name in params} & set(first.named_steps)
            if params and sklearn.get_config()["enable_metadata_routing"]:
                wanted = get_routing_for_object(first).consumes("fit", list(params))
            if not wanted:
                # A step that needs the target is fitted with the rest, which raises any real error.
                with suppress(TypeError, ValueError, AttributeError, IndexError):
                    self._features = first.fit_transform(X)
                    self._steps = first.steps
                    self._rest = _with_steps(estimator, estimator.steps[n_first:])

    @property
    def may_look_back(self) -> bool:
        """Whether the final steps may also make features from earlier rows."""
        return _n_looking_back(self._rest) != 0

    def fit(self, rows: np.ndarray | slice, y: np.ndarray, params: dict[str, Any]) -> Any:
        """Fit a clone of the final steps to these rows."""
        rest = clone(self._rest)
        rest.fit(take_rows(self._features, rows), y, **params)
        return rest

    def predict(self, rests: list[Any], rows: np.ndarray | slice) -> list[np.ndarray]:
        """What each of these predicts for some rows."""
        return apply(rests, "predict", self._features, rows)

    def whole(self, rest: Any) -> Any:
        """Join the feature steps and fitted final steps into the estimator that the user built."""
        return _with_steps(rest, self._steps + rest.steps) if self._steps else rest
