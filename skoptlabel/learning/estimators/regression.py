"""A regressor for each column of targets, at the scale that regressors are made for."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.dummy import DummyRegressor

from skoptlabel.learning.estimators.learner import Learner
from skoptlabel.learning.estimators.predictor import Predictor

_FEWEST_ROWS = 20  # rows; an asset with fewer is not learnt, if others have more


class Fitted(NamedTuple):
    """Regressors of standardised targets: one for all columns, or one for each."""

    estimators: list[Any]
    means: np.ndarray  # -inf for a column that had nothing to learn from
    spreads: np.ndarray

    def predict(self, predictor: Predictor) -> np.ndarray:
        """The estimators' predictions in the targets' own unit, as (rows, columns)."""
        predictions = [predictor.call(estimator, "predict") for estimator in self.estimators]
        return np.column_stack(predictions) * self.spreads + self.means


class Regression:
    """Targets are (samples, columns), with NaN for what is not to be learnt."""

    def __init__(self, learner: Learner) -> None:
        self._learner = learner

    def _fit(self, rows: np.ndarray, targets: np.ndarray) -> Fitted:
        # Tolerances are absolute, and on raw returns they stop the learning before it begins.
        mean, spread = targets.mean(axis=0), targets.std(axis=0)
        spread = np.where(spread > 1e-9 * np.abs(mean), spread, 1.0)
        estimator = self._learner.fit(rows, (targets - mean) / spread)
        return Fitted([estimator], np.atleast_1d(mean), np.atleast_1d(spread))

    def fit(self, targets: np.ndarray, rows: np.ndarray | None = None) -> Fitted:
        """Learn from all samples, or from these."""
        rows, targets = (
            (np.arange(len(targets)), targets) if rows is None else (rows, targets[rows])
        )
        known = ~np.isnan(targets)
        several_share_rows = targets.shape[1] > 1 and known.any() and (known == known[:, :1]).all()
        if several_share_rows and self._learner.takes_several_targets:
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
        if len(rows) <= most or self._learner.needs_neighbours:
            return rows[-most:]
        return np.sort(np.random.default_rng(0).choice(rows, most, replace=False))

    def predict(self, fitted: Fitted, rows: np.ndarray) -> np.ndarray:
        """Predict the targets of these samples."""
        return fitted.predict(self._learner.predictor(rows))

    def reliability(self, targets: np.ndarray, rows: np.ndarray) -> float:
        """The share of a forecast that is signal, by how each half of `rows` forecasts the rest."""
        halves = rows[len(rows) % 2 :].reshape(2, -1)
        agreement = swings = 0.0
        for seen, unseen in (halves, halves[::-1]):
            found, truth = self.predict(self.fit(targets, seen), unseen), targets[unseen]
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
