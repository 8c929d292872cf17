"""The worth of a holding by the future alone."""

import itertools

import numpy as np
import pandas as pd
import pytest

from skoptlabel import OptimalTradeLabeler, sweep
from skoptlabel.engine.factors import factors_of
from skoptlabel.engine.passes import regret
from tests.markets import as_long, executed_case, walk
from tests.reference_execution import ExecutedMarket

pytestmark = pytest.mark.filterwarnings(
    "ignore:A bid above", "ignore:delay=", "ignore:max_gap puts", "ignore:X holds no quote"
)


def best_from(market, code, fill):
    """By brute force: the log final wealth from a unit of value in a holding after a trade."""
    position = (code, 1.0, 0.0) if market.is_asset(code) else (code, 0, 1.0)
    unit, position = market.value(position, fill), market.hold(position, fill)
    orders = [order for row, order in market.order_of.items() if row > fill]
    finals = [0.0]
    for codes in itertools.product(market.codes, repeat=len(orders)) if position else ():
        wealth = market.wealth(dict(zip(orders, codes, strict=True)), position, fill + 1)
        finals += wealth[-1:] if wealth else []
    with np.errstate(divide="ignore"):
        return np.log(max(finals) / unit)


@pytest.mark.seeds(60)
def test_advantage_equals_brute_force(seed):
    exact = {"K": None, "D": 1, "whole_shares": False, "beta": 0, "trade_at": None}
    X, parameters = executed_case(seed, 6, 2, seed % 2, **exact)
    market, found = (
        ExecutedMarket(X, **parameters),
        OptimalTradeLabeler(**parameters).solve(X).advantage,
    )
    assert list(found) == [f"{'short ' * (c < 0)}{market.names[abs(c)]}" for c in market.codes[1:]]
    for fill, order in market.order_of.items():
        in_cash = best_from(market, 0, fill)
        for code, value in zip(market.codes[1:], found.iloc[order], strict=True):
            if market.value((code, 1.0, 1.0), fill) > 0:  # it has had a quote
                assert value == pytest.approx(best_from(market, code, fill) - in_cash, abs=1e-12)
    assert (found.iloc[list(market.breaks)] == -np.inf).all(axis=None)
    assert not found.iloc[-1].any()


def test_one_asset_follows_the_recursion():
    X, epsilon = walk(300), 0.004
    returns, expected = np.diff(np.log(X["A"])), [0.0]
    for r in returns[::-1]:
        expected.append(r + np.clip(expected[-1], np.log(1 - epsilon), np.log(1 + epsilon)))
    found = OptimalTradeLabeler(epsilon, output="advantage").fit_transform(X)
    np.testing.assert_allclose(found["A"], expected[::-1], atol=1e-14)


@pytest.mark.parametrize("per_asset", [False, True])
def test_earlier_prices_do_not_matter_and_all_ways_agree(per_asset):
    X = walk(80, "AB")
    labeler = OptimalTradeLabeler(allow_short=True, per_asset=per_asset, output="advantage")
    found = labeler.fit_transform(X)
    assert list(found) == labeler.get_feature_names_out().tolist()
    other = pd.concat([walk(40, "AB", seed=5), X[40:]])
    pd.testing.assert_frame_equal(
        labeler.transform(other)[40:], found[40:], check_exact=True, check_freq=False
    )
    pd.testing.assert_frame_equal(labeler.solve(X).advantage, found)
    np.testing.assert_array_equal(sweep(labeler, X, {"D": [1]}).labels, found)
    if per_asset:
        np.testing.assert_array_equal(
            labeler.fit_transform(as_long(X))[80:], found[["B", "short B"]]
        )


def test_a_portfolio_refuses_what_regret_refuses():
    with pytest.raises(ValueError, match=r"advantage is exact only.*Set D=1"):
        OptimalTradeLabeler(D=2, output="advantage").fit_transform(walk(9, "AB"))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.seeds(20)
def test_the_pass_for_one_asset_equals_the_general_one(seed):
    X, parameters = executed_case(seed, 40, 1, 0, allow_short=False, whole_shares=False)
    factors = factors_of(OptimalTradeLabeler(**parameters).solve(X)._market.problem)
    expected = np.zeros(factors.growth.shape)
    regret._run_pass(np.zeros(2), factors.backwards(), False, expected)
    np.testing.assert_array_equal(regret.advantage(factors), expected)
