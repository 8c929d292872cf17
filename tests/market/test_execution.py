"""Delays, breaks, spreads and costs by row, against brute force."""

import numpy as np
import pandas as pd
import pytest

from skoptlabel import OptimalTradeLabeler
from tests.markets import as_long, executed_case, walk
from tests.reference_execution import ExecutedMarket

pytestmark = pytest.mark.filterwarnings(
    "ignore:A bid above",
    "ignore:delay=",
    "ignore:max_gap puts",
    "ignore:X holds no quote",
    "ignore:initial_cash",
)

EXACT = {"K": None, "D": 1, "whole_shares": False, "beta": 0}


def check_optimal(X, parameters):
    market, labeler = ExecutedMarket(X, **parameters), OptimalTradeLabeler(**parameters)
    solution, earlier = labeler.solve(X), []
    for column in solution.labels:
        labels = solution.labels[column].tolist()
        assert labels == market.completed({t: labels[t] for t in market.order_of.values()})
        assert market.obeys(labels, earlier)
        np.testing.assert_allclose(solution.wealth[column], market.wealth(labels), rtol=1e-10)
        best = market.brute_force(earlier)
        assert solution.wealth[column].iloc[-1] == pytest.approx(best, rel=1e-10)
        earlier.append(labels)
    replayed = labeler.replay(X, labeler.fit_transform(X))
    pd.testing.assert_frame_equal(replayed.wealth, solution.wealth)
    pd.testing.assert_frame_equal(replayed.labels, solution.labels)


@pytest.mark.seeds(150)
@pytest.mark.filterwarnings("ignore:The short of")
def test_a_portfolio_equals_brute_force(seed):
    check_optimal(*executed_case(seed, 6, 2, seed % 3))


@pytest.mark.seeds(150)
@pytest.mark.filterwarnings("ignore:The short of")
def test_one_asset_equals_brute_force(seed):
    check_optimal(*executed_case(seed, 9, 1, 0, **(EXACT if seed % 4 == 0 else {})))


@pytest.mark.seeds(120)
def test_later_trajectories_equal_brute_force(seed):
    X, parameters = executed_case(seed, 7, 2, seed % 2, whole_shares=False, allow_short=False)
    where = ["always", "start", X.index[[2, -1]].tolist()][seed % 3]
    parameters |= {"Q": 2, "synchronous": seed % 5 < 2, "diversify_at": where}
    try:
        OptimalTradeLabeler(**parameters).solve(X)
    except ValueError:
        alone = parameters | {"Q": 1, "initial_cash": parameters["initial_cash"] / 2}
        first = OptimalTradeLabeler(**alone).fit_transform(X)["label"].tolist()
        assert ExecutedMarket(X, **parameters).brute_force([first]) is None
    else:
        check_optimal(X, parameters)


def alone(X, parameters, asset, own=None):
    market = ExecutedMarket(X, own, **parameters)
    code = market.names.index(asset)
    market.codes = [0, code, -code][: 2 + parameters.get("allow_short", False)]
    return market


@pytest.mark.seeds(60)
def test_each_asset_alone_equals_brute_force(seed):
    X, parameters = executed_case(seed, 8, 3, seed % 2, whole_shares=False, per_asset=True)
    wealth = OptimalTradeLabeler(**parameters).solve(X).wealth.iloc[-1]
    for asset in parameters["currencies"]:
        best = alone(X, parameters, asset).brute_force()
        assert wealth[f"label_{asset}"] == pytest.approx(best, rel=1e-10)


def long_case(seed, **fixed):
    """A long table in which each symbol lacks some rows; the same as a wide one; and their rows."""
    rng = np.random.default_rng(seed)
    X, parameters = executed_case(seed, 10, 3, seed % 2, whole_shares=False, **fixed)
    tickers = [*parameters["fx"].values(), *parameters["currencies"]]
    parts, own = [], {}
    for name in tickers:
        own[name] = sorted({*np.flatnonzero(rng.random(len(X)) < 0.7).tolist(), 4})
        if name in X:
            X[f"{name}_b"] = X[f"{name}_a"] = X.pop(name)
        X.loc[X.index.delete(own[name]), [f"{name}_b", f"{name}_a"]] = np.nan
        part = X.assign(symbol=name, bid=X[f"{name}_b"], ask=X[f"{name}_a"]).iloc[own[name]]
        parts.append(part[["symbol", "bid", "ask", *X.filter(like="cost")]])
    parts.append(pd.DataFrame({"symbol": "other", "bid": 1.0, "ask": 1.0}, X.index))
    long = pd.concat(parts).rename_axis("time").reset_index().sample(frac=1, random_state=seed)
    pairs = {name: (f"{name}_b", f"{name}_a") for name in tickers}
    if parameters["fx"] and parameters["epsilon"] == "cost":
        parameters["epsilon"] = 0.004  # in a long table, an exchange has the cost of the rate's row
    return long, X, own, parameters | {"bid_ask": pairs}


@pytest.mark.seeds(120)
@pytest.mark.filterwarnings("ignore:The short of")
def test_the_symbols_of_a_long_table_equal_brute_force(seed):
    long, X, own, parameters = long_case(seed, per_asset=True)
    labeler = OptimalTradeLabeler(**parameters | {"bid_ask": None})
    solution = labeler.solve(long)
    for asset in parameters["currencies"]:
        costs = X.filter(like="cost")
        if costs.iloc[own[asset]].isna().any(axis=None) and parameters["max_gap"]:
            continue  # the reference would take the last cost from another symbol's row
        market = alone(X, parameters, asset, own[asset])
        total = solution.summary().loc[asset, "total_return"]
        assert (1 + total) * parameters["initial_cash"] == pytest.approx(market.brute_force())
        rows = long[long["symbol"] == asset].sort_values("time").index
        labels = dict(
            zip(own[asset], solution.labels.loc[rows, "label"] * market.codes[1], strict=True)
        )
        labels = market.completed(labels)
        assert market.obeys(labels, [])
        expected = np.array(market.wealth(labels))[own[asset]]
        np.testing.assert_allclose(solution.wealth.loc[rows, "label"], expected, rtol=1e-10)
    pd.testing.assert_frame_equal(labeler.replay(long, solution.labels).wealth, solution.wealth)


@pytest.mark.seeds(30)
def test_a_long_portfolio_equals_the_wide_one(seed):
    long, X, _, parameters = long_case(seed, epsilon=0.003)
    wide = OptimalTradeLabeler(**parameters).solve(X)
    found = OptimalTradeLabeler(**parameters | {"bid_ask": ("bid", "ask")}).solve(long)
    np.testing.assert_array_equal(found.wealth, wide.wealth)


@pytest.mark.seeds(60)
def test_regret_equals_brute_force(seed):
    X, parameters = executed_case(seed, 6, 2, seed % 2, **EXACT)
    market = ExecutedMarket(X, **parameters)
    best = np.full((len(X), len(market.codes)), -np.inf)
    for wealth, labels in market.all_paths():
        cells = range(len(X)), [market.codes.index(code) for code in labels]
        best[cells] = np.maximum(best[cells], np.log(wealth))
    expected = best.max() - best
    expected[market.stretches[-1][-1 - parameters["delay"] :]] = 0
    regret = OptimalTradeLabeler(**parameters).solve(X).regret
    np.testing.assert_allclose(regret, expected, atol=1e-12)


@pytest.mark.filterwarnings("ignore::skoptlabel.SuspectPricesWarning")
@pytest.mark.seeds(40)
def test_settled_at_is_sound_and_a_break_settles_all(seed):
    X, parameters = executed_case(seed, 14, 2, seed % 2, K=None, per_asset=seed % 3 == 0)
    labeler, rng = OptimalTradeLabeler(**parameters), np.random.default_rng(seed)
    solution = labeler.solve(X)
    settled = solution.settled_at.to_numpy(float, na_value=np.inf)
    is_quote = ~X.columns.str.contains("cost")
    tickers = pd.factorize(X.columns[is_quote].str.replace("_.", "", regex=True), sort=True)[0]
    for cut in range(len(X)):
        for _ in range(3):
            moves = np.exp(rng.normal(0, 0.3, (len(X), tickers.max() + 1)))
            values = X.to_numpy(copy=True)
            values[cut + 1 :, is_quote] *= moves[cut + 1 :, tickers]
            other = pd.DataFrame(values, X.index, X.columns)
            same = labeler.fit_transform(other).to_numpy() == solution.labels.to_numpy()
            assert same[settled <= X.index[cut]].all()
    for row in ExecutedMarket(X, **parameters).breaks:
        assert (settled[: row + 1] <= X.index[row + 1]).all()


@pytest.mark.seeds(40)
def test_a_replay_of_any_labels_holds_nothing_across_a_break(seed):
    free = {"trade_at": None, "epsilon": 0.002, "bid_ask": None, "beta": 0, "whole_shares": False}
    X, parameters = executed_case(seed, 20, 2, 1, max_gap=2, **free)
    X = X.filter(regex="^[^_]*$|_b").drop(columns="cost", errors="ignore").ffill().bfill().fillna(9)
    X = X.rename(columns=lambda name: name.removesuffix("_b"))
    market = ExecutedMarket(X, **parameters)
    labels = np.random.default_rng(seed).choice(market.codes, len(X))
    replayed = OptimalTradeLabeler(**parameters).replay(X, labels)
    np.testing.assert_allclose(replayed.wealth["label"], market.wealth(labels), rtol=1e-10)
    assert not replayed.labels["label"].iloc[list(market.breaks)].any()


@pytest.mark.parametrize("zone", ["America/New_York", "Europe/Berlin", "Australia/Sydney"])
@pytest.mark.parametrize("max_gap", ["3D", "72h"])
@pytest.mark.parametrize("is_long", [False, True])
def test_a_change_of_the_clocks_makes_no_break_of_a_weekend(zone, max_gap, is_long):
    X = walk(260, "AB").drop(pd.Timestamp("2021-07-05"))  # a long weekend, which is a break
    labeler = OptimalTradeLabeler(max_gap=max_gap, per_asset=True, output="advantage")

    def advantages(wide):
        return labeler.fit_transform(as_long(wide) if is_long else wide).to_numpy()

    found = advantages(X.tz_localize(zone))
    np.testing.assert_array_equal(found, advantages(X))
    assert np.isneginf(found).sum() == 2


@pytest.mark.parametrize(("step", "missing"), [("1D", "2024-11-04"), ("1h", "2024-11-03 05:00")])
def test_a_market_that_keeps_utc_has_the_same_breaks_in_any_zone(step, missing):
    times = pd.date_range("2024-03-01", "2024-11-10", freq=step, tz="UTC")
    X = walk(len(times), move=0.001).set_axis(times).drop(pd.Timestamp(missing, tz="UTC"))
    labeler = OptimalTradeLabeler(max_gap=step, output="advantage")
    found = labeler.fit_transform(X.tz_convert("America/New_York")).to_numpy()
    np.testing.assert_array_equal(found, labeler.fit_transform(X).to_numpy())
    assert np.isneginf(found).sum() == 1
