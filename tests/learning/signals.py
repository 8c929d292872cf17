"""Prices with a planted signal, models that see it, and a plain rule that trades on it."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn.base import is_regressor
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skoptlabel import OptimalTradeClassifier, OptimalTradeLabeler, OptimalTradePolicy
from tests.markets import momentum


def trending(n_rows, names="ABCD", seed=0, gaps=0.0):
    X = pd.concat({n: momentum(n_rows, 0.4, [seed, i])["A"] for i, n in enumerate(names)}, axis=1)
    is_gap = np.random.default_rng(seed).random(X.shape) < gaps
    return X.mask(is_gap & (np.arange(n_rows) > 0)[:, None])


def _persistent(rng, shape, persistence):
    return lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], rng.normal(size=shape), axis=0)


def prices_of(moves):
    """Here `moves[t]` leads from row t to the next."""
    return 100 * np.exp(moves.cumsum(axis=0) - moves)


def with_signals(n_rows, seed, persistences=(0.95,), sizes=(0.0015,)):
    """A table whose signals are visible, and its true expected returns."""
    rng = np.random.default_rng(seed)
    signals = np.column_stack([_persistent(rng, n_rows, p) for p in persistences])
    expected = signals @ sizes
    close = prices_of(expected + rng.normal(0, 0.01, n_rows))
    return pd.DataFrame(signals).add_prefix("s").assign(close=close), expected


DAYS = pd.bdate_range("2010", periods=2000)


def long_panel(n_days, n_symbols, seed, size=0.001):
    """A long table with a slow signal, and its expected returns as (days, symbols)."""
    rng = np.random.default_rng(seed)
    signal = _persistent(rng, (100 + n_days, n_symbols), 0.98)[100:]
    columns = {
        "date": DAYS[:n_days].repeat(n_symbols),
        "symbol": np.tile(np.arange(n_symbols), n_days),
        "close": prices_of(size * signal + rng.normal(0, 0.01, signal.shape)).ravel(),
        "s0": signal.ravel(),
    }
    return pd.DataFrame(columns), size * signal


def on_signals(target="advantage", final=None, **labeler):
    """A classifier with an automatic margin; or a policy, if `final` is a regressor."""
    select = FunctionTransformer(lambda X: X.filter(regex=r"^s\d"))
    labeler = OptimalTradeLabeler(price_columns=["close"], **labeler)
    steps = make_pipeline(select, LogisticRegression() if final is None else final)
    if is_regressor(steps):
        return OptimalTradePolicy(steps, labeler)
    return OptimalTradeClassifier(steps, labeler, target=target, margin="auto")


def plain_walk(scores, band, wait=1):
    held, free_from, codes = 0, 0, []
    for row, score in enumerate(scores.tolist()):
        if row >= free_from and (score < -band if held else score > band):
            held, free_from = 1 - held, row + wait
        codes.append(held)
    return np.array(codes)


def earned(codes, expected, cost):
    return (codes * expected).sum() - cost * np.abs(np.diff(codes, axis=0, prepend=0)).sum()


def best_band(expected, cost, wait, scores=None):
    """What the best band on the scores earns. By default they are the expected returns."""
    scores = expected if scores is None else scores
    bands = scores.std() * np.geomspace(0.05, 3, 15)
    return max(earned(plain_walk(scores, band, wait), expected, cost) for band in bands)
