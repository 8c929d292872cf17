"""Share out a Pipeline's fit parameters between its feature steps and its final steps."""

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object

from skoptlabel.learning.estimators.pipelines import SKIPPED
from skoptlabel.learning.estimators.routing import routing_is_on

_STEP = "step"


def pipeline_around(step: Any, memory: Any = None) -> Pipeline:
    """A Pipeline that calls one feature step as the user's would. `for_step` has its parameters."""
    return Pipeline([(_STEP, step), ("last", "passthrough")], memory=memory)


def _taken_by(params: dict[str, Any], prefix: str, step: Any) -> set[str]:
    """The names of the parameters that a feature step takes."""
    if not params or step in SKIPPED:
        return set()
    if not routing_is_on():
        return {name for name in params if name.startswith(prefix)}
    return get_routing_for_object(pipeline_around(step)).consumes("fit", list(params))


def for_step(params: dict[str, Any], prefix: str, step: Any) -> dict[str, Any]:
    """The parameters of one feature step, named as `pipeline_around` takes them."""
    names = _taken_by(params, prefix, step)
    if routing_is_on():
        return {name: params[name] for name in names}
    return {f"{_STEP}__{name.removeprefix(prefix)}": params[name] for name in names}


def _is_known_to(final_steps: Any, name: str) -> bool:
    try:
        get_routing_for_object(final_steps).validate_metadata(method="fit", params={name: None})
    except TypeError:
        return False
    return True


def for_final_steps(
    params: dict[str, Any], feature_steps: list[tuple[str, Any]], final_steps: Any
) -> dict[str, Any]:
    """All parameters but those that only feature steps take."""
    taken = {name for pair in feature_steps for name in _taken_by(params, *pair)}
    if routing_is_on():
        taken = {name for name in taken if not _is_known_to(final_steps, name)}
    return {name: value for name, value in params.items() if name not in taken}


def with_transformed_input(
    params: dict[str, Any], estimator: Any, fitted_steps: list[Any]
) -> dict[str, Any]:
    """Pass the tables that a Pipeline's `transform_input` names through its feature steps."""

    def transformed(table: Any) -> Any:
        if isinstance(table, tuple):
            return tuple(map(transformed, table))
        for step in fitted_steps:
            table = table if step in SKIPPED else step.transform(table)
        return table

    names = getattr(estimator, "transform_input", None) or ()
    return params | {name: transformed(params[name]) for name in names if name in params}
