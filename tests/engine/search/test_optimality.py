"""The labels earn what brute force and the plain reference find."""

import numpy as np
import pandas as pd
import pytest

from skoptlabel import OptimalTradeLabeler
from tests import reference
from tests.markets import random_case, walk

# Some prices are made to jump, so that shorts are wiped out.
pytestmark = pytest.mark.filterwarnings("ignore:.* as by a split")


def check_trajectories(X, parameters, best):
    """Each trajectory obeys the rules, is the best given the earlier ones, and replays alike."""
    market, labeler = reference.Market(X, **parameters), OptimalTradeLabeler(**parameters)
    solution = labeler.solve(X)
    earlier = []
    for column in solution.labels:
        labels = solution.labels[column].tolist()
        assert labels[-1] == labels[-2]
        assert market.obeys(labels, market.rules(earlier))
        np.testing.assert_allclose(solution.wealth[column], market.wealth(labels), rtol=1e-10)
        assert solution.wealth[column].iloc[-1] == pytest.approx(best(market, earlier), rel=1e-10)
        earlier.append(labels)
    replayed = labeler.replay(X, solution.labels)
    pd.testing.assert_frame_equal(replayed.wealth, solution.wealth)
    pd.testing.assert_frame_equal(replayed.labels, solution.labels)


def check_diversified(seed, X, parameters, best):
    """As above with Q > 1; a refusal must come where the reference has no path either."""
    rng = np.random.default_rng(seed)
    parameters |= {
        "Q": int(rng.integers(2, min(X.shape[1] + 1, 3) + 1)),
        "synchronous": bool(rng.random() < 0.4),
        "diversify_at": ["always", "start", [2, len(X) - 1]][rng.integers(3)],
    }
    try:
        OptimalTradeLabeler(**parameters).solve(X)
    except ValueError as error:
        failed = int(str(error).removeprefix("No path for trajectory ").split()[0])
    else:
        return check_trajectories(X, parameters, best)
    cash = parameters["initial_cash"] / parameters["Q"] * failed
    fewer = OptimalTradeLabeler(**parameters | {"Q": failed, "initial_cash": cash})
    earlier = fewer.solve(X).labels.T.to_numpy().tolist()
    assert best(reference.Market(X, **parameters), earlier) is None


def shorts_and_carry(seed, X, parameters):
    """Turn both on, and let some prices double, which wipes shorts out."""
    rng = np.random.default_rng(seed)
    X.iloc[rng.integers(1, len(X)) :, -1] *= rng.choice([1, 1, 2.5])
    carry = [0.0, 0.01, {"long": 0.002, "short": 0.03}][rng.integers(3)]
    return parameters | {"allow_short": seed % 4 > 0, "carry": carry, "whole_shares": False}


@pytest.mark.seeds(200)
def test_equals_brute_force(seed):
    check_trajectories(*random_case(seed, 6, 2, 2), reference.Market.brute_force)


@pytest.mark.seeds(120)
def test_equals_reference_on_larger_markets(seed):
    check_trajectories(*random_case(seed, 40, 4, 2), reference.Market.best_wealth)


@pytest.mark.seeds(150)
def test_later_trajectories_equal_brute_force(seed):
    X, parameters = random_case(seed, 6, 3, 1, whole_shares=False)
    check_diversified(seed, X, parameters, reference.Market.brute_force)


@pytest.mark.seeds(80)
def test_later_trajectories_equal_reference(seed):
    X, parameters = random_case(seed, 30, 4, 2, whole_shares=False)
    check_diversified(seed, X, parameters, reference.Market.best_wealth)


@pytest.mark.seeds(40)
def test_later_trajectories_in_whole_shares_miss_by_share_rounding_at_most(seed):
    X = walk(7, "AB", seed, move=0.05, dated=False)
    parameters = {
        "Q": 2,
        "whole_shares": True,
        "beta": 5,
        "D": 1 + seed % 2,
        "initial_cash": 20_000,
    }
    market = reference.Market(X, **parameters)
    first, second = OptimalTradeLabeler(**parameters).solve(X).labels.T.to_numpy().tolist()
    assert market.obeys(second, market.rules([first]))
    assert 0 <= market.brute_force([first]) - market.wealth(second)[-1] < X.max(axis=None)


@pytest.mark.seeds(100)
@pytest.mark.filterwarnings("ignore:The short of")
def test_shorts_and_carry_equal_brute_force(seed):
    X, parameters = random_case(seed, 6, 2, 1)
    parameters = shorts_and_carry(seed, X, parameters)
    check_trajectories(X, parameters, reference.Market.brute_force)
    check_diversified(seed, X, parameters, reference.Market.brute_force)


@pytest.mark.seeds(50)
@pytest.mark.filterwarnings("ignore:The short of")
def test_shorts_and_carry_equal_reference(seed):
    X, parameters = random_case(seed, 30, 3, 1)
    parameters = shorts_and_carry(seed, X, parameters)
    check_trajectories(X, parameters, reference.Market.best_wealth)
    check_diversified(seed, X, parameters, reference.Market.best_wealth)


@pytest.mark.seeds(60)
def test_each_asset_alone_equals_brute_force(seed):
    X, parameters = random_case(seed, 7, 3, 1, whole_shares=False)
    if seed % 2:
        parameters = shorts_and_carry(seed, X, parameters)
    solution = OptimalTradeLabeler(per_asset=True, n_jobs=1 + seed % 2, **parameters).solve(X)
    for asset in parameters["currencies"]:
        market = reference.Market(X[[*parameters["fx"].values(), asset]], **parameters)
        market.codes = [code for code in market.codes if code == 0 or market.is_asset(code)]
        final = solution.wealth[f"label_{asset}"].iloc[-1]
        assert final == pytest.approx(market.brute_force(), rel=1e-10)


def test_the_reference_search_equals_brute_force():
    for seed in range(60):
        X, parameters = random_case(seed, 6, 2, 1)
        market = reference.Market(X, **parameters)
        wealth, labels = market.search()
        assert wealth == pytest.approx(market.brute_force(), rel=1e-12)
        assert market.wealth(labels)[-1] == wealth


def test_a_million_rows_at_no_cost_hold_whenever_the_price_rises():
    X = walk(1_000_000, dated=False)
    solution = OptimalTradeLabeler(epsilon=0).solve(X)
    moves = np.diff(np.log(X["A"]))
    np.testing.assert_array_equal(solution.labels["label"].iloc[:-1], moves > 0)
    expected = np.log(100_000) + moves.clip(min=0).sum()
    assert expected > 3900
    assert solution.log_wealth["label"].iloc[-1] == pytest.approx(expected, rel=1e-12)
    assert solution.wealth["label"].iloc[-1] == np.inf
    assert solution.summary()["gain_max"].iloc[0] < 1


def test_a_forced_loser_falls_below_float64_and_stays_right():
    X = walk(60_000, move=0.05, dated=False)
    solution = OptimalTradeLabeler(epsilon=0, Q=2, initial_cash=2).solve(X)
    moves = np.diff(np.log(X["A"]))
    np.testing.assert_array_equal(solution.labels["label_1"].iloc[:-1], moves < 0)
    assert solution.log_wealth["label_1"].iloc[-1] == pytest.approx(moves.clip(max=0).sum())
    assert moves.clip(max=0).sum() < -1000


@pytest.mark.parametrize("D", [1, 5])
def test_heavy_carry_for_many_rows_equals_a_falling_price(D):
    """The weight of a holding passes through many changes of unit here."""
    steps = np.random.default_rng(0).normal(0, 0.4, 700)
    net = pd.DataFrame({"A": np.exp(steps.cumsum())})
    gross = net.mul(0.8 ** -np.arange(700.0), axis=0)
    with_carry = OptimalTradeLabeler(carry=0.2, D=D).solve(gross)
    without = OptimalTradeLabeler(D=D).solve(net)
    pd.testing.assert_frame_equal(with_carry.labels, without.labels)
    np.testing.assert_allclose(with_carry.log_wealth, without.log_wealth, rtol=1e-10)


@pytest.mark.filterwarnings("ignore:The short of")
def test_a_short_after_a_wipe_out_is_unaffected():
    X = pd.DataFrame({"A": [100, 200, 100, 50]})
    labeler = OptimalTradeLabeler(epsilon=0, allow_short=True, initial_cash=1)
    solution = labeler.solve(X)
    assert solution.labels["label"].tolist() == [1, -1, -1, -1]
    assert solution.wealth["label"].tolist() == pytest.approx([1, 2, 3, 4.5])
    assert labeler.replay(X, [-1, 1, 0, 0]).wealth["label"].tolist() == [1, 0, 0, 0]


EVERY_SEARCH = [{}, {"whole_shares": True}, {"K": 3}, {"D": 2}, {"allow_short": True}]


@pytest.mark.parametrize("parameters", EVERY_SEARCH)
@pytest.mark.parametrize("n_assets", [1, 3])
def test_flat_prices_at_no_cost_never_trade(parameters, n_assets):
    X = np.tile([0.1, 3.3, 7.7][:n_assets], (50, 1))
    assert not OptimalTradeLabeler(epsilon=0, **parameters).fit_transform(X).any()


@pytest.mark.parametrize("parameters", EVERY_SEARCH)
def test_of_equal_moments_the_earlier_is_taken(parameters):
    X = pd.DataFrame({"A": [10, 10, 10, 12, 12, 12, 12]})
    labels = OptimalTradeLabeler(epsilon=0, **parameters).fit_transform(X)["label"]
    assert labels.tolist() == [1, 1, 1, 0, 0, 0, 0]


@pytest.mark.parametrize("parameters", EVERY_SEARCH)
def test_equal_assets_go_to_the_lower_code(parameters):
    X = walk(40).assign(B=lambda frame: frame["A"])
    labels = OptimalTradeLabeler(**parameters).fit_transform(X)["label"]
    assert labels.abs().max() == 1


def test_cash_for_exactly_one_share_buys_it():
    labeler = OptimalTradeLabeler(epsilon=0.1, whole_shares=True, initial_cash=110)
    assert labeler.solve([[100], [200]]).wealth.iloc[-1, 0] == pytest.approx(200)
