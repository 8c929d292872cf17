"""The ways to get from a training table to holdings for later rows.

Each tuned one tries 24 settings on the last 30 % of the training rows, and is then fitted again on
all of them. The policy and the plain classifier tune nothing. The two "own band" rules choose
their band as the policy chooses its scale: on their own forecast, shrunk by its reliability.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numba
import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skoptlabel import OptimalTradeClassifier, OptimalTradeLabeler, OptimalTradePolicy

_BOOSTING = {
    "max_iter": 40,
    "max_depth": 3,
    "min_samples_leaf": 200,
    "max_bins": 63,
    "early_stopping": False,
}
LEARNERS: dict[str, tuple[Callable[[], Any], Callable[[], Any]]] = {
    "linear": (Ridge, LogisticRegression),
    "boosting": (
        lambda: HistGradientBoostingRegressor(**_BOOSTING),
        lambda: HistGradientBoostingClassifier(**_BOOSTING),
    ),
}
MARGINS = (0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45, 0.6)


def bands(n: int) -> np.ndarray:
    """No-trade bands, in standard deviations of a score."""
    return np.append(0, np.geomspace(0.15, 4, n - 1))


@numba.njit
def with_band(scores: np.ndarray, band: float, held: int) -> np.ndarray:
    """Cash scores 0. Move where the gain in score exceeds the band once for each leg."""
    codes = np.empty(len(scores), np.int64)
    for row in range(len(scores)):
        best, most = held, scores[row, held - 1] if held else 0.0
        for code in range(scores.shape[1] + 1):
            worth = (scores[row, code - 1] if code else 0.0) - band * ((held > 0) + (code > 0))
            if worth > most:
                best, most = code, worth
        codes[row] = held = best
    return codes


def net_log_return(logs: np.ndarray, codes: np.ndarray, epsilon: float, delay: int) -> float:
    """A quick account for tuning. The results come from `OptimalTradeLabeler.replay`."""
    codes = codes[: len(codes) - 1 - delay]
    moves = np.column_stack([np.zeros(len(logs) - 1), np.diff(logs, axis=0)])[delay:]
    before = np.append(0, codes[:-1])
    legs = ((before != codes) * ((before > 0) * 1 + (codes > 0))).sum()
    return float(moves[np.arange(len(codes)), codes].sum() - epsilon * legs)


def next_return(logs: np.ndarray, horizon: int) -> np.ndarray:
    return logs[horizon:] - logs[:-horizon]


def fixed_horizon(logs: np.ndarray, horizon: int) -> np.ndarray:
    return next_return(logs, horizon) > 0


def triple_barrier(logs: np.ndarray, horizon: int) -> np.ndarray:
    """Which barrier is touched first, at one standard deviation of the horizon; else the sign."""
    paths = np.lib.stride_tricks.sliding_window_view(logs, horizon + 1)
    paths = paths - paths[:, :1]
    touched = np.abs(paths) > np.diff(logs).std() * np.sqrt(horizon)
    touched[:, -1] = True
    return paths[np.arange(len(paths)), touched.argmax(axis=1)] > 0


BASELINES = {
    "next return": (next_return, (1,)),
    "fixed horizon": (fixed_horizon, (2, 5, 20)),
    "triple barrier": (triple_barrier, (3, 10, 30)),
}
OWN_BAND = ("own band", "own band, discounted")
NAMES = ("policy", *OWN_BAND, *BASELINES, "classifier, tuned", "classifier", "buy and hold")


def discounted(forecast: np.ndarray) -> np.ndarray:
    """The mean of each row's later forecasts, each worth 0.7 of the one before."""
    return lfilter([0.3], [1, -0.7], forecast[::-1], axis=0)[::-1]


def reliability(fit: Callable[[slice], np.ndarray], y: np.ndarray) -> float:
    """The policy's estimate. `fit` learns from some rows, and forecasts all."""
    agreement = swings = 0.0
    halves = slice(len(y) // 2), slice(len(y) // 2, len(y))
    for seen, unseen in (halves, halves[::-1]):
        found = fit(seen)[unseen]
        found = found - found.mean(axis=0)
        agreement, swings = agreement + (found * y[unseen]).sum(), swings + (found**2).sum()
    return 1 / (1 + max(swings / agreement - 1, 0) / 2) if agreement > 0 else 0.0


class Contest:
    """One split of a table, whose first columns are the prices. Fits are shared between costs."""

    def __init__(
        self, X: pd.DataFrame, n_assets: int, n_train: int, learner: str, delay: int = 0
    ) -> None:
        self.X, self.n_assets, self.n_train, self.delay = X, n_assets, n_train, delay
        self.n_tune = int(0.7 * n_train)
        self.regressor, self.classifier = LEARNERS[learner]
        self._scores: dict[tuple[str, int, int], np.ndarray] = {}

    @cached_property
    def logs(self) -> np.ndarray:
        return np.log(self.X.to_numpy()[:, : self.n_assets])

    def _steps(self, final: Any) -> Any:
        features = FunctionTransformer(lambda X: np.asarray(X)[:, self.n_assets :])
        return make_pipeline(features, StandardScaler(), final)

    def labeler(self, epsilon: float) -> OptimalTradeLabeler:
        assets = list(self.X.columns[: self.n_assets])
        return OptimalTradeLabeler(epsilon, price_columns=assets, delay=self.delay)

    def _tuning_score(self, codes: np.ndarray, epsilon: float) -> float:
        return net_log_return(self.logs[self.n_tune : self.n_train], codes, epsilon, self.delay)

    def _baseline_scores(self, name: str, horizon: int, n_rows: int) -> np.ndarray:
        """For the rows after the first `n_rows`, in standard deviations of those before."""
        if (name, horizon, n_rows) not in self._scores:
            X, columns = self.X.to_numpy(), []
            for logs in self.logs[self.delay : n_rows].T:
                y = BASELINES[name][0](logs, horizon)
                if y.dtype == bool:
                    model = self._steps(self.classifier()).fit(X[: len(y)], y)
                    columns.append(model.predict_proba(X)[:, 1] - 0.5)
                else:
                    columns.append(self._steps(self.regressor()).fit(X[: len(y)], y).predict(X))
            scores = np.column_stack(columns)
            self._scores[name, horizon, n_rows] = scores[n_rows:] / scores[:n_rows].std()
        return self._scores[name, horizon, n_rows]

    def _baseline(self, name: str, epsilon: float, held: int) -> np.ndarray:
        horizons, n_validation = BASELINES[name][1], self.n_train - self.n_tune

        def score(setting: tuple[int, float]) -> float:
            scores = self._baseline_scores(name, setting[0], self.n_tune)[:n_validation]
            return self._tuning_score(with_band(scores, setting[1], 0), epsilon)

        horizon, band = max(
            ((h, b) for h in horizons for b in bands(24 // len(horizons))), key=score
        )
        return with_band(self._baseline_scores(name, horizon, self.n_train), band, held)

    def _regress(self, y: np.ndarray, rows: slice) -> np.ndarray:
        """A forecast of each column for all rows of the table, from a fit to some."""
        X = self.X.to_numpy()
        models = (self._steps(self.regressor()).fit(X[rows], one[rows]) for one in y.T)
        return np.column_stack([model.predict(X) for model in models])

    @cached_property
    def _own_scores(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The shrunk forecast of the training rows as log prices, and each rule's scores."""
        y = next_return(self.logs[self.delay : self.n_train], 1)
        known, mean = slice(len(y)), y.mean(axis=0)
        forecast = self._regress(y, known)
        shrunk = mean + reliability(lambda rows: self._regress(y, rows), y) * (forecast - mean)
        logs = np.vstack([np.zeros(self.n_assets), shrunk[known].cumsum(axis=0)])
        later = self._regress(discounted(forecast[known]), known)
        return logs, dict(zip(OWN_BAND, (forecast, later), strict=True))

    def _own_band(self, name: str, epsilon: float, held: int) -> np.ndarray:
        logs, scores = self._own_scores[0], self._own_scores[1][name]
        known = scores[: len(logs)]
        band = max(
            known.std() * bands(40),
            key=lambda band: net_log_return(logs, with_band(known, band, 0), epsilon, 0),
        )
        return with_band(scores[self.n_train :], band, held)

    def _classifier(self, epsilon: float, n_rows: int) -> OptimalTradeClassifier:
        model = OptimalTradeClassifier(self._steps(self.classifier()), self.labeler(epsilon))
        return model.fit(self.X[:n_rows])

    def _tuned_classifier(self, epsilon: float) -> OptimalTradeClassifier:
        tried, validation = [], self.X[self.n_tune : self.n_train]
        for cost in (0, epsilon, 3 * epsilon):
            model = self._classifier(cost, self.n_tune)
            for margin in MARGINS:
                codes = model.set_params(margin=margin).predict(validation)
                tried.append((self._tuning_score(codes, epsilon), cost, margin))
        _, cost, margin = max(tried)
        return self._classifier(cost, self.n_train).set_params(margin=margin)

    def holdings(self, name: str, epsilon: float, held: int = 0) -> np.ndarray:
        """A contender's codes for the rows after the training rows."""
        train, test = self.X[: self.n_train], self.X[self.n_train :]
        if name in BASELINES:
            return self._baseline(name, epsilon, held)
        if name in OWN_BAND:
            return self._own_band(name, epsilon, held)
        if name == "buy and hold":
            return np.ones(len(test), int)
        if name == "unscaled":  # the policy that was just fitted, without its last step
            model = self._policy
            model.scale_ = 1.0
        elif name == "policy":
            model = self._policy = OptimalTradePolicy(
                self._steps(self.regressor()), self.labeler(epsilon)
            ).fit(train)
        elif name == "classifier":
            model = self._classifier(epsilon, self.n_train)
        else:
            model = self._tuned_classifier(epsilon)
        return model.predict(test, holding=held)
