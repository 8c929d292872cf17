"""What can be known of a user's estimator, or of one of its steps, before it is called."""

import dis
from copy import deepcopy
from typing import Any

from sklearn.base import TransformerMixin
from sklearn.model_selection import FixedThresholdClassifier, TunedThresholdClassifierCV
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import get_tags

from skoptlabel._utils.nested import parts_of

# Their estimators treat each row on its own, and change their input only if told to.
_KNOWN_LIBRARIES = ("sklearn", "imblearn", "xgboost", "lightgbm", "catboost")

THRESHOLD_CLASSIFIERS = (FixedThresholdClassifier, TunedThresholdClassifierCV)

_COPY_PARAMETERS = ("copy", "copy_X", "copy_x")


def library_of(kind: type) -> str:
    """The package that defines a class."""
    return kind.__module__.partition(".")[0]


def _runs_users_code(part: Any) -> bool:
    return isinstance(part, FunctionTransformer) or library_of(type(part)) not in _KNOWN_LIBRARIES


def _estimators_in(estimator: Any) -> list[Any]:
    parts = (part for part in parts_of(estimator) if not isinstance(part, type))
    return [part for part in parts if hasattr(part, "fit") or hasattr(part, "fit_transform")]


def n_looking_back(estimator: Any) -> int:
    """How many transformers it is, or holds, whose result for a row may depend on other rows."""
    parts = _estimators_in(estimator)
    return sum(hasattr(part, "transform") and _runs_users_code(part) for part in parts)


def holds_look_back_step(estimator: Any) -> bool:
    """Whether such a transformer is among its parameters, as in a ColumnTransformer."""
    return n_looking_back(estimator) > _runs_users_code(estimator)


def is_row_by_row(estimator: Any) -> bool:
    """Whether an estimator is known to use only each row's own values in `predict`."""
    is_known = any(
        library_of(kind) in _KNOWN_LIBRARIES and "predict" in vars(kind)
        for kind in type(estimator).__mro__
    )
    inner = getattr(estimator, "estimator", None)
    wraps_known = inner is not None and is_row_by_row(inner)
    return (is_known or wraps_known) and not n_looking_back(estimator)


def may_have_a_threshold(classifier: Any) -> bool:
    """Whether its `predict` may give another class than the most probable one."""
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
    """Whether a transformer may learn from the target. If not, one fit serves all targets.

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
    """`X`, or a copy of it if the estimator may work in place. Others need X afterwards."""
    return deepcopy(X) if any(map(_may_write, _estimators_in(estimator))) else X
