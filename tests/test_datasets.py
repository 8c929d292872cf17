"""The simulated prices have what their parameters say."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import linregress

from skoptlabel import OptimalTradeLabeler
from skoptlabel.datasets import make_prices


@pytest.mark.parametrize(("signal", "half_life"), [(0.1, 10), (0, 10), (-0.5, 2)])
def test_the_signal_and_the_returns(signal, half_life):
    X = make_prices(100_000, signal=signal, half_life=half_life, volatility=0.02, random_state=0)
    feature, moves = X["signal"], np.log(X["close"]).diff().shift(-1) / 0.02
    assert feature.var() == pytest.approx(1, abs=0.05)
    assert feature.autocorr(half_life) == pytest.approx(0.5, abs=0.03)
    assert linregress(feature[:-1], moves[:-1]).slope == pytest.approx(signal, abs=0.01)
    noise = moves - signal * feature
    assert (noise.mean(), noise.std()) == pytest.approx((0, 1), abs=0.01)
    assert max(abs(noise.corr(feature.shift(lag))) for lag in (-1, 0, 1)) < 0.01


def test_the_assets_of_a_panel_are_independent_and_alike_from_the_first_row():
    X = make_prices(3, 4000, half_life=50, random_state=0)
    assert X.index.names == ["date", "symbol"]
    assert X.index.is_monotonic_increasing
    np.testing.assert_allclose(X["signal"].groupby("date").var(), 1, atol=0.1)
    np.testing.assert_allclose(np.log(X["close"]).unstack().diff()[1:].std(axis=1), 0.01, rtol=0.05)


@pytest.mark.parametrize(("n_assets", "holdings"), [(1, ["close"]), (2, ["S0", "S1"])])
def test_the_labeler_takes_the_close_alone(n_assets, holdings):
    labeler = OptimalTradeLabeler().fit(make_prices(300, n_assets, random_state=0))
    assert labeler.holdings_[1:].tolist() == holdings


@pytest.mark.parametrize("state", [int, np.random.default_rng, np.random.RandomState])
def test_a_seed_repeats_the_prices(state):
    first, again, other = (make_prices(20, random_state=state(seed)) for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert not first.equals(other)


@pytest.mark.parametrize(
    "bad",
    [{"n_rows": 0}, {"n_assets": 1.5}, {"signal": np.nan}, {"half_life": 0}, {"volatility": -1}],
)
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match=f"^{next(iter(bad))} must be"):
        make_prices(**bad)


def test_prices_that_overflow_are_refused():
    with pytest.raises(ValueError, match="Lower volatility"):
        make_prices(volatility=100, random_state=0)
