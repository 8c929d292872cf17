"""The ways to hold the best few of a panel. Arrays are (rows, assets), NaN without a quote.

All get the same features and learners, and every order is filled a row later. Those that forecast
a return take it less the mean of its row, as the policy does.
"""

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numba
import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skoptlabel import OptimalTradeClassifier, OptimalTradeLabeler, OptimalTradePolicy
from study.contenders import LEARNERS
from study.rules import bands, discounted

NAMES = ("policy", "auto", "discounted", "band, tuned", "dropout, tuned", "Qlib's rule")
HORIZONS = (1, 5, 20)
DELAY = 1
LONGEST_GAP = 10  # as in the policy
QLIB_PACE = 0.1  # its LightGBM benchmark drops 5 of 50 a day
PACES = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5)


@numba.njit
def _in_short_gaps(scores: np.ndarray, held: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The held assets that keep their places without a quote, as they do in the policy."""
    gaps[:] = np.where(np.isnan(scores), gaps + 1, 0)
    return held & (gaps > 0) & (gaps <= LONGEST_GAP)


@numba.njit
def with_band(scores: np.ndarray, band: float, held: np.ndarray, n_places: int) -> np.ndarray:
    """The best scores, after adding the band to what is held and taking it from the rest."""
    labels, gaps = np.zeros(scores.shape, np.bool_), np.zeros(len(held), np.int64)
    for row in range(len(scores)):
        worth = np.nan_to_num(scores[row] + np.where(held, band, -band), nan=-np.inf)
        worth[_in_short_gaps(scores[row], held, gaps)] = np.inf
        for asset in np.argpartition(-worth, n_places)[:n_places]:
            labels[row, asset] = worth[asset] > -np.inf
        held = labels[row]
    return labels


@numba.njit
def with_dropout(
    scores: np.ndarray, pace: float, held: np.ndarray, n_places: int, due: float = 0.0
) -> np.ndarray:
    """Qlib's top-k dropout. Of those held and the best `n_drop` others, the held ones among the
    last `n_drop` are sold, and the best others fill the places.

    `n_drop` averages `pace` times the places, so a small book drops one only every few rows.
    `due` is the part of a drop that is owed at the start.
    """
    labels, gaps = np.zeros(scores.shape, np.bool_), np.zeros(len(held), np.int64)
    for row in range(len(scores)):
        due += pace * n_places
        n_drop = int(due + 1e-9)
        due -= n_drop
        labels[row] = _in_short_gaps(scores[row], held, gaps)
        ranked = np.argsort(-np.nan_to_num(scores[row], nan=-np.inf))
        ranked = ranked[~np.isnan(scores[row][ranked])]
        is_held = held[ranked]
        others = ranked[~is_held][: n_drop + n_places - is_held.sum() - labels[row].sum()]
        pool = ranked[is_held | (np.cumsum(~is_held) <= len(others))]
        labels[row, ranked[is_held]] = True
        labels[row, pool[max(len(pool) - n_drop, 0) :]] = False
        labels[row, others[: n_places - labels[row].sum()]] = True
        held = labels[row]
    return labels


def quick_return(labels: np.ndarray, returns: np.ndarray, epsilon: float) -> float:
    """For tuning. The results come from `OptimalTradeLabeler.replay`."""
    n_legs = np.count_nonzero(np.diff(labels, axis=0, prepend=False))
    return float(np.nansum(returns[labels]) - epsilon * n_legs)


def account(epsilon: float, n_places: int) -> OptimalTradeLabeler:
    return OptimalTradeLabeler(epsilon, per_asset=True, max_positions=n_places, delay=DELAY)


class PanelContest:
    """One split of prices and (rows, assets, features). Fits are shared between costs."""

    def __init__(
        self, prices: pd.DataFrame, features: np.ndarray, n_train: int, n_places: int, learner: str
    ) -> None:
        self.prices, self.features, self.n_train = prices, features, n_train
        self.n_places, self.n_tune = n_places, int(0.7 * n_train)
        self.regressor, self.classifier = LEARNERS[learner]
        self.quoted, self.nothing = prices.notna().to_numpy(), np.zeros(prices.shape[1], bool)
        self.forecast = cache(self._forecast)

    def _targets(self, horizon: int, n_rows: int) -> np.ndarray:
        """For the first rows, from no price after them."""
        known = self.prices[:n_rows]
        returns = (known.shift(-DELAY - horizon) / known.shift(-DELAY) - 1).where(known.notna())
        return returns.sub(returns.mean(axis=1), axis=0).to_numpy()

    def _regress(self, y: np.ndarray, start: int = 0, stop: int | None = None) -> np.ndarray:
        """From a fit to the first rows, a forecast for those from `start` to `stop`."""
        known, rows = ~np.isnan(y), slice(start, stop)
        model = self.regressor().fit(self.features[: len(y)][known], y[known])
        scores = np.full(self.quoted[rows].shape, np.nan)
        scores[self.quoted[rows]] = model.predict(self.features[rows][self.quoted[rows]])
        return scores

    def _forecast(self, horizon: int, tuning: bool) -> np.ndarray:
        if tuning:
            return self._regress(self._targets(horizon, self.n_tune), self.n_tune, self.n_train)
        return self._regress(self._targets(horizon, self.n_train))

    def _tuned(
        self, rule: Any, settings: Callable[[int], Any], epsilon: float, held: np.ndarray
    ) -> np.ndarray:
        returns = self._targets(1, self.n_train)[self.n_tune :]

        def earned(choice: tuple[int, Any]) -> float:
            labels = rule(self.forecast(choice[0], True), choice[1], self.nothing, self.n_places)
            return quick_return(labels, returns, epsilon)

        horizon, setting = max(((h, s) for h in HORIZONS for s in settings(h)), key=earned)
        return rule(self.forecast(horizon, False)[self.n_train :], setting, held, self.n_places)

    @cached_property
    def _later_forecasts(self) -> tuple[np.ndarray, np.ndarray]:
        """The shrunk forecast of the training rows; and for all rows, the discounted later ones."""
        y = self._targets(1, self.n_train)
        forecast = self.forecast(1, False)
        half = self.n_train // 2
        agreement = swings = 0.0
        for start, stop in ((0, half), (half, self.n_train)):
            seen = y.copy()
            seen[start:stop] = np.nan
            found = self._regress(seen, start, stop)
            found -= np.nanmean(found)
            agreement = agreement + np.nansum(found * y[start:stop])
            swings = swings + np.nansum(found**2)
        share = 1 / (1 + max(swings / agreement - 1, 0) / 2) if agreement > 0 else 0.0
        known = forecast[: self.n_train]
        later = self._regress(np.where(np.isnan(y), np.nan, discounted(np.nan_to_num(known))))
        return share * known, later

    def _discounted(self, epsilon: float, held: np.ndarray) -> np.ndarray:
        shrunk, scores = self._later_forecasts
        known = scores[: self.n_train]

        def earned(band: float) -> float:
            return quick_return(
                with_band(known, band, self.nothing, self.n_places), shrunk, epsilon
            )

        band = max(np.nanstd(known) * np.append(bands(24), [8, 100]), key=earned)
        return with_band(scores[self.n_train :], band, held, self.n_places)

    def _ours(self, name: str, epsilon: float, held: np.ndarray) -> np.ndarray:
        names = [f"f{i}" for i in range(self.features.shape[2])]
        fields = {field: 0 * self.prices + self.features[:, :, i] for i, field in enumerate(names)}
        X = pd.concat({"close": self.prices} | fields, axis=1)
        select = FunctionTransformer(lambda table: table[names].to_numpy())
        labeler = account(epsilon, self.n_places)
        model: Any = OptimalTradePolicy(make_pipeline(select, self.regressor()), labeler)
        if name == "auto":
            steps = make_pipeline(select, self.classifier())
            model = OptimalTradeClassifier(steps, labeler, target="advantage", margin="auto")
        return model.fit(X[: self.n_train]).predict(X[self.n_train :], held.astype(int)) > 0

    def holdings(self, name: str, epsilon: float, held: np.ndarray) -> np.ndarray:
        """A contender's labels for the rows after the training rows."""
        if name in ("policy", "auto"):
            return self._ours(name, epsilon, held)
        if name == "discounted":
            return self._discounted(epsilon, held)
        if name == "band, tuned":
            return self._tuned(
                with_band, lambda h: np.nanstd(self.forecast(h, True)) * bands(8), epsilon, held
            )
        if name == "dropout, tuned":
            return self._tuned(with_dropout, lambda _: PACES, epsilon, held)
        scores = self.forecast(1, False)[self.n_train :]
        return with_dropout(scores, QLIB_PACE, held, self.n_places)
