"""A regressor for each column of targets, at the scale that regressors are made for."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.dummy import DummyRegressor

from skoptlabel._utils.arrays import arange64
from skoptlabel.learning.estimators.learner import Learner, learnable_assets
from skoptlabel.learning.estimators.predictor import Predictor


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
        rows, targets = (arange64(len(targets)), targets) if rows is None else (rows, targets[rows])
        known = ~np.isnan(targets)
        several_share_rows = targets.shape[1] > 1 and known.any() and (known == known[:, :1]).all()
        if several_share_rows and self._learner.takes_several_targets:
            return self._fit(rows[known[:, 0]], targets[known[:, 0]])
        are_learnt = learnable_assets(known.sum(axis=0))
        nothing = Fitted([DummyRegressor().fit([[0]], [0])], np.array([-np.inf]), np.ones(1))
        parts = [
            self._fit(rows[own], column[own]) if is_learnt else nothing
            for column, own, is_learnt in zip(targets.T, known.T, are_learnt, strict=True)
        ]
        estimators, means, spreads = zip(*parts, strict=True)
        return Fitted(
            [one for (one,) in estimators], np.concatenate(means), np.concatenate(spreads)
        )

    def predict(self, fitted: Fitted, rows: np.ndarray) -> np.ndarray:
        """Predict the targets of these samples."""
        return fitted.predict(self._learner.predictor(rows))
