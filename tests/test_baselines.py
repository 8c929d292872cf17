"""The usual labels, against plain loops."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
import skops.io
from scipy.stats import linregress
from sklearn.base import clone

from skoptlabel.baselines import FixedHorizon, TrendScanning, TripleBarrier
from tests.markets import as_long, walk

ALL = [FixedHorizon(3), TripleBarrier(5, 0.7, 20), TrendScanning(2, 6)]


def plain_fixed_horizon(prices, horizon):
    return [
        math.log(prices[row + horizon] / price) if row + horizon < len(prices) else math.nan
        for row, price in enumerate(prices)
    ]


def plain_volatility(prices, span):
    returns = np.diff(np.log(prices))
    if len(returns) < 2:
        return math.nan
    weights = (1 - 2 / (span + 1)) ** np.arange(len(returns))[::-1]
    return math.sqrt(np.cov(returns, aweights=weights))


def plain_triple_barrier(prices, horizon, width, span):
    outcomes = []
    for row, price in enumerate(prices):
        barrier = width * math.sqrt(horizon) * plain_volatility(prices[: row + 1], span)
        path = [math.log(later / price) for later in prices[row + 1 : row + 1 + horizon]]
        ends = [move for move in path if abs(move) > barrier] + path[horizon - 1 :]
        outcomes.append(ends[0] if ends and not math.isnan(barrier) else math.nan)
    return outcomes


def plain_trend_scanning(prices, min_horizon, max_horizon):
    outcomes = [math.nan] * len(prices)
    for row in range(len(prices) - max_horizon):
        lines = [
            linregress(range(horizon + 1), np.log(prices[row : row + horizon + 1]))
            for horizon in range(min_horizon, max_horizon + 1)
        ]
        outcomes[row] = max((line.slope / line.stderr for line in lines), key=abs)
    return outcomes


@pytest.mark.seeds(24)
def test_each_equals_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    prices = walk([40, 25, 6, 1][seed % 4], seed=seed, move=rng.choice([1e-4, 0.05]))["A"]
    horizon, shortest = int(rng.integers(1, 9)), int(rng.integers(2, 6))
    for kind, plain, parameters in (
        (FixedHorizon, plain_fixed_horizon, [horizon]),
        (TripleBarrier, plain_triple_barrier, [horizon, rng.uniform(0.3, 2), rng.uniform(2, 50)]),
        (TrendScanning, plain_trend_scanning, [shortest, shortest + horizon - 1]),
    ):
        expected = pd.Series(plain(prices.tolist(), *parameters), prices.index, name="A")
        pd.testing.assert_series_equal(kind(*parameters)(prices), expected, rtol=1e-5, atol=1e-12)
        pd.testing.assert_series_equal(kind(*parameters, weighted=False)(prices), np.sign(expected))


@pytest.mark.parametrize("baseline", ALL, ids=repr)
def test_a_known_outcome_does_not_change_with_later_prices(baseline):
    prices = walk(40_000, dated=False)["A"]  # more than one block of rows
    early = baseline(prices[:33_000]).dropna()
    assert len(early) > 32_990
    pd.testing.assert_series_equal(baseline(prices)[early.index], early)
    np.testing.assert_allclose(baseline(prices[31_000:])[1000:], baseline(prices)[32_000:])


@pytest.mark.parametrize("baseline", ALL, ids=repr)
def test_missing_prices_are_passed_over(baseline):
    prices = walk(60)["A"].mask(np.arange(60) % 7 == 0)
    expected = baseline(prices.dropna()).reindex(prices.index)
    pd.testing.assert_series_equal(baseline(prices), expected)
    pd.testing.assert_series_equal(baseline(prices.astype("Float64")), expected)
    np.testing.assert_array_equal(baseline(prices.tolist()), expected)
    assert baseline(prices * np.nan).isna().all()
    assert baseline(prices[:0]).empty


@pytest.mark.parametrize("baseline", ALL, ids=repr)
def test_a_flat_price_has_no_sign(baseline):
    assert set(baseline([7.1] * 30).dropna()) == {0}


def test_a_straight_line_has_a_finite_t_value():
    outcomes = TrendScanning()(100 * 0.99 ** np.arange(50)).dropna()
    assert outcomes.between(-1e7, -1e5).all()


@pytest.mark.parametrize("baseline", ALL, ids=repr)
def test_several_assets_are_labelled_through_pandas(baseline):
    wide = walk(50, "AB")
    long = as_long(wide).set_index(["Date", "symbol"]).sort_index()["close"]
    found = long.groupby("symbol").transform(baseline).unstack()
    np.testing.assert_array_equal(found, wide.apply(baseline))
    for mixed in (long, long.sort_index(level="symbol"), wide["A"][::-1]):
        with pytest.raises(ValueError, match="one asset, oldest first"):
            baseline(mixed)
    with pytest.raises(ValueError, match="one column of prices"):
        baseline(wide)
    with pytest.raises(ValueError, match="not returns"):
        baseline(wide["A"].pct_change())


@pytest.mark.parametrize(
    ("baseline", "name"),
    [
        (FixedHorizon(0), "horizon"),
        (FixedHorizon("5D"), "horizon"),
        (FixedHorizon(2, weighted="no"), "weighted"),
        (TripleBarrier(2.5), "horizon"),
        (TripleBarrier(5, width=0), "width"),
        (TripleBarrier(5, span=1), "span"),
        (TrendScanning(1), "min_horizon"),
        (TrendScanning(30), "max_horizon"),
    ],
)
def test_bad_parameters_are_named(baseline, name):
    with pytest.raises((TypeError, ValueError), match=f"^{name} must be"):
        baseline(walk(50)["A"])


@pytest.mark.parametrize("baseline", ALL, ids=repr)
def test_they_can_be_cloned_and_stored(baseline):
    prices, data = walk(50)["A"], skops.io.dumps(baseline)
    name = f"skoptlabel.baselines.{type(baseline).__name__}"
    copies = clone(baseline), pickle.loads(pickle.dumps(baseline)), skops.io.loads(data, [name])
    for copy in copies:
        pd.testing.assert_series_equal(copy(prices), baseline(prices))
