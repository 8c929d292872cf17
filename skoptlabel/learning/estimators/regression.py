"""A regressor for each column of targets, at the scale that regressors are made for."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from sklearn.dummy import DummyRegressor
from sklearn.utils import get_tags

from skoptlabel._utils.arrays import as_slice
from skoptlabel.learning.estimators.pipelines import Learner
from skoptlabel.learning.estimators.routing import of_rows

_FEWEST_ROWS = 20  # rows; an asset with fewer is not learnt, if others have more


class Fitted(NamedTuple):
    """Regressors of standardised targets: one for all columns, or one for each."""

    estimators: list[Any]
    means: np.ndarray  # -inf for a column that had nothing to learn from
    spreads: np.ndarray

    def restore(self, predictions: list[np.ndarray]) -> np.ndarray:
        """The estimators' predictions in the targets' own unit, as (rows, columns)."""
        return np.column_stack(predictions) * self.spreads + self.means


class Regression:
    """Targets are (samples, columns), with NaN for what is not to be learnt."""

    def __init__(self, estimator: Any, features: Any, params: dict[str, Any]) -> None:
        self._learner, self._params = Learner(estimator, features, params), params
        self._n_samples = len(features)
        tagged = hasattr(estimator, "__sklearn_tags__")
        self._multi_output = tagged and get_tags(estimator).target_tags.multi_output

    def _fit(self, rows: np.ndarray, targets: np.ndarray) -> Fitted:
        # Tolerances are absolute, and on raw returns they stop the learning before it begins.
        mean, spread = targets.mean(axis=0), targets.std(axis=0)
        spread = np.where(spread > 1e-9 * np.abs(mean), spread, 1.0)
        params = of_rows(self._params, self._n_samples, rows)
        rest = self._learner.fit(as_slice(rows), (targets - mean) / spread, params)
        return Fitted([rest], np.atleast_1d(mean), np.atleast_1d(spread))

    def fit(self, targets: np.ndarray, rows: np.ndarray | None = None) -> Fitted:
        """Learn from all samples, or from these."""
        rows, targets = (
            (np.arange(len(targets)), targets) if rows is None else (rows, targets[rows])
        )
        known = ~np.isnan(targets)
        if (
            targets.shape[1] > 1
            and self._multi_output
            and known.any()
            and (known == known[:, :1]).all()
        ):
            with suppress(ValueError):  # a Pipeline's tags speak for its last step alone
                return self._fit(rows[known[:, 0]], targets[known[:, 0]])
        fewest = max(min(_FEWEST_ROWS, known.sum(axis=0).max() // 2), 1)
        nothing = Fitted([DummyRegressor().fit([[0]], [0])], np.array([-np.inf]), np.ones(1))
        parts = [
            self._fit(rows[own], column[own]) if np.count_nonzero(own) >= fewest else nothing
            for column, own in zip(targets.T, known.T, strict=True)
        ]
        estimators, means, spreads = zip(*parts, strict=True)
        return Fitted(
            [one for (one,) in estimators], np.concatenate(means), np.concatenate(spreads)
        )

    def sample(self, rows: np.ndarray, most: int) -> np.ndarray:
        """Thin out rows at random; or keep the latest, if the estimator needs their neighbours."""
        if len(rows) <= most or self._learner.may_look_back:
            return rows[-most:]
        return np.sort(np.random.default_rng(0).choice(rows, most, replace=False))

    def predict(self, fitted: Fitted, rows: np.ndarray | slice) -> np.ndarray:
        """Predict the targets of these samples."""
        return fitted.restore(self._learner.predict(fitted.estimators, rows))

    def estimators(self, fitted: Fitted) -> list[Any]:
        """The fitted regressors, each joined to the feature steps that they share."""
        pairs = zip(fitted.estimators, fitted.means, strict=False)
        return [one if mean == -np.inf else self._learner.whole(one) for one, mean in pairs]

    def reliability(self, targets: np.ndarray, rows: np.ndarray) -> float:
        """The share of a forecast that is signal, by how each half of `rows` forecasts the rest."""
        halves = rows[len(rows) % 2 :].reshape(2, -1)
        agreement = swings = 0.0
        for seen, unseen in (halves, halves[::-1]):
            found, truth = self.predict(self.fit(targets, seen), as_slice(unseen)), targets[unseen]
            for forecast, outcome in zip(found.T, truth.T, strict=True):
                if (known := np.isfinite(forecast) & np.isfinite(outcome)).any():
                    forecast = forecast[known] - forecast[known].mean()
                    agreement += forecast @ outcome[known]
                    swings += forecast @ forecast
        if agreement <= 0:
            return 0.0
        # A fit to all the rows has less noise than one to a half, in proportion.
        n_known = np.count_nonzero(~np.isnan(targets).all(axis=1))
        return float(1 / (1 + max(swings / agreement - 1, 0) * halves.shape[1] / n_known))
