"""Tell what a user's steps do, and split a Pipeline into its feature steps and its final steps.

The *feature steps* are all up to the last one that may look back on earlier rows, so they transform
every row. The *final steps* get only the rows that are learnt or predicted.
"""

import dis
from collections.abc import Iterator
from copy import copy, deepcopy
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.model_selection import FixedThresholdClassifier, TunedThresholdClassifierCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import get_tags

from skoptlabel._utils.arrays import as_slice, take_rows
from skoptlabel._utils.nested import parts_of

# What can be known of a user's estimator, or of one of its steps, before it is called.

# Their estimators treat each row on its own, and change their input only if told to.
_KNOWN_LIBRARIES = ("sklearn", "imblearn", "xgboost", "lightgbm", "catboost")

THRESHOLD_CLASSIFIERS = (FixedThresholdClassifier, TunedThresholdClassifierCV)

_COPY_PARAMETERS = ("copy", "copy_X", "copy_x")


def library_of(kind: type) -> str:
    """Return the package that defines a class."""
    return kind.__module__.partition(".")[0]


def _runs_users_code(part: Any) -> bool:
    return isinstance(part, FunctionTransformer) or library_of(type(part)) not in _KNOWN_LIBRARIES


def _estimators_in(estimator: Any) -> list[Any]:
    parts = (part for part in parts_of(estimator) if not isinstance(part, type))
    return [part for part in parts if hasattr(part, "fit") or hasattr(part, "fit_transform")]


def n_looking_back(estimator: Any) -> int:
    """Count the transformers in an estimator whose result for a row may depend on other rows."""
    parts = _estimators_in(estimator)
    return sum(hasattr(part, "transform") and _runs_users_code(part) for part in parts)


def holds_look_back_step(estimator: Any) -> bool:
    """Return whether such a transformer is among its parameters, as in a ColumnTransformer."""
    return n_looking_back(estimator) > _runs_users_code(estimator)


def is_row_by_row(estimator: Any) -> bool:
    """Return whether an estimator is known to use only each row's own values in `predict`."""
    is_known = any(
        library_of(kind) in _KNOWN_LIBRARIES and "predict" in vars(kind)
        for kind in type(estimator).__mro__
    )
    inner = getattr(estimator, "estimator", None)
    wraps_known = inner is not None and is_row_by_row(inner)
    return (is_known or wraps_known) and not n_looking_back(estimator)


def may_have_a_threshold(classifier: Any) -> bool:
    """Return whether its `predict` may give another class than the most probable one."""
    parts = (part for part in _estimators_in(classifier) if hasattr(type(part), "predict"))
    return any(
        isinstance(part, THRESHOLD_CLASSIFIERS)
        or library_of(type(part)) not in (*_KNOWN_LIBRARIES, "skoptlabel")
        for part in parts
    )


def _without_output_wrapper(method: Any) -> Any:
    """Return a method as the user wrote it, without scikit-learn's wrapper for ``set_output``.

    Any other decorator stays, as it may use the target itself.
    """
    while hasattr(method, "__wrapped__"):
        if not getattr(method, "__globals__", {}).get("__name__", "").startswith("sklearn."):
            break
        method = method.__wrapped__
    return method


def _mentions_y(method: Any) -> bool:
    """Return False only if the code of ``method(self, X, y)`` never refers to `y`."""
    code = getattr(_without_output_wrapper(method), "__code__", None)
    if code is None or code.co_argcount < 3 or "locals" in code.co_names:
        return True
    y = code.co_varnames[2]
    operands = (instruction.argval for instruction in dis.get_instructions(code))
    return any(y in operand if type(operand) is tuple else operand == y for operand in operands)


def _uses_y_itself(part: Any) -> bool:
    kind = type(part)
    if library_of(kind) == "skoptlabel":
        return not hasattr(part, "transform")
    if library_of(kind) == "sklearn":  # a selector's tags call y optional, yet it learns from y
        return kind.__module__.startswith("sklearn.feature_selection") or (
            get_tags(part).target_tags.required
        )
    fit_transform = getattr(kind, "fit_transform", TransformerMixin.fit_transform)
    only_calls_fit = fit_transform is TransformerMixin.fit_transform
    methods = [getattr(kind, "fit", None), *([] if only_calls_fit else [fit_transform])]
    return any(map(_mentions_y, methods))


def uses_y(step: Any) -> bool:
    """Return whether a transformer may learn from the target. If not, one fit serves all targets.

    Most transformers that users write take ``y=None`` only because scikit-learn asks for it. Their
    signature cannot show that, so we look whether their code refers to it.
    """
    return any(map(_uses_y_itself, _estimators_in(step)))


def _may_write(part: Any) -> bool:
    if library_of(type(part)) == "skoptlabel":
        return False
    told_to = any(getattr(part, name, True) is False for name in _COPY_PARAMETERS)
    return told_to or _runs_users_code(part)


def protected(X: Any, estimator: Any) -> Any:
    """Return `X`, or a copy of it if the estimator may work in place. Others need X afterwards."""
    return deepcopy(X) if any(map(_may_write, _estimators_in(estimator))) else X


# Splitting a Pipeline.

SKIPPED = (None, "passthrough")


def _can_be_split(estimator: Any) -> bool:
    """Return whether this is a Pipeline of a known library.

    Another subclass may do more than run its steps in turn.
    """
    is_known = library_of(type(estimator)) in ("sklearn", "imblearn")
    return isinstance(estimator, Pipeline) and is_known


def flat_steps(estimator: Any) -> list[tuple[str, Any]]:
    """Return the steps, also of nested Pipelines, each with the prefix of its parameters' names."""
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
    """Return a shallow copy of a Pipeline, with these in the place of its first `flat_steps`."""
    return _rebuilt(estimator, iter(steps)) if steps else estimator


def is_sampler(step: Any) -> bool:
    """Return whether a step adds or removes training rows, as those of imbalanced-learn do."""
    return hasattr(step, "fit_resample")


class Split(NamedTuple):
    """An estimator in two parts."""

    feature_steps: list[tuple[str, Any]]  # as in `flat_steps`
    final_steps: Any  # the estimator, with "passthrough" in the place of each feature step


def split(estimator: Any) -> Split:
    """Split an estimator into its feature steps and its final steps.

    One that is no Pipeline has no feature steps.
    """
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
    """Return some rows; without a copy where they follow one another."""
    return take_rows(features, as_slice(rows) if isinstance(rows, np.ndarray) else rows)
