"""Pass weights and other fit parameters on to a model's estimator."""

import inspect
from typing import Any

import numpy as np
import sklearn
from sklearn.base import BaseEstimator
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    get_routing_for_object,
    process_routing,
)

from skoptlabel._utils.arrays import take_rows
from skoptlabel._utils.checks import warn


def _weight_parameter(estimator: BaseEstimator) -> str:
    """The name under which `estimator.fit` takes weights; a Pipeline's go to its last step."""
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        return f"{name}__{_weight_parameter(last)}"
    parameters = inspect.signature(estimator.fit).parameters
    if "sample_weight" not in parameters and not any(
        parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()
    ):
        raise TypeError(
            f"{type(estimator).__name__}.fit takes no sample_weight. Choose an estimator that "
            "does, or leave out sample_weight, weighting and target='advantage', which need it."
        )
    return "sample_weight"


def of_rows(params: dict[str, Any], n_rows: int, rows: np.ndarray) -> dict[str, Any]:
    """Cut each parameter that has a value per row down to these `rows`."""

    def by_row(value: Any) -> bool:
        plain = isinstance(value, list) and all(map(np.isscalar, value))
        return (plain or len(getattr(value, "shape", ())) > 0) and len(value) == n_rows

    return {
        name: take_rows(np.asarray(v) if isinstance(v, list) else v, rows) if by_row(v) else v
        for name, v in params.items()
    }


def routed(model: Any, weights: np.ndarray | None, params: dict[str, Any]) -> dict[str, Any]:
    """The keyword arguments for the `fit` of a model's estimator."""
    if not sklearn.get_config()["enable_metadata_routing"]:
        return params if weights is None else params | {_weight_parameter(model.estimator): weights}
    weighted = params if weights is None else params | {"sample_weight": weights}
    try:
        found = dict(process_routing(model, "fit", **weighted)["estimator"]["fit"])
    except UnsetMetadataPassedError:
        if weights is None or isinstance(get_routing_for_object(model.estimator), MetadataRouter):
            raise
        found = routed(model, None, params) | {"sample_weight": weights}
        warn(
            f"Metadata routing is on, but {type(model.estimator).__name__} does not say whether it "
            "wants sample_weight, so it gets it. Call set_fit_request(sample_weight=True) on it."
        )
    if any(value is weights for value in found.values()):
        return found
    remedy = "Call set_fit_request(sample_weight=True) on it."
    if getattr(model, "target", None) == "advantage":
        raise ValueError(
            "target='advantage' weights each row, but the estimator does not request "
            f"sample_weight. {remedy}"
        )
    if getattr(model, "weighting", None):
        warn(f"weighting has no effect, as the estimator does not request sample_weight. {remedy}")
    return found
