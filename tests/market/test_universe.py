"""An asset is held only while it is a member."""

import io
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skoptlabel import (
    OptimalTradeClassifier,
    OptimalTradeLabeler,
    OptimalTradePolicy,
    TrailingReturns,
    make_trading_scorer,
    sweep,
    walk_forward,
)
from skoptlabel.cli import main
from tests.learning.models import LeastSquares, Spy, logistic
from tests.markets import walk
from tests.reference_capped import PotMarket

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def spells(prices, seed=0, change=0.15):
    flips = np.random.default_rng([seed, 2]).random(prices.shape) < change
    return pd.DataFrame(flips.cumsum(axis=0) % 2 == 0, prices.index, prices.columns)


def wide(prices, members, **fields):
    return pd.concat({"close": prices, "member": members, **fields}, axis=1)


def long(X, drop_unquoted_outsiders=True):
    table = X.stack(future_stack=True).rename_axis(["Date", "symbol"])
    is_kept = table["close"].notna() | table["member"] | (not drop_unquoted_outsiders)
    return table[is_kept]


def labeler(**parameters):
    return OptimalTradeLabeler(**{"per_asset": True, "universe": "member"} | parameters)


@pytest.mark.seeds(36)
def test_the_labels_equal_a_linear_programmes(seed):
    rng = np.random.default_rng(seed)
    prices = walk(24, "ABCD", seed, move=0.03, dated=False)
    prices.index = np.cumsum(rng.choice([1, 9], 24, p=[0.9, 0.1]))
    prices = prices.mask(rng.random(prices.shape) < rng.choice([0, 0.2]))
    members, costs = spells(prices, seed), 0 * prices.fillna(0) + rng.uniform(0, 0.02, (24, 4))
    cap, shorts = [None, 1, 2][seed % 3], bool(rng.random() < 0.4)
    market = {"delay": int(rng.integers(3)), "max_gap": [None, 5][rng.integers(2)]}
    market["trade_at"] = None if rng.random() < 0.7 else prices.index[::2].tolist()
    at_exits = prices.ffill()
    reference = PotMarket(
        prices, prices * (1 - costs), prices * (1 + costs), cap or 4,
        shorts=shorts, carry=0, members=members, **market,
    )  # fmt: skip
    is_forced = reference.outside.copy()
    is_forced[list(reference.breaks)] = True
    reference.bids = np.where(is_forced, at_exits * (1 - costs), reference.bids)
    if cap is None:  # a delisted asset may be kept, as it takes no place
        reference.ends = [24] * 4

    solver = labeler(epsilon="cost", max_positions=cap, allow_short=shorts, **market)
    X = wide(prices, members, cost=costs)
    solution = solver.solve(X)
    labels = solution.labels.to_numpy()
    assert not labels[~members].any()
    assert reference.value(labels) == pytest.approx(reference.linear_programme(), abs=1e-9)
    np.testing.assert_allclose(solver.replay(X, labels).account, solution.account, atol=1e-9)
    if cap is None:
        gained = (solution.log_wealth.iloc[-1] - np.log(100_000)).sum()
        assert gained == pytest.approx(reference.value(labels))
    in_rows = solver.solve(long(X, drop_unquoted_outsiders=False))
    np.testing.assert_allclose(in_rows.account, solution.account, atol=1e-9)


@pytest.mark.seeds(20)
def test_a_row_outside_ends_the_wait(seed):
    """Against every sequence of labels whose trades are D apart, within each spell as a member."""
    prices, wait, cost = walk(10, seed=seed, move=0.03), 2 + seed % 4, 0.002
    members = spells(prices, seed, change=0.3)
    is_member, moves = members["A"].to_numpy(), np.diff(np.log(prices["A"]))

    def earned(labels):
        steps = np.diff(labels, prepend=0)
        free_trades = np.flatnonzero(is_member & (steps != 0))
        in_same_spell = np.diff(np.cumsum(~is_member)[free_trades]) == 0
        if labels[~is_member].any() or (np.diff(free_trades)[in_same_spell] < wait).any():
            return -np.inf
        costs = np.sum(steps > 0) * np.log1p(cost) - np.sum(steps < 0) * np.log1p(-cost)
        return labels[:-1] @ moves - costs

    best = max(map(earned, np.array(list(itertools.product((0, 1), repeat=10)))))
    found = labeler(epsilon=cost, D=wait).fit_transform(wide(prices, members))
    assert earned(found.to_numpy().ravel()) == pytest.approx(best)


@pytest.mark.parametrize("cap", [None, 2])
@pytest.mark.parametrize("delay", [0, 2])
def test_a_time_without_a_row_is_outside(cap, delay):
    prices = walk(120, "ABCD", move=0.02)
    members = spells(prices, change=0.08)
    members["A"] = True
    X, solver = wide(prices.where(members), members), labeler(max_positions=cap, delay=delay)
    rows = long(X)
    assert rows["member"].all()
    solution = pickle.loads(pickle.dumps(solver.solve(rows)))
    expected = solver.solve(X)
    np.testing.assert_allclose(solution.account, expected.account, atol=1e-9)
    by_row = expected.labels.set_axis(prices.columns, axis=1).stack().reindex(rows.index)
    np.testing.assert_array_equal(solution.labels["label"], by_row)


@pytest.mark.parametrize("cap", [None, 1])
def test_a_leaver_does_not_earn_the_move_while_it_was_out(cap):
    prices = pd.DataFrame({"A": [100, 106, np.nan, np.nan, 160, 161], "B": 100.0})
    X = wide(prices, prices.notna())
    always = np.column_stack([np.ones(6, int), np.zeros(6, int)])
    solution = labeler(epsilon=0, max_positions=cap, initial_cash=100).replay(X, always)
    assert solution.labels["label_A"].tolist() == [1, 1, 0, 0, 1, 1]
    assert solution.wealth.iloc[-1, 0] == pytest.approx(106 * 161 / 160)
    np.testing.assert_allclose(solution.account["benchmark"], [0, 0.03, 0, 0, 0, 1 / 320])


@pytest.mark.parametrize("cap", [None, 1])
def test_a_sale_at_an_old_quote_that_dodges_a_loss_is_reported(cap):
    prices = pd.DataFrame({"A": [100, 101, np.nan, 70, 70, 70], "B": 100.0})
    members = pd.DataFrame({"A": [1, 1, 0, 0, 0, 0], "B": 1})
    with pytest.warns(UserWarning, match="universe sells 'A' at row 1"):
        labeler(max_positions=cap).replay(wide(prices, members), members * [1, 0])


@pytest.mark.seeds(60)
def test_the_best_few_can_hold_a_leaver_until_its_sale(seed):
    """Against every sequence of labels, as the account follows it. All the rest of it is cash."""
    rng, n_rows = np.random.default_rng(seed), 9
    prices = walk(n_rows, "AB", seed, move=0.03).assign(A=100.0)
    prices["B"] *= 1.02 ** np.arange(n_rows)
    prices.iloc[(n_member_rows := rng.integers(2, 6)) :, 1] = np.nan
    costs = pd.DataFrame(rng.uniform(0, 0.02, prices.shape), prices.index, prices.columns)
    X = wide(prices, prices.notna(), cost=costs)
    X = long(X) if seed % 2 else X
    solver = labeler(
        epsilon="cost" if seed % 3 else 0.002,
        price_columns="close",
        max_positions=1,
        carry=rng.choice([0, 0.003]),
        delay=int(rng.integers(2)),
        trade_at=prices.index[:: rng.choice([1, 3, 6])],
    )

    def wealth(of_b):
        labels = np.zeros((n_rows, 2), int)
        labels[:n_member_rows, 1] = of_b
        labels = labels[prices.notna()] if seed % 2 else labels
        return solver.replay(X, labels).wealth.iloc[-1, 0]

    best = max(map(wealth, itertools.product((0, 1), repeat=n_member_rows)))
    assert solver.solve(X).wealth.iloc[-1, 0] == pytest.approx(best, rel=1e-12)


def test_a_leaver_is_sold_at_its_last_quote_where_it_can_be():
    prices = pd.DataFrame({"A": 100.0, "B": [100, 110, 121, 133.1, *[np.nan] * 6]})
    X = wide(prices, prices.notna())
    for trade_at, expected in ((None, [1, 1, 1, 0, 0]), ([0, 5], [1, 1, 1, 1, 0])):
        found = labeler(max_positions=1, trade_at=trade_at).fit_transform(X)
        assert found["label_B"][:5].tolist() == expected


def test_the_benchmark_averages_the_members_of_the_row_before():
    prices = walk(60, "ABCD")
    members = spells(prices)
    expected = prices.pct_change().where(members.shift(fill_value=False)).mean(axis=1).fillna(0)
    for X in (wide(prices, members), long(wide(prices, members))):
        np.testing.assert_allclose(labeler().solve(X).account["benchmark"], expected, atol=1e-15)


@pytest.mark.parametrize(
    "parameters",
    [{"K": 4}, {"D": 4}, {"K": 5, "D": 3, "allow_short": True}, {"beta": 200}],
    ids=str,
)
def test_leaving_is_a_break_of_that_asset(parameters):
    prices = walk(60, "AB", move=0.02, dated=False)
    members = pd.DataFrame(True, prices.index, prices.columns)
    members.loc[[20, 41], "B"] = False
    found = labeler(**parameters).solve(wide(prices, members))
    times = prices.index + 10 * (prices.index > 20) + 10 * (prices.index > 41)
    broken = OptimalTradeLabeler(max_gap=5, **parameters).solve(prices[["B"]].set_axis(times))
    np.testing.assert_array_equal(found.labels["label_B"], broken.labels["label"])
    alone = OptimalTradeLabeler(**parameters).fit_transform(prices[["A"]])
    np.testing.assert_array_equal(found.labels["label_A"], alone["label"])


def test_a_foreign_asset_leaves_too():
    prices = walk(30, ["A", "rate"], move=0.02, dated=False)
    market = {"fx": {"USD": "rate"}, "currencies": {"A": "USD"}, "per_asset": True}
    X = prices.assign(member=prices.index != 12)
    found = labeler(**market).solve(X)
    times = prices.index + 10 * (prices.index > 12)
    broken = OptimalTradeLabeler(max_gap=5, **market).solve(prices.set_axis(times))
    np.testing.assert_allclose(found.wealth, broken.wealth)
    np.testing.assert_allclose(found.advantage, broken.advantage)


@pytest.mark.parametrize("form", [lambda X: X, long], ids=["wide", "long"])
@pytest.mark.seeds(3)
def test_what_is_final_stays_so(form, seed):
    prices = walk(18, "ABC", seed, move=0.02)
    members = spells(prices, seed, 0.25).assign(A=True)
    X = wide(prices.assign(C=prices["C"].where(members["C"])), members)
    solver = labeler(epsilon=0.008, delay=seed % 2, allow_short=seed == 2)
    whole = solver.solve(form(X))
    for cut in X.index[3:]:
        night = solver.solve(form(X[:cut]))
        for view, dates in (("labels", "settled_at"), ("advantage", "advantage_settled_at")):
            rows = getattr(night, view).index
            is_final = (getattr(whole, dates).loc[rows] <= cut) | getattr(night, dates).notna()
            np.testing.assert_allclose(
                getattr(night, view)[is_final], getattr(whole, view).loc[rows][is_final], atol=1e-12
            )
    assert whole.settled_at.notna().mean(axis=None) > 0.6
    assert whole.advantage_settled_at.notna().mean(axis=None) > 0.4


def models(cap):
    market = labeler(epsilon=0.0002, max_positions=cap, delay=1)
    steps = make_pipeline(TrailingReturns((1, 3)), logistic(C=1e4))
    return [
        OptimalTradePolicy(make_pipeline(TrailingReturns((1, 3)), LeastSquares()), market),
        OptimalTradeClassifier(steps, market),
        OptimalTradeClassifier(steps, market, target="advantage", margin=0.01),
    ]


@pytest.mark.parametrize("form", [lambda X: X, long], ids=["wide", "long"])
@pytest.mark.parametrize("cap", [None, 2])
@pytest.mark.parametrize("kind", range(3))
def test_models_keep_to_the_members_without_hindsight(form, cap, kind):
    prices = walk(160, "ABCD").rolling(3, min_periods=1).mean()
    members = spells(prices, change=0.06).assign(A=True)
    prices["D"] = prices["D"].where(members["D"])
    X, model = wide(prices, members), models(cap)[kind]
    track = walk_forward(model, form(X), 2)
    is_member = form(X)["member"].loc[track.labels.index].to_numpy(bool)
    assert track.labels.to_numpy().any()

    model.fit(form(X[:100]))
    held = model.predict(form(X[100:]), history=form(X[:100]))
    assert held.any()
    assert not held[~form(X[100:])["member"].to_numpy(bool)].any()
    assert not track.labels.to_numpy().reshape(is_member.shape)[~is_member].any()
    assert np.isfinite(make_trading_scorer()(model, form(X[100:])))

    by_day = model.predict(form(X[100:101]), history=form(X[:100]))
    for day in range(101, 125):
        today = model.predict(form(X[day : day + 1]), holding=by_day, history=form(X[:day]))
        by_day = np.concatenate([by_day, today])
    np.testing.assert_array_equal(by_day, held[: len(by_day)])

    members.iloc[140:, 1:3] = ~members.iloc[140:, 1:3]
    other = walk_forward(clone(model), form(wide(prices, members)), 2)
    until = prices.index[139]
    pd.testing.assert_frame_equal(other.account[:until], track.account[:until])


def test_other_rows_are_not_learnt_but_features_see_them():
    prices = walk(80, "AB")
    X = long(wide(prices, spells(prices)))
    model = OptimalTradeClassifier(make_pipeline(TrailingReturns((1,)), Spy()), labeler()).fit(X)
    learnt = X["member"] & (X.index.get_level_values(0) < prices.index[-1])
    expected = prices.pct_change().fillna(0).stack()[learnt.to_numpy(bool)]
    np.testing.assert_allclose(model.estimator_[-1].X_["return_1"], expected)


@pytest.mark.parametrize("dtype", [int, float, object, "boolean", str, "category"])
def test_any_type_serves_and_a_missing_value_is_false(dtype):
    X = walk(40).assign(member=np.arange(40) % 7 > 1)
    other = X.astype({"member": dtype})
    if dtype is not int:
        other["member"] = other["member"].where(X["member"] | (np.arange(40) % 7 == 1))
    fitted = labeler().fit(other)
    assert fitted.holdings_.tolist() == ["cash", "A"]
    pd.testing.assert_frame_equal(fitted.transform(other), labeler().fit_transform(X))


@pytest.mark.parametrize("value", [2, 0.5, "yes"])
def test_another_value_is_an_error_that_names_its_row(value):
    X = walk(9).assign(member=[1, 1, value, *[0] * 6])
    with pytest.raises(ValueError, match=f"'member' holds {value!r} at row 2021-01-06"):
        labeler().fit(X)


def test_mistakes():
    X = walk(9).assign(member=True)
    with pytest.raises(ValueError, match="Set per_asset=True"):
        labeler(per_asset=False).fit(X)
    with pytest.raises(ValueError, match="universe names 'index'"):
        labeler(universe="index").fit(X)
    with pytest.raises(TypeError, match="pass their name"):
        labeler(universe=X["member"]).fit(X)
    times = pd.date_range("2024", periods=300, freq="s")
    ticks = pd.DataFrame({"time": times, "symbol": list("ABC") * 100, "close": 1.0, "member": 1})
    with pytest.warns(UserWarning, match="has no row as false"):
        labeler().fit(ticks)


def test_a_sweep():
    prices = walk(50, "A")
    X = prices.assign(member=spells(prices)["A"] * 1)
    result = sweep(labeler(), X, {"epsilon": [0.001, 0.01]})
    np.testing.assert_array_equal(result.labels.iloc[:, [1]], labeler(epsilon=0.01).solve(X).labels)


@pytest.mark.parametrize("flags", ["", "--delay 1", "--max-positions 1"])
def test_the_command(flags, tmp_path, capsys):
    prices = walk(50, "ABC")
    members = spells(prices).assign(A=True)
    X = wide(prices.assign(C=prices["C"].where(members["C"])), members)
    long(X).to_csv(tmp_path / "in.csv")
    line = f"label {tmp_path / 'in.csv'} --per-asset --universe member {flags}"
    assert main(line.split()) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col=0)
    parameters = {"delay": int("delay" in flags), "max_positions": 1 if "max" in flags else None}
    np.testing.assert_array_equal(found, labeler(**parameters).fit_transform(X))
