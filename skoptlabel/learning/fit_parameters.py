"""Pass weights and other fit parameters on to a model's estimator, and to its steps."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import sklearn
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    get_routing_for_object,
    process_routing,
)

from skoptlabel._utils.arrays import take_rows
from skoptlabel._utils.checks import warn
from skoptlabel._utils.nested import parts_of
from skoptlabel.learning.steps import SKIPPED, THRESHOLD_CLASSIFIERS, is_sampler

# Pass weights and other fit parameters on to a model's estimator.

_DO_WITHOUT = (
    "leave out sample_weight, weighting and target='advantage' or a function, which need weights"
)
_TURN_ROUTING_ON = (
    "call sklearn.set_config(enable_metadata_routing=True), and "
    "set_fit_request(sample_weight=True) on the estimator that is to be weighted"
)
_WEIGHT_THE_SCORES = (
    "Under routing, a search also needs a scorer that asks for the weights: give it "
    "scoring=get_scorer(metric).set_score_request(sample_weight=True), with the name of a metric."
)


def routing_is_on() -> bool:
    """Return whether scikit-learn routes fit parameters by request, rather than by name."""
    return sklearn.get_config()["enable_metadata_routing"]


def _weight_parameter(estimator: Any) -> str:
    """Return the name under which `estimator.fit` takes weights; a Pipeline's go to its
    last step.
    """
    kind = type(estimator).__name__
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        return f"{name}__{_weight_parameter(last)}"
    if isinstance(estimator, THRESHOLD_CLASSIFIERS):
        raise ValueError(
            f"{kind} passes sample_weight on only through metadata routing. So {_TURN_ROUTING_ON}; "
            f"or {_DO_WITHOUT}. {_WEIGHT_THE_SCORES}"
        )
    if all(hasattr(estimator, name) for name in ("estimator", "scoring", "refit")):  # a search
        return _weight_parameter(estimator.estimator)
    parameters = inspect.signature(estimator.fit).parameters
    if "sample_weight" not in parameters and not any(
        parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()
    ):
        raise TypeError(
            f"{kind}.fit takes no sample_weight. Choose an estimator that does, or {_DO_WITHOUT}."
        )
    return "sample_weight"


def _refuse_samplers(estimator: Any) -> None:
    """Refuse weights with a sampler, as imbalanced-learn resamples the rows but not
    their weights.
    """
    pipelines = (part for part in parts_of(estimator) if isinstance(part, Pipeline))
    for step in (step for pipeline in pipelines for _, step in pipeline.steps):
        if is_sampler(step):
            raise ValueError(
                f"The sampler {type(step).__name__} changes the rows, but not their weights, so "
                "these would no longer match. Remove it, and balance the classes with the "
                f"classifier's class_weight; or {_DO_WITHOUT}."
            )


@contextmanager
def explaining_weights(model: Any) -> Iterator[None]:
    """Add a note to any error about weights that the user never gave, but that the model made."""
    try:
        yield
    except (TypeError, ValueError) as error:
        makes_weights = getattr(model, "weighting", None) or _target_has_weights(model)
        is_explained = "advantage" in str(error)  # as our own errors about weights are
        if makes_weights and "sample_weight" in str(error) and not is_explained:
            remedy = (
                "" if routing_is_on() else f" To pass it through a wrapper, {_TURN_ROUTING_ON}."
            )
            remedy += f" {_WEIGHT_THE_SCORES}"
            error.add_note(
                "OptimalTradeClassifier passes sample_weight itself, for target='advantage', a "
                f"function as the target, or weighting='regret'.{remedy}"
            )
        raise


def about_failed_search(fitted: Any) -> str | None:
    """Return a warning if routing is on, and a search within a weighted estimator has no score."""
    searches = (part for part in parts_of(fitted) if hasattr(part, "cv_results_"))
    if routing_is_on() and any(np.isnan(getattr(one, "best_score_", 0.0)) for one in searches):
        return (
            "Every score of the search within the estimator is NaN, so it kept its first "
            "candidate. The usual cause is that its score is passed a sample_weight that nothing "
            f"has asked for. {_WEIGHT_THE_SCORES}"
        )
    return None


def _target_has_weights(model: Any) -> bool:
    """Return whether the model is a classifier of the advantage, or of a function's outcomes."""
    return getattr(model, "target", "labels") != "labels"


def of_rows(params: dict[str, Any], n_rows: int, rows: np.ndarray | slice) -> dict[str, Any]:
    """Cut each parameter that has a value per row down to these `rows`."""

    def by_row(value: Any) -> bool:
        plain = isinstance(value, list) and all(map(np.isscalar, value))
        return (plain or len(getattr(value, "shape", ())) > 0) and len(value) == n_rows

    return {
        name: take_rows(np.asarray(v) if isinstance(v, list) else v, rows) if by_row(v) else v
        for name, v in params.items()
    }


def _by_requests(model: Any, weights: np.ndarray | None, params: dict[str, Any]) -> dict[str, Any]:
    weighted = params if weights is None else params | {"sample_weight": weights}
    try:
        return dict(process_routing(model, "fit", **weighted)["estimator"]["fit"])
    except UnsetMetadataPassedError:
        if weights is None or isinstance(get_routing_for_object(model.estimator), MetadataRouter):
            raise
    found = _by_requests(model, None, params) | {"sample_weight": weights}
    warn(
        f"Metadata routing is on, but {type(model.estimator).__name__} does not say whether it "
        "wants sample_weight, so it gets it. Call set_fit_request(sample_weight=True) on it."
    )
    return found


def routed(model: Any, weights: np.ndarray | None, params: dict[str, Any]) -> dict[str, Any]:
    """Return the keyword arguments for the `fit` of a model's estimator."""
    if routing_is_on():
        params = _by_requests(model, weights, params)
    elif weights is not None:
        params = params | {_weight_parameter(model.estimator): weights}
    if weights is None:
        return params
    remedy = "Call set_fit_request(sample_weight=True) on it."
    if any(value is weights for value in params.values()):
        _refuse_samplers(model.estimator)
    elif _target_has_weights(model):
        raise ValueError(
            f"target={model.target!r} weights each row, but the estimator does not request "
            f"sample_weight. {remedy}"
        )
    elif getattr(model, "weighting", None):
        warn(f"weighting has no effect, as the estimator does not request sample_weight. {remedy}")
    return params


def check_weights(sample_weight: Any, n_rows: int) -> np.ndarray:
    """Return a user's weights as floats, if there is one for each row of the labels."""
    weights = np.asarray(sample_weight, dtype=float)
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight must hold one weight for each of the {n_rows} labelled rows, the last "
            f"included; got the shape {weights.shape}."
        )
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError("sample_weight must hold finite numbers, 0 or more.")
    return weights


# Share out a Pipeline's fit parameters between its feature steps and its final steps.

_STEP = "step"


def pipeline_around(step: Any, memory: Any = None) -> Pipeline:
    """Return a Pipeline that calls one feature step as the user's would.

    `for_step` has its parameters.
    """
    return Pipeline([(_STEP, step), ("last", "passthrough")], memory=memory)


def _taken_by(params: dict[str, Any], prefix: str, step: Any) -> set[str]:
    """Return the names of the parameters that a feature step takes."""
    if not params or step in SKIPPED:
        return set()
    if not routing_is_on():
        return {name for name in params if name.startswith(prefix)}
    return get_routing_for_object(pipeline_around(step)).consumes("fit", list(params))


def for_step(params: dict[str, Any], prefix: str, step: Any) -> dict[str, Any]:
    """Return the parameters of one feature step, named as `pipeline_around` takes them."""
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
    """Return all parameters but those that only feature steps take."""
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
