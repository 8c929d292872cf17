"""The ways to get from a training table to holdings for later rows.

A *tuned* one tries 24 settings on the last 30 % of the training rows, and is then fitted again on
all of them. An *auto* one searches nothing: it chooses on its own forecast, shrunk by its
reliability, as ``margin="auto"`` and the policy do.
"""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skoptlabel import OptimalTradeClassifier, OptimalTradeLabeler, OptimalTradePolicy
from study.rules import bands, best_band, discounted, net_log_return, reliability, with_band

_BOOSTING: dict[str, Any] = {
    "n_estimators": 40,
    "max_depth": 3,
    "min_child_samples": 200,
    "max_bin": 63,
    "n_jobs": 1,
    "verbose": -1,
}
#: A regressor and a classifier of each kind.
LEARNERS: dict[str, tuple[Callable[[], Any], Callable[[], Any]]] = {
    "linear": (Ridge, LogisticRegression),
    "boosting": (lambda: LGBMRegressor(**_BOOSTING), lambda: LGBMClassifier(**_BOOSTING)),
}
USUAL_MOVES = (0.3, 1, 2)  # the label costs over which the advantage is tuned
AUTO_HORIZONS = (1, 4, 10, 25)  # about as far as the four targets of our classifier look ahead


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
USUAL_LABELS = [name for name, baseline in BASELINES.items() if baseline.learns != "move"]
#: The usual labels with the automatic choice, and the baseline that each learns.
AUTO_LABELS = {
    "fixed horizon, auto": "fixed horizon, weighted",
    "triple barrier, auto": "triple barrier, weighted",
}
NAMES = (
    "auto",
    *AUTO_LABELS,
    "labels, auto",
    "advantage",
    *BASELINES,
    "labels, no margin",
    "policy",
    "discounted",
    "buy and hold",
)


class Target(NamedTuple):
    """What a model learns."""

    name: str  # "advantage", or one of the BASELINES
    setting: float  # a label cost, or a horizon


class Contest:
    """One split of a table, whose first columns are the prices. Fits are shared between costs.

    `horizons` replace those over which some of the baselines are tuned.
    """

    def __init__(
        self,
        X: pd.DataFrame,
        n_assets: int,
        n_train: int,
        learner: str,
        delay: int = 0,
        horizons: dict[str, tuple[int, ...]] | None = None,
    ) -> None:
        self._horizons = {name: one.horizons for name, one in BASELINES.items()} | (horizons or {})
        self.X, self.n_assets, self.n_train, self.delay = X, n_assets, n_train, delay
        self.n_tune = int(0.7 * n_train)
        self.regressor, self.classifier = LEARNERS[learner]
        self._values = X.to_numpy()
        self._logs = np.log(self._values[:, :n_assets])
        self._moves = next_return(self._logs[delay:n_train], 1)  # of each training row's order
        self._scores, self._forecast = cache(self._fitted_scores), cache(self._shrunk_forecast)

    def _steps(self, final: Any) -> Any:
        features = FunctionTransformer(lambda X: np.asarray(X)[:, self.n_assets :])
        return make_pipeline(features, StandardScaler(), final)

    def labeler(self, epsilon: float, **settings: Any) -> OptimalTradeLabeler:
        assets = list(self.X.columns[: self.n_assets])
        return OptimalTradeLabeler(epsilon, price_columns=assets, delay=self.delay, **settings)

    def _outcomes(self, target: Target, n_rows: int) -> np.ndarray:
        """A signed size for each asset at the first rows, from no price after `n_rows`."""
        if target.name in BASELINES:
            move, horizon = BASELINES[target.name].move, int(target.setting)
            return np.column_stack([move(x, horizon) for x in self._logs[self.delay : n_rows].T])
        labeler = self.labeler(target.setting, output="target")
        columns = labeler.fit_transform(self.X[:n_rows]).to_numpy()[: -1 - self.delay]
        return (2 * columns[:, ::2] - 1) * columns[:, 1::2]

    def _learn(self, what: str, outcomes: np.ndarray, rows: slice) -> np.ndarray:
        """From a fit to some rows, a score for each asset at every row of the table."""
        X, columns = self._values[: len(outcomes)][rows], []
        for y in outcomes[rows].T:
            if what == "move":
                columns.append(self._steps(self.regressor()).fit(X, y).predict(self._values))
                continue
            model = self._steps(self.classifier())
            sizes = np.abs(y if what == "weighted sign" else np.sign(y))  # no move is no fall
            weights = sizes / sizes.mean()
            model.fit(X, y > 0, **{f"{model.steps[-1][0]}__sample_weight": weights})
            columns.append(2 * model.predict_proba(self._values)[:, 1] - 1)
        return np.column_stack(columns)

    def _fitted_scores(self, target: Target, n_rows: int) -> np.ndarray:
        what = BASELINES[target.name].learns if target.name in BASELINES else "weighted sign"
        return self._learn(what, self._outcomes(target, n_rows), slice(None))

    def _tuned(self, name: str, epsilon: float, wait: int, held: int) -> np.ndarray:
        if name in BASELINES:
            settings: Sequence[float] = self._horizons[name]
        else:
            settings = [times * self._moves[: self.n_tune].std() for times in USUAL_MOVES]

        def traded(setting: float, band: float, n_rows: int, held: int) -> np.ndarray:
            scores = self._scores(Target(name, setting), n_rows)
            return with_band(scores[n_rows:], band * scores[:n_rows].std(), held, wait)

        def earned(choice: tuple[float, float]) -> float:
            codes = traded(*choice, self.n_tune, 0)
            return net_log_return(self._moves[self.n_tune :], codes, epsilon)

        best = max(product(settings, bands(24 // len(settings))), key=earned)
        return traded(*best, self.n_train, held)

    def _shrunk_forecast(self, target: Target) -> np.ndarray:
        """The training rows' next returns, by their slope on a classifier's scores."""
        outcomes = self._outcomes(target, self.n_train)
        scores = self._scores(target, self.n_train)[: len(self._moves)]
        centred = scores - scores.mean(axis=0)
        agreement = (centred * self._moves).sum()
        slope = agreement / (centred**2).sum() if agreement > 0 else 0.0
        share = reliability(
            lambda rows: slope * self._learn("weighted sign", outcomes, rows), self._moves
        )
        return self._moves.mean(axis=0) + share * slope * centred

    def _auto(self, targets: list[Target], epsilon: float, wait: int, held: int) -> np.ndarray:
        """The target and the band that earn most on the forecast of the first."""
        models = [self._scores(target, self.n_train) for target in targets]
        return self._best_on(self._forecast(targets[0]), models, epsilon, wait, held)

    def _best_on(
        self, forecast: np.ndarray, models: list[np.ndarray], epsilon: float, wait: int, held: int
    ) -> np.ndarray:
        tried = [best_band(scores[: len(forecast)], forecast, epsilon, wait) for scores in models]
        best = int(np.argmax([earned for earned, _ in tried]))
        return with_band(models[best][self.n_train :], tried[best][1], held, wait)

    @cached_property
    def _discounted(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """A regressor's shrunk forecast, and the scores of one that learnt its later forecasts."""
        y, every = self._moves, slice(None)
        forecast, mean = self._learn("move", y, every)[: len(y)], y.mean(axis=0)
        of_half = cache(lambda start, stop: self._learn("move", y, slice(start, stop)))
        usual = np.quantile(forecast, [0.002, 0.998], axis=0)  # the policy's guard against outliers
        share = max(
            reliability(lambda rows: of_half(rows.start, rows.stop), y),
            reliability(lambda rows: of_half(rows.start, rows.stop).clip(*usual), y),
        )
        return mean + share * (forecast - mean), [self._learn("move", discounted(forecast), every)]

    def classifier_of(
        self, target: str, margin: float | str, labeler: OptimalTradeLabeler
    ) -> OptimalTradeClassifier:
        steps = self._steps(self.classifier())
        return OptimalTradeClassifier(steps, labeler, target=target, margin=margin)

    def holdings(self, name: str, epsilon: float, wait: int = 1, held: int = 0) -> np.ndarray:
        """A contender's codes for the rows after the training rows."""
        labeler = self.labeler(epsilon, D=wait)
        ours = {
            "auto": self.classifier_of("advantage", "auto", labeler),
            "labels, auto": self.classifier_of("labels", "auto", labeler),
            "labels, no margin": self.classifier_of("labels", 0, labeler),
            "policy": OptimalTradePolicy(self._steps(self.regressor()), labeler),
        }
        if name in ours:
            return ours[name].fit(self.X[: self.n_train]).predict(self.X[self.n_train :], held)
        if name in AUTO_LABELS:
            targets = [Target(AUTO_LABELS[name], horizon) for horizon in AUTO_HORIZONS]
            return self._auto(targets, epsilon, wait, held)
        if name == "discounted":
            return self._best_on(*self._discounted, epsilon, wait, held)
        if name == "buy and hold":
            return np.ones(len(self.X) - self.n_train, np.int64)
        return self._tuned(name, epsilon, wait, held)
