"""Early stopping that validates on later rows."""

import inspect
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone, is_classifier
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skoptlabel._compat import Versioned
from skoptlabel._utils.arrays import arange64, take_rows
from skoptlabel._utils.checks import check_fraction
from skoptlabel._utils.public import public
from skoptlabel.learning.fit_parameters import of_rows


def estimator_has(method: str) -> Callable[[Any], bool]:
    """Make a check for `available_if`: whether a meta-estimator's estimator has this method."""

    def check(outer: Any) -> bool:
        fitted = getattr(
            outer, "estimators_", ()
        )  # a stacking estimator has its methods only once fitted
        return hasattr(outer.estimator, method) or (
            bool(fitted)
            and all(hasattr(one, method) for one in fitted)
            and any(type(one) is type(outer.estimator) for one in fitted)
        )

    return check


def _validation(estimator: Any, X: Any, y: Any, weights: Any) -> dict[str, Any]:
    """Return each library's own keywords for its validation rows."""
    takes = inspect.signature(estimator.fit).parameters
    if "X_val" in takes:
        return {"X_val": X, "y_val": y, "sample_weight_val": weights}
    if "eval_set" not in takes:
        raise TypeError(
            f"{type(estimator).__name__}.fit takes no validation rows. Use XGBoost, LightGBM, or "
            "HistGradientBoosting of scikit-learn 1.7 or later."
        )
    found: dict[str, Any] = (
        {"eval_X": X, "eval_y": y} if "eval_X" in takes else {"eval_set": [(X, y)]}
    )
    for name in {"sample_weight_eval_set", "eval_sample_weight"} & takes.keys():
        found[name] = None if weights is None else [weights]
    return found


@public
class EarlyStopping(MetaEstimatorMixin, Versioned, BaseEstimator):
    """Give a boosted model its latest training rows as the validation set.

    HistGradientBoosting validates on random rows, whose neighbours it has trained on, so it stops
    far too late. XGBoost and LightGBM need an ``eval_set``, whose targets and features exist only
    inside the classifier or the policy. Make this the last step of their estimator, where the rows
    arrive oldest first.

    Parameters
    ----------
    estimator : classifier or regressor
        With its own early stopping switched on.
    validation_fraction : float, default=0.2
        The share of the rows to validate on.

    Attributes
    ----------
    estimator_ : classifier or regressor
        Fitted on the earlier rows.
    classes_ : ndarray
        For a classifier, the classes in those rows.

    See Also
    --------
    OptimalTradeClassifier : Fit a classifier to the labels or their advantage, and trade on it.
    OptimalTradePolicy : Fit a regressor to the advantage of its forecast, and trade on it.
    """

    # So that `set_fit_request` takes it. LightGBM's early stopping is a callback.
    __metadata_request__fit: ClassVar = {"callbacks": None}

    def __init__(self, estimator: BaseEstimator, validation_fraction: float = 0.2) -> None:
        self.estimator = estimator
        self.validation_fraction = validation_fraction

    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Fit on the earlier rows, and validate on the later ones."""
        y, share = np.asarray(y), check_fraction("validation_fraction", self.validation_fraction)
        earlier, later = np.split(arange64(len(y)), [len(y) - round(share * len(y))])
        if is_classifier(self.estimator):
            self.classes_ = np.unique(y[earlier])
            later = later[np.isin(y[later], self.classes_)]
            y = np.searchsorted(self.classes_, y)
        if not (len(earlier) and len(later)):
            raise ValueError(
                f"validation_fraction={share} of {len(y)} rows leaves nothing to train or to "
                "validate on. Change it, or pass more rows."
            )
        weights = None if sample_weight is None else np.asarray(sample_weight)[later]
        params = of_rows(params | {"sample_weight": sample_weight}, len(y), earlier)
        params |= _validation(self.estimator, take_rows(X, later), y[later], weights)
        self.estimator_ = clone(self.estimator).fit(take_rows(X, earlier), y[earlier], **params)
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        """Return the requests: for `fit`, its own and those of the estimator."""
        requests, inner = super().get_metadata_routing(), get_routing_for_object(self.estimator)
        for name, alias in inner.fit.requests.items() if isinstance(inner, MetadataRequest) else ():
            if requests.fit.requests.get(name) is None:
                requests.fit.add_request(param=name, alias=alias)
        return requests

    def predict(self, X: Any) -> np.ndarray:
        """Return the estimator's predictions."""
        check_is_fitted(self, "estimator_")
        found = self.estimator_.predict(X)
        return self.classes_[np.ravel(found).astype(np.int64)] if is_classifier(self) else found

    @available_if(estimator_has("predict_proba"))
    def predict_proba(self, X: Any) -> np.ndarray:
        """Return the probability of each of `classes_`."""
        check_is_fitted(self, "estimator_")
        # Given one class only, boosted models still return two columns.
        return self.estimator_.predict_proba(X)[:, : len(self.classes_)]

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), get_tags(self.estimator)
        tags.estimator_type, tags.input_tags = inner.estimator_type, inner.input_tags
        tags.classifier_tags, tags.regressor_tags = inner.classifier_tags, inner.regressor_tags
        return tags
