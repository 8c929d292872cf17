"""The advantage of one asset under D, K, beta, Q and whole shares."""

import itertools

import numpy as np
import pandas as pd
import pytest

from skoptlabel import Fees, OptimalTradeLabeler
from skoptlabel.engine.passes import one_asset
from tests.markets import as_long, executed_case, walk
from tests.reference import trade_rows
from tests.reference_capped import PotMarket
from tests.reference_execution import ExecutedMarket

pytestmark = pytest.mark.filterwarnings(
    "ignore:A bid above",
    "ignore:delay=",
    "ignore:max_gap puts",
    "ignore:X holds no quote",
    "ignore:universe takes",
    "ignore::skoptlabel.SuspectPricesWarning",
)


def advantage(X, **parameters):
    return OptimalTradeLabeler(**parameters, output="advantage").fit_transform(X)


def keeps_the_wait(trades, breaks, wait):
    """`trades` are (row of the order, row of the fill). A forced sale ends every wait."""
    return all(
        later - order >= wait or any(fill <= row <= later_fill for row in breaks)
        for (order, fill), (later, later_fill) in itertools.pairwise(trades)
    )


def every_path(market, wait, held=0, after=None):
    """(log return, trades) of each way on, for one who has just traded into `held` at `after`."""
    breaks = market.breaks | set(np.flatnonzero(market.outside[:, 0]))
    first = 0 if after is None else after + 1
    rows = range(first, market.n_rows - 1)
    start = [] if after is None else [(after, after)]
    paths = [(market.growth(after, 0, held) if held else 0.0, held, start)]
    for row in rows:
        paths = [
            (total + step, new, trades + [(row, row)] * (new != old))
            for total, old, trades in paths
            for new in (0, *market.sides)
            if (step := market.step(row, [old], [new])) > -np.inf
        ]
    return [
        (total, len(trades) - len(start))
        for total, _, trades in paths
        if keeps_the_wait(trades, breaks, wait)
    ]


def least_penalty(paths, cap):
    """Each path with too many trades must be matched by one that keeps to the cap."""
    best = {n: max(total for total, own in paths if own == n) for n in {n for _, n in paths}}
    few = [n for n in best if n <= cap]
    penalties = (min((best[n] - best[m]) / (n - m) for m in few) for n in best if n > cap)
    return max([0.0, *penalties])


@pytest.mark.seeds(150)
def test_it_equals_brute_force(seed):
    rng, shorts = np.random.default_rng(seed), seed % 3 == 0
    n_rows = 8 if shorts else 11
    mids = walk(n_rows, "A", seed, move=0.04, dated=False)
    if seed % 15 == 0:
        mids.iloc[4:] *= 2.2  # which wipes a short out
    mids.index = pd.Index(np.cumsum(rng.choice([1, 9], n_rows, p=[0.88, 0.12])), name="time")
    mids[:-1] = mids[:-1].mask(rng.random((n_rows - 1, 1)) < rng.choice([0, 0.2]))
    half, (buy, sell) = rng.uniform(0, 0.01, mids.shape), rng.choice([0, 0.002, 0.02], 2)
    members = (mids.fillna(1) > 0) & (rng.random(mids.shape) > rng.choice([0, 0.15]))
    terms = {
        "carry": rng.choice([0, 0.004]),
        "delay": int(rng.choice([0, 0, 1, 2])),
        "max_gap": 5 if rng.random() < 0.5 else None,
        "trade_at": mids.index[rng.random(n_rows) < 0.7].tolist() if rng.random() < 0.3 else None,
    }
    wait, beta = int(rng.choice([1, 2, 3, 4, 20])), rng.choice([0, 500])
    cap = int(rng.integers(4)) if rng.random() < 0.5 else None

    bids, asks, share = mids * (1 - half), mids * (1 + half), beta / 100_000
    net_bids, net_asks = bids * (1 - sell - share), asks * (1 + buy) / (1 - share)
    market = PotMarket(mids, net_bids, net_asks, 1, shorts=shorts, members=members, **terms)
    is_forced = market.outside.copy()
    is_forced[list(market.breaks)] = True
    market.bids = np.where(is_forced, net_bids.ffill(), market.bids)
    penalty = 0.0 if cap is None else least_penalty(every_path(market, wait), cap)

    def best(held, fill):
        paths = every_path(market, wait, held, fill)
        return max((total - penalty * n for total, n in paths), default=-np.inf)

    X = pd.concat({"bid": bids, "ask": asks, "member": members}, axis=1)
    limits = {"epsilon": Fees(buy, sell), "beta": beta, "K": cap, "D": wait, "allow_short": shorts}
    found = advantage(X, per_asset=True, universe="member", **limits, **terms)
    for fill, order in market.order_of.items():
        if market.outside[fill, 0]:
            assert (found.iloc[order] == -np.inf).all()
        elif market.prices[fill, 0] > 0:
            expected = [best(side, fill) - best(0, fill) for side in market.sides]
            np.testing.assert_allclose(found.iloc[order], expected, atol=1e-12)


@pytest.mark.seeds(40)
def test_the_wait_of_a_foreign_asset_with_rows_of_its_own_equals_brute_force(seed):
    rng, wait = np.random.default_rng(seed), 2 + seed % 3
    prices = walk(8, ["A", "Z", "rate"], seed, move=0.04, dated=False)
    prices.index = pd.Index(np.cumsum(rng.choice([1, 9], 8, p=[0.9, 0.1])), name="time")
    own = [row for row in range(8) if row in (0, 7) or rng.random() < 0.8]
    prices.loc[prices.index.delete(own), "A"] = np.nan
    prices.loc[prices.index[1:][rng.random(7) < 0.15], "rate"] = np.nan
    terms = {
        "epsilon": 0.003,
        "fx": {"USD": "rate"},
        "currencies": {"A": "USD"},
        "delay": seed % 2,
        "max_gap": 5,
        "allow_short": seed % 4 < 2,
        "carry": 0.002,
    }
    market = ExecutedMarket(prices[["A", "rate"]], own=own, **terms)
    codes = [code for code in market.codes if code != 1]  # the currency itself cannot be held

    def best(code, fill):
        position = (code, 1.0, 0.0) if code else (0, 0, 1.0)
        unit, later = market.value(position, fill), [r for r in market.order_of if r > fill]
        finals = []
        for choice in itertools.product(codes, repeat=len(later)):
            trades, held = [(market.order_of[fill], fill)], code
            by_fill = dict(zip(later, choice, strict=True)) | dict.fromkeys(market.breaks, 0)
            for row in sorted(row for row in by_fill if row > fill):
                trades += [(market.order_of.get(row, row), row)] * (by_fill[row] != held)
                held = by_fill[row]
            if keeps_the_wait(trades, market.breaks, wait):
                orders = {market.order_of[row]: by_fill[row] for row in later}
                finals += (market.wealth(orders, market.hold(position, fill), fill + 1) or [])[-1:]
        return np.log(max(finals) / unit)

    X = prices.rename_axis(columns="symbol").stack().dropna().rename("close")
    keys = {"time_column": "time", "symbol_column": "symbol", "per_asset": True}
    found = advantage(X.to_frame(), D=wait, **keys, **terms).xs("A", level="symbol")
    for fill, order in market.order_of.items():
        expected = [best(code, fill) - best(0, fill) for code in codes[1:]]
        np.testing.assert_allclose(found.loc[prices.index[order]], expected, atol=1e-12)


@pytest.mark.parametrize("wait", [2, 7, 64, 65, 400])
def test_a_wait_follows_the_recursion_across_blocks(wait, monkeypatch):
    monkeypatch.setattr(one_asset, "ROWS_AT_ONCE", 50)
    X, buy, sell = walk(300), np.log(1.004), -np.log(0.996)
    logs, held, in_cash, expected = np.log(X["A"].to_numpy()), *np.zeros((3, 300))
    for row in range(298, -1, -1):
        free = min(row + wait, 299)
        bought, sold = logs[free] - logs[row] + held[free], in_cash[free]
        expected[row] = bought - sold
        held[row] = max(logs[row + 1] - logs[row] + held[row + 1], sold - sell)
        in_cash[row] = max(in_cash[row + 1], bought - buy)
    np.testing.assert_allclose(advantage(X, epsilon=0.004, D=wait)["A"], expected, atol=1e-13)


@pytest.mark.parametrize("wait", [1, 5])
@pytest.mark.parametrize("cap", [0, 1, 10, 51, 200])
def test_a_cap_is_the_least_further_cost_at_which_the_labels_keep_to_it(cap, wait):
    X = walk(2000, seed=cap, move=0.004)

    def costs(penalty):
        return Fees(1.001 * np.exp(penalty) - 1, 1 - 0.999 * np.exp(-penalty))

    low, high = 0.0, 0.69
    for _ in range(45):
        penalty = (low + high) / 2
        labels = OptimalTradeLabeler(costs(penalty), D=wait).fit_transform(X)["label"]
        low, high = (penalty, high) if len(trade_rows(labels)) > cap else (low, penalty)
    expected = advantage(X, epsilon=costs(high), D=wait)
    np.testing.assert_allclose(advantage(X, K=cap, D=wait), expected, atol=1e-9)


@pytest.mark.parametrize("shorts", [False, True])
@pytest.mark.parametrize("cap", [0, 3, 40])
def test_a_cap_on_prices_that_repeat(cap, shorts):
    """Every number of trades ties at one penalty, so no trade is worth its while there."""
    X = pd.DataFrame({"A": np.tile([100.0, 101.0], 100)})
    found = advantage(X, epsilon=0, K=cap, allow_short=shorts)["A"]
    assert np.abs(found).max() <= 2 * np.log(1.01) + 1e-12
    assert (found[:-1:2] > 0).all()


def test_the_settings_that_change_nothing():
    X = walk(200)
    for settings in ({"Q": 2}, {"whole_shares": True}, {"K": 200}):
        pd.testing.assert_frame_equal(advantage(X, **settings), advantage(X), atol=1e-14)
    halves = advantage(X, beta=100, Q=2, initial_cash=20_000)
    pd.testing.assert_frame_equal(halves, advantage(X, beta=100, initial_cash=10_000))


def test_per_asset_gives_each_its_own_penalty():
    X, limits = walk(150, "ABC"), {"K": 6, "D": 3, "beta": 40, "allow_short": True, "delay": 1}
    expected = pd.concat([advantage(X[[name]], **limits) for name in X], axis=1)
    pd.testing.assert_frame_equal(advantage(X, per_asset=True, **limits), expected)
    long = advantage(as_long(X), per_asset=True, **limits)
    np.testing.assert_array_equal(long[300:], expected[["C", "short C"]])


@pytest.mark.seeds(30)
def test_what_is_dated_does_not_change(seed):
    per_asset = seed % 2 == 0
    X, parameters = executed_case(seed, 20, 1 + per_asset, per_asset, per_asset=per_asset)
    parameters |= {"trade_at": None, "K": None, "Q": 1 + (not per_asset and seed % 3 == 0)}
    labeler = OptimalTradeLabeler(**parameters | {"diversify_at": [X.index[0]]})
    whole = labeler.solve(X)
    for n_rows in range(3, 20):
        night = labeler.solve(X[:n_rows])
        is_final = night.advantage_settled_at.notna() | (
            whole.advantage_settled_at[:n_rows] <= X.index[n_rows - 1]
        ).fillna(False)
        is_final = is_final.to_numpy(bool)
        early, late = night.advantage.to_numpy(), whole.advantage.to_numpy()[:n_rows]
        np.testing.assert_allclose(early[is_final], late[is_final], atol=1e-12)


def test_which_settings_are_dated():
    X = walk(200)

    def dated(**parameters):
        return OptimalTradeLabeler(**parameters).solve(X).advantage_settled_at["A"].notna().mean()

    assert min(dated(beta=50), dated(Q=2), dated(whole_shares=True), dated(D=3, max_gap="2D")) > 0.9
    assert dated(D=3) == dated(K=500) == dated(K=5, max_gap="2D") == 0
