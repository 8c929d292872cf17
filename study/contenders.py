"""The ways to get from a training table to holdings for later rows.

A *tuned* one tries 24 settings on the last 30 % of the training rows, and is then fitted again on
all of them. It is fitted and traded here, and so owes nothing to our margin. An *auto* one is our
classifier with ``margin="auto"``, and searches nothing.
"""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from itertools import product
from typing import Any, ClassVar, NamedTuple

import joblib
import numpy as np
import pandas as pd
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skoptlabel import OptimalTradeClassifier, OptimalTradeLabeler, OptimalTradePolicy
from skoptlabel.baselines import FixedHorizon, TrendScanning, TripleBarrier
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


class Remembering(ClassifierMixin, BaseEstimator):
    """The classifier of one of the LEARNERS, which is fitted only once to the same rows and target.

    Our classifier makes the same fits at every cost, and the study tries several.
    """

    fits: ClassVar[dict[Any, Any]] = {}

    def __init__(self, learner: str) -> None:
        self.learner = learner

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "Remembering":
        key = joblib.hash((self.learner, X, y, sample_weight))
        if key not in self.fits:
            self.fits[key] = LEARNERS[self.learner][1]().fit(X, y, sample_weight=sample_weight)
        self.fitted_, self.classes_ = self.fits[key], self.fits[key].classes_
        return self

    def predict(self, X: Any) -> np.ndarray:
        return self.fitted_.predict(X)

    def predict_proba(self, X: Any) -> np.ndarray:
        return self.fitted_.predict_proba(X)


def trend_scanning(horizon: int, weighted: bool) -> TrendScanning:
    """Scan from a quarter of the horizon, as the defaults do.

    A line needs three points. It gets five where its t-value is a weight, as those of fewer are
    wild. For that reason the automatic choice, which tries short horizons, does better unweighted.
    """
    shortest = max(horizon // 4, 4 if weighted else 2)
    return TrendScanning(shortest, max(horizon, shortest), weighted)


class Baseline(NamedTuple):
    """One of the usual targets, which all come from a later move of the price."""

    at_horizon: Callable[[int], Any]  # gives the function from prices to outcomes
    horizons: tuple[int, ...]
    is_regression: bool = False


BASELINES = {
    "next return": Baseline(FixedHorizon, (1,), is_regression=True),
    "fixed horizon": Baseline(partial(FixedHorizon, weighted=False), (2, 5, 20)),
    "triple barrier": Baseline(partial(TripleBarrier, weighted=False), (3, 10, 30)),
    "trend scanning": Baseline(partial(trend_scanning, weighted=False), (2, 5, 20)),
    "fixed horizon, weighted": Baseline(FixedHorizon, (2, 5, 20)),
    "triple barrier, weighted": Baseline(TripleBarrier, (3, 10, 30)),
    "trend scanning, weighted": Baseline(partial(trend_scanning, weighted=True), (4, 10, 30)),
}
USUAL_LABELS = [name for name, baseline in BASELINES.items() if not baseline.is_regression]
#: The usual labels with the automatic choice, and the targets that each chooses from.
AUTO_LABELS = {
    "fixed horizon, auto": [FixedHorizon(horizon) for horizon in AUTO_HORIZONS],
    "triple barrier, auto": [TripleBarrier(horizon) for horizon in AUTO_HORIZONS],
    "trend scanning, auto": [trend_scanning(horizon, False) for horizon in AUTO_HORIZONS],
}
#: A further rival on the real series, whose volatility changes. Its barriers ignore those changes,
#: as the advantage's label cost does.
STEADY_BARRIER = {
    "steady triple barrier, auto": [TripleBarrier(horizon, span=1e6) for horizon in AUTO_HORIZONS]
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
        self.regressor, self.classifier = LEARNERS[learner][0], partial(Remembering, learner)
        Remembering.fits.clear()  # those of earlier contests
        self._values = X.to_numpy()
        self._prices = self._values[:, :n_assets]
        self._moves = np.diff(np.log(self._prices[delay:n_train]), axis=0)  # of each row's order
        self._scores = cache(self._fitted_scores)

    def _steps(self, final: Any) -> Any:
        features = FunctionTransformer(lambda X: np.asarray(X)[:, self.n_assets :])
        return make_pipeline(features, StandardScaler(), final)

    def labeler(self, epsilon: float, **settings: Any) -> OptimalTradeLabeler:
        assets = list(self.X.columns[: self.n_assets])
        return OptimalTradeLabeler(epsilon, price_columns=assets, delay=self.delay, **settings)

    def _outcomes(self, target: Target, n_rows: int) -> np.ndarray:
        """A signed size for each asset at the first rows, from no price after `n_rows`."""
        if target.name in BASELINES:
            function = BASELINES[target.name].at_horizon(int(target.setting))
            return np.column_stack([function(one) for one in self._prices[self.delay : n_rows].T])
        labeler = self.labeler(target.setting, output="target")
        columns = labeler.fit_transform(self.X[:n_rows]).to_numpy()[: -1 - self.delay]
        return (2 * columns[:, ::2] - 1) * columns[:, 1::2]

    def _regress(self, outcomes: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        """From a fit to some rows, a forecast for each asset at every row of the table."""
        X, columns = self._values[: len(outcomes)][rows], []
        for y in outcomes[rows].T:
            known = ~np.isnan(y)
            model = self._steps(self.regressor()).fit(X[known], y[known])
            columns.append(model.predict(self._values))
        return np.column_stack(columns)

    def _classify(self, outcomes: np.ndarray) -> np.ndarray:
        """From a fit to the signs, weighted by size, a score for each asset at every row."""
        X, columns = self._values[: len(outcomes)], []
        for y in outcomes.T:
            known, model = ~np.isnan(y), self._steps(self.classifier())
            weights = np.abs(y[known]) / np.abs(y[known]).mean()
            model.fit(X[known], y[known] > 0, **{f"{model.steps[-1][0]}__sample_weight": weights})
            columns.append(2 * model.predict_proba(self._values)[:, 1] - 1)
        return np.column_stack(columns)

    def _fitted_scores(self, target: Target, n_rows: int) -> np.ndarray:
        is_regression = target.name in BASELINES and BASELINES[target.name].is_regression
        return (self._regress if is_regression else self._classify)(self._outcomes(target, n_rows))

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

    @cached_property
    def _discounted(self) -> tuple[np.ndarray, np.ndarray]:
        """A regressor's shrunk forecast, and the scores of one that learnt its later forecasts."""
        y = self._moves
        forecast, mean = self._regress(y)[: len(y)], y.mean(axis=0)
        of_half = cache(lambda start, stop: self._regress(y, slice(start, stop)))
        usual = np.quantile(forecast, [0.002, 0.998], axis=0)  # the policy's guard against outliers
        share = max(
            reliability(lambda rows: of_half(rows.start, rows.stop), y),
            reliability(lambda rows: of_half(rows.start, rows.stop).clip(*usual), y),
        )
        return mean + share * (forecast - mean), self._regress(discounted(forecast))

    def _by_discounted_rule(self, epsilon: float, wait: int, held: int) -> np.ndarray:
        """Trade with the band that earns most on the shrunk forecast."""
        forecast, scores = self._discounted
        _, band = best_band(scores[: len(forecast)], forecast, epsilon, wait)
        return with_band(scores[self.n_train :], band, held, wait)

    def classifier_of(
        self, target: Any, margin: float | str, labeler: OptimalTradeLabeler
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
        if functions := (AUTO_LABELS | STEADY_BARRIER).get(name):
            ours[name] = self.classifier_of(functions, "auto", labeler)
        if name in ours:
            return ours[name].fit(self.X[: self.n_train]).predict(self.X[self.n_train :], held)
        if name == "discounted":
            return self._by_discounted_rule(epsilon, wait, held)
        if name == "buy and hold":
            return np.ones(len(self.X) - self.n_train, np.int64)
        return self._tuned(name, epsilon, wait, held)
