"""The ways to get from a training table to holdings for later rows.

Each tuned one tries 24 settings on the last 30 % of the training rows, and is then fitted again on
all of them. The policy and the untuned classifier tune nothing. The two "own band" rules choose
their band as the policy chooses its scale: on their own forecast, shrunk by its reliability.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numba
import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, KBinsDiscretizer, StandardScaler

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
MARGINS = {
    "labels": (0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45, 0.6),
    "advantage": (0.005, 0.01, 0.02, 0.03, 0.05, 0.08, 0.12, 0.2),
}
USUAL_MOVES = (0.3, 1, 2)  # the label costs of the advantage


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


def return_at_barrier(logs: np.ndarray, horizon: int) -> np.ndarray:
    """At the first barrier touched, or else at the horizon. They lie one deviation away."""
    paths = np.lib.stride_tricks.sliding_window_view(logs, horizon + 1)
    paths = paths - paths[:, :1]
    touched = np.abs(paths) > np.diff(logs).std() * np.sqrt(horizon)
    touched[:, -1] = True
    return paths[np.arange(len(paths)), touched.argmax(axis=1)]


class Baseline(NamedTuple):
    """One of the usual targets, which all come from a later move of the price."""

    move: Callable[[np.ndarray, int], np.ndarray]
    horizons: tuple[int, ...]
    learns: str  # the "move" itself, its "sign", or its "weighted sign"


BASELINES = {
    "next return": Baseline(next_return, (1,), "move"),
    "fixed horizon": Baseline(next_return, (2, 5, 20), "sign"),
    "triple barrier": Baseline(return_at_barrier, (3, 10, 30), "sign"),
    "fixed horizon, weighted": Baseline(next_return, (2, 5, 20), "weighted sign"),
    "triple barrier, weighted": Baseline(return_at_barrier, (3, 10, 30), "weighted sign"),
}
OWN_BAND = ("own band", "own band, discounted")
RIVALS = (*OWN_BAND, *BASELINES, "advantage, band", "advantage", "labels")
NAMES = ("policy", *RIVALS, "labels, untuned", "buy and hold")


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
        self._scores: dict[tuple[str, float, int], np.ndarray] = {}
        self._classifiers: dict[tuple[str, float, int], OptimalTradeClassifier] = {}
        self._validations: dict[tuple[str, float, float], np.ndarray] = {}

    @cached_property
    def logs(self) -> np.ndarray:
        return np.log(self.X.to_numpy()[:, : self.n_assets])

    def _steps(self, final: Any) -> Any:
        features = FunctionTransformer(lambda X: np.asarray(X)[:, self.n_assets :])
        if isinstance(final, HistGradientBoostingClassifier):  # it is slow to bin weighted rows
            bins = KBinsDiscretizer(63, encode="ordinal", quantile_method="averaged_inverted_cdf")
            return make_pipeline(features, bins, final)
        return make_pipeline(features, StandardScaler(), final)

    def labeler(self, epsilon: float) -> OptimalTradeLabeler:
        assets = list(self.X.columns[: self.n_assets])
        return OptimalTradeLabeler(epsilon, price_columns=assets, delay=self.delay)

    def _tuning_score(self, codes: np.ndarray, epsilon: float) -> float:
        return net_log_return(self.logs[self.n_tune : self.n_train], codes, epsilon, self.delay)

    def _learn(self, what: str, moves: np.ndarray) -> np.ndarray:
        """A score for every row of the table, from the moves after its first rows."""
        X = self.X.to_numpy()
        if what == "move":
            return self._steps(self.regressor()).fit(X[: len(moves)], moves).predict(X)
        model = self._steps(self.classifier())
        weights = np.abs(moves) / np.abs(moves).mean() if what == "weighted sign" else None
        model.fit(X[: len(moves)], moves > 0, **{f"{model.steps[-1][0]}__sample_weight": weights})
        return model.predict_proba(X)[:, 1] - 0.5

    def _target_scores(self, name: str, setting: float, n_rows: int) -> np.ndarray:
        """For the rows after the first `n_rows`, in standard deviations of those before.

        The `setting` is a baseline's horizon, or the label cost of the advantage.
        """
        if (name, setting, n_rows) not in self._scores:
            if name in BASELINES:
                baseline = BASELINES[name]
                moves = (
                    baseline.move(logs, int(setting)) for logs in self.logs[self.delay : n_rows].T
                )
                columns = [self._learn(baseline.learns, one) for one in moves]
            else:
                fitted = self.classifier_of("advantage", setting, n_rows).estimators_
                columns = [one.predict_proba(self.X)[:, 1] - 0.5 for one in fitted]
            scores = np.column_stack(columns)
            self._scores[name, setting, n_rows] = scores[n_rows:] / scores[:n_rows].std()
        return self._scores[name, setting, n_rows]

    @cached_property
    def _advantage_costs(self) -> list[float]:
        usual_move = np.diff(self.logs[: self.n_tune], axis=0).std()
        return [times * usual_move for times in USUAL_MOVES]

    def _with_tuned_band(self, name: str, epsilon: float, held: int) -> np.ndarray:
        settings = BASELINES[name].horizons if name in BASELINES else self._advantage_costs
        n_validation = self.n_train - self.n_tune

        def score(pair: tuple[float, float]) -> float:
            scores = self._target_scores(name, pair[0], self.n_tune)[:n_validation]
            return self._tuning_score(with_band(scores, pair[1], 0), epsilon)

        setting, band = max(product(settings, bands(24 // len(settings))), key=score)
        return with_band(self._target_scores(name, setting, self.n_train), band, held)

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

    def classifier_of(self, target: str, cost: float, n_rows: int) -> OptimalTradeClassifier:
        """Fitted to the first rows, and without a margin."""
        if (target, cost, n_rows) not in self._classifiers:
            steps = self._steps(self.classifier())
            model = OptimalTradeClassifier(steps, self.labeler(cost), target=target)
            self._classifiers[target, cost, n_rows] = model.fit(self.X[:n_rows])
        return self._classifiers[target, cost, n_rows].set_params(margin=0)

    def _validation(self, target: str, cost: float, margin: float) -> np.ndarray:
        if (target, cost, margin) not in self._validations:
            model = self.classifier_of(target, cost, self.n_tune).set_params(margin=margin)
            rows = self.X[self.n_tune : self.n_train]
            self._validations[target, cost, margin] = model.predict(rows)
        return self._validations[target, cost, margin]

    def _tuned_classifier(self, target: str, epsilon: float) -> OptimalTradeClassifier:
        costs = {"labels": [0, epsilon, 3 * epsilon], "advantage": self._advantage_costs}
        _, cost, margin = max(
            (self._tuning_score(self._validation(target, cost, margin), epsilon), cost, margin)
            for cost in costs[target]
            for margin in MARGINS[target]
        )
        return self.classifier_of(target, cost, self.n_train).set_params(margin=margin)

    def holdings(self, name: str, epsilon: float, held: int = 0) -> np.ndarray:
        """A contender's codes for the rows after the training rows."""
        train, test = self.X[: self.n_train], self.X[self.n_train :]
        if name in BASELINES or name == "advantage, band":
            return self._with_tuned_band(name, epsilon, held)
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
        elif name == "labels, untuned":
            model = self.classifier_of("labels", epsilon, self.n_train)
        else:
            model = self._tuned_classifier(name, epsilon)
        return model.predict(test, holding=held)
