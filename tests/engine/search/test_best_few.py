"""`max_positions` against brute force, a linear programme and a plain account."""

import numpy as np
import pandas as pd
import pytest

from skoptlabel import Fees, OptimalTradeLabeler
from skoptlabel._utils.progress import listening
from skoptlabel.engine.search import best_few
from tests.markets import as_long, walk
from tests.reference_capped import PotMarket

pytestmark = pytest.mark.filterwarnings(
    "ignore:delay=",
    "ignore:max_gap",
    "ignore:.*their quotes ended",
    "ignore::skoptlabel.SuspectPricesWarning",
)


def drawn(seed, n_rows, n_assets):
    """A table, its labeler, and the reference."""
    rng = np.random.default_rng(seed)
    mids = walk(
        n_rows, [f"A{i:02}" for i in range(n_assets)], seed, rng.choice([0.01, 0.04]), False
    )
    mids = np.ceil(mids / 2) if seed % 4 == 0 else mids  # a tick makes ties
    if seed % 11 == 0:
        mids.iloc[n_rows // 2 :, 0] *= 2.2  # which wipes a short out
    mids = mids.mask(rng.random(mids.shape) < rng.choice([0, 0.15]))
    for asset in np.flatnonzero(rng.random(n_assets) < 0.4)[1:]:
        row = rng.integers(1, n_rows)
        mids.iloc[slice(row) if asset % 2 else slice(row, None), asset] = np.nan
    mids.index = pd.Index(np.cumsum(rng.choice([1, 9], n_rows, p=[0.9, 0.1])), name="time")
    shorts, cap = bool(rng.random() < 0.5), int(rng.integers(1, n_assets // 2 + 2))
    if shorts and rng.random() < 0.5:
        cap = {"long": cap, "short": int(rng.integers(1, n_assets))} if seed % 5 else {"short": cap}
    market = {
        "carry": rng.choice([0, 0.002]),
        "delay": int(rng.choice([0, 0, 1, 2])),
        "max_gap": 5 if rng.random() < 0.4 else None,
        "trade_at": mids.index[rng.random(n_rows) < 0.7].tolist() if rng.random() < 0.3 else None,
    }
    fields, buy, sell = {"close": mids}, *rng.choice([0, 0.002, 0.02], 2)
    bids, asks, epsilon = mids, mids, Fees(buy, sell)
    if rng.random() < 0.3:
        half = rng.uniform(0, 0.01, mids.shape)
        bids, asks = mids * (1 - half), mids * (1 + half)
        fields = {"bid": bids, "ask": asks}
    breaks = (np.diff(mids.index, append=0) > (market["max_gap"] or np.inf))[:, np.newaxis]
    bids = bids.mask(np.broadcast_to(breaks, mids.shape), bids.ffill())
    if rng.random() < 0.3:
        buy = pd.DataFrame(rng.uniform(0, 0.02, mids.shape), mids.index, mids.columns)
        buy = sell = buy.mask((rng.random(mids.shape) < 0.1) & ~breaks)
        fields["cost"], epsilon = buy, "cost"
    labeler = OptimalTradeLabeler(
        epsilon, per_asset=True, max_positions=cap, allow_short=shorts, **market
    )
    reference = PotMarket(mids, bids * (1 - sell), asks * (1 + buy), cap, shorts=shorts, **market)
    return pd.concat(fields, axis=1), labeler, reference


@pytest.mark.seeds(250)
def test_it_equals_brute_force(seed):
    X, labeler, reference = drawn(seed, 9, 3)
    labels = labeler.fit_transform(X).to_numpy()
    assert reference.value(labels) == pytest.approx(reference.brute_force(), abs=1e-9)


@pytest.mark.seeds(60)
def test_it_equals_a_linear_programme(seed):
    X, labeler, reference = drawn(seed, 70, 10)
    solution = labeler.solve(X)
    labels = solution.labels.to_numpy()
    assert reference.value(labels) == pytest.approx(reference.linear_programme(), abs=1e-8)
    pd.testing.assert_frame_equal(labeler.replay(X, labels).labels, solution.labels)


@pytest.mark.seeds(80)
def test_the_account_equals_a_plain_loop(seed):
    X, labeler, reference = drawn(seed, 60, 6)
    rng, fee = np.random.default_rng(seed), 30 * (seed % 2)
    labels = rng.choice([0, *reference.sides], (20, 6)).repeat(3, axis=0)
    solution = labeler.set_params(beta=fee).replay(X, labels)
    np.testing.assert_allclose(solution.wealth["label"], reference.wealth(labels, 1e5, fee))
    account, trades = solution.account, solution.trades
    assert (account["cost"] * account["wealth"]).sum() == pytest.approx(trades["cost"].sum())
    assert len(trades) == solution.summary()["n_trades"].item() > 0


@pytest.mark.seeds(60)
def test_a_long_table(seed):
    X, labeler, _ = drawn(seed, 40, 5)
    full = X.stack(future_stack=True).rename_axis(["time", "symbol"]).reset_index()
    kept = full.iloc[:, 2].notna() | (full["symbol"] == "A00") | (full["time"] == X.index[0])
    for table in [full] + [full[kept].sample(frac=1, random_state=0)] * ("cost" not in full):
        solution = labeler.solve(table)
        pd.testing.assert_frame_equal(
            labeler.replay(table, solution.labels).wealth, solution.wealth
        )
        if len(table) == len(full) or not labeler.delay:  # an order needs a row to stand on
            wide = labeler.solve(X)
            expected = wide.labels.set_axis(X.columns.unique(1), axis=1).stack(future_stack=True)
            keys = pd.MultiIndex.from_frame(table[["time", "symbol"]])
            np.testing.assert_array_equal(solution.labels["label"], expected[keys])
            np.testing.assert_allclose(solution.wealth, wide.wealth)


@pytest.mark.parametrize("parameters", [{}, {"allow_short": True, "delay": 1}, {"epsilon": 0}])
def test_a_cap_that_never_binds(parameters):
    X = np.ceil(walk(200, "ABCDE"))
    expected = OptimalTradeLabeler(per_asset=True, **parameters).fit_transform(X)
    found = OptimalTradeLabeler(per_asset=True, max_positions=5, **parameters).fit_transform(X)
    pd.testing.assert_frame_equal(found, expected)


def test_ties():
    X = pd.DataFrame({"A": [1.0, 1, 2, 2, 2], "B": [1.0, 1, 2, 2, 2], "C": 1.0})
    for n_jobs in (1, 2):
        labeler = OptimalTradeLabeler(0, per_asset=True, max_positions=1, n_jobs=n_jobs)
        assert labeler.fit_transform(X).T.to_numpy().tolist() == [[1] * 5, [0] * 5, [0] * 5]


def test_a_hedge_that_is_cheaper_than_a_sale_states_its_bound(monkeypatch):
    monkeypatch.setattr(best_few, "_MOST_BRANCH_CELLS", 0)
    rng, X = np.random.default_rng(0), walk(200, "ABC", dated=False)
    table = X.assign(sell=np.where(rng.random(200) < 0.1, 0.0, 0.2))
    cap = {"long": 2, "short": 2}
    labeler = OptimalTradeLabeler(
        Fees(0, "sell"), per_asset=True, allow_short=True, max_positions=cap
    )
    with pytest.warns(UserWarning, match="may be up to") as caught:
        labels = labeler.fit_transform(table).to_numpy()
    bids, market = X.mul(1 - table["sell"], axis=0), dict.fromkeys(("max_gap", "trade_at"))
    reference = PotMarket(X, bids, X, cap, shorts=True, carry=0, delay=0, **market)
    bound = float(str(caught[0].message).split("up to ")[1].split()[0])
    assert 0 <= reference.brute_force() - reference.value(labels) <= 1.01 * bound


def test_ctrl_c_reaches_it():
    def stop(done, total):
        if total == 5 * 300 and done > 300:
            raise KeyboardInterrupt

    with listening(stop), pytest.raises(KeyboardInterrupt):
        OptimalTradeLabeler(per_asset=True, max_positions=5).solve(as_long(walk(300, range(20))))
