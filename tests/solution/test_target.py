"""``output="target"``, and the end of a symbol's life."""

import warnings
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMClassifier
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skoptlabel import (
    LeakageWarning,
    OptimalTradeClassifier,
    OptimalTradeLabeler,
    OptimalTradePolicy,
    SuspectPricesWarning,
    TrailingReturns,
    sweep,
)
from skoptlabel.task import Task
from tests.markets import as_long, executed_case, walk

DROPPED = "stop for more than 10 rows and then return.*Keep all rows.*universe"


def target(X, **parameters):
    return OptimalTradeLabeler(**parameters, output="target").fit_transform(X)


class Spy(DummyClassifier):
    def fit(self, X, y, sample_weight=None):
        self.seen_ = pd.DataFrame({"y": y, "weight": sample_weight}, X.index)
        return super().fit(X, y, sample_weight)


def test_a_worked_example():
    X = pd.DataFrame({"A": [np.nan, 100, 110, np.nan, 99, 100, np.nan]})
    sizes = np.array([0, np.log(1.1), -np.log(0.9), 0, -np.log(0.99), 0, 0])
    found = target(X, epsilon=0)
    assert found.dtypes.to_dict() == {"y": np.int32, "weight": np.float64}
    np.testing.assert_allclose(found["weight"], 3 * sizes / sizes.sum())
    assert found["y"][[1, 2, 4]].tolist() == [1, 0, 1]


def exact_advantages(ticks, wait):
    """Without costs: what the asset ends with, over what cash does. Fractions do not round."""
    last, free = len(ticks) - 1, {len(ticks) - 1: (Fraction(1), Fraction(1))}
    ratios = [Fraction(1)] * len(ticks)
    for row in reversed(range(last)):

        def kept_until(end, row=row):
            return free[end][0], free[end][1] * Fraction(ticks[end], ticks[row])

        traded, stayed = kept_until(min(row + wait, last)), kept_until(row + 1)
        free[row] = max(stayed[0], traded[1]), max(stayed[1], traded[0])
        ratios[row] = traded[1] / traded[0]
    return ratios


@pytest.mark.parametrize("wait", [1, 2, 5])
@pytest.mark.parametrize("levels", [[9998, 9999, 10_000, 10_001], [1, 10**8, 10**16, 7 * 10**8]])
def test_exact_ties_have_weight_0(wait, levels):
    """With the wide levels, the log wealth grows so large that its rounding passes 1e-12."""
    rng = np.random.default_rng(0)
    ticks = [levels[i] for i in rng.integers(4, size=1500).repeat(rng.integers(1, 4, 1500))]
    ratios = np.array(exact_advantages(ticks, wait))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SuspectPricesWarning)
        found = target(pd.DataFrame({"A": ticks}, dtype=float), epsilon=0, D=wait)
    assert (ratios == 1).sum() > 100
    np.testing.assert_array_equal(found["weight"] == 0, ratios == 1)
    np.testing.assert_array_equal(found["y"], ratios > 1)
    assert found["weight"][ratios != 1].mean() == pytest.approx(1)


@pytest.mark.parametrize("parameters", [{}, {"allow_short": True}, {"D": 2}, {"K": 1}], ids=str)
def test_a_price_that_comes_back_to_where_it_was_is_a_tie(parameters):
    """At this cost nothing trades, so the advantage is the move to the last price."""
    X = pd.DataFrame({"A": [100.01, 100.07, 99.93, 100.01, 100.03, 99.97, 100.11, 100.01]})
    weights = target(X, epsilon=0.01, **parameters).iloc[:, 1]
    assert (weights == 0).tolist() == (X["A"] == 100.01).tolist()


@pytest.mark.parametrize(
    ("X", "parameters", "names"),
    [
        (walk(9), {"Q": 2}, [""]),
        (walk(9), {"per_asset": True}, [""]),
        (walk(9), {"allow_short": True}, ["_A", "_short A"]),
        (walk(9, "AB"), {"K": 1, "Q": 2}, ["_A", "_B"]),
        (walk(9, "AB"), {"fx": {"USD": "B"}, "D": 2}, ["_USD", "_A"]),
        (walk(9, "AB"), {"per_asset": True, "max_positions": 1, "D": 2, "beta": 1}, ["_A", "_B"]),
        (as_long(walk(9, "AB")), {"per_asset": True}, [""]),
        (as_long(walk(9, "AB")), {"per_asset": True, "allow_short": True}, ["_long", "_short"]),
    ],
)
def test_the_columns(X, parameters, names):
    labeler = OptimalTradeLabeler(**parameters, output="target").fit(X)
    found = labeler.transform(X)
    assert list(found) == [part + name for name in names for part in ("y", "weight")]
    assert list(found) == labeler.get_feature_names_out().tolist()
    assert found.index.equals(X.index)


def test_an_array_and_its_names():
    X = walk(30, "AB")
    labeler = OptimalTradeLabeler(output="target", allow_short=True).fit(X.to_numpy())
    expected = target(X, allow_short=True)
    np.testing.assert_array_equal(labeler.transform(X.to_numpy()), expected)
    assert labeler.get_feature_names_out(["A", "B"]).tolist() == list(expected)


@pytest.mark.parametrize("X", [walk(1), walk(2), walk(9) * 0 + 5])
@pytest.mark.parametrize(
    "limits", [{}, {"K": 0}, {"D": 3}, {"per_asset": True, "max_positions": 1}]
)
def test_with_little_to_learn_it_is_still_finite(X, limits):
    weights = target(X, **limits)["weight"].tolist()
    assert weights == ([1, 0] if len(X) == 2 and "per_asset" not in limits else [0] * len(X))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.seeds(60)
def test_it_is_the_advantage_of_each_asset_alone_and_what_the_classifier_learns(seed):
    X, parameters = executed_case(seed, 60, 3, seed % 2, per_asset=seed % 3 == 0)
    parameters["Q"] = 2 if seed % 3 == 1 else 1
    found = target(X, **parameters)
    assert np.isfinite(found).all(axis=None)

    cash = parameters["initial_cash"] / parameters["Q"]
    alone = {"per_asset": True, "Q": 1, "initial_cash": cash, "output": "advantage"}
    advantages = OptimalTradeLabeler(**parameters | alone).fit_transform(X)
    for name, advantage in advantages.items():
        suffix = f"_{name}" if found.shape[1] > 2 else ""
        y, weight = found["y" + suffix], found["weight" + suffix]
        np.testing.assert_array_equal(y, advantage > 0)
        size = advantage[weight > 0].abs()
        np.testing.assert_allclose(weight[weight > 0], size / size.mean())
        assert not weight[-1 - parameters["delay"] :].any()

    labeler = OptimalTradeLabeler(**parameters)
    model = OptimalTradeClassifier(Spy(), labeler, target="advantage").fit(X)
    assert 2 * len(model.estimators_) == found.shape[1]
    for i, estimator in enumerate(model.estimators_):
        expected = found.iloc[:, 2 * i : 2 * i + 2].set_axis(["y", "weight"], axis=1)
        expected = expected[expected["weight"] > 0]
        if expected["y"].nunique() > 1:
            pd.testing.assert_frame_equal(estimator.seen_, expected, check_exact=True)


def fair_panel(seed, n_rows=260, n_symbols=60):
    """Fair games that list late and end early, with holidays and spells outside an index."""
    rng, shape = np.random.default_rng(seed), (n_rows, n_symbols)
    days = pd.bdate_range("2020", periods=n_rows, name="date")
    close = pd.DataFrame(100 * (1 + rng.normal(0, 0.01, shape)).cumprod(axis=0), days)
    born = rng.integers(-n_rows // 2, n_rows - 30, n_symbols)
    rows = np.arange(n_rows)[:, np.newaxis]
    is_listed = (rows >= born) & (rows < born.clip(0) + rng.integers(20, n_rows, n_symbols))
    is_listed &= rng.random(shape) > 0.02
    is_listed[:, :4] = True
    member = pd.DataFrame((rng.random(shape) < 0.01).cumsum(axis=0) % 3 < 2, days)
    fields = {"close": close.where(is_listed), "member": member}
    return pd.concat({k: v.add_prefix("S") for k, v in fields.items()}, axis=1)


def in_rows(wide):
    table = wide.stack(future_stack=True).rename_axis(["date", "symbol"]).reset_index()
    return table.dropna(ignore_index=True)


def random_settings(seed, days):
    rng = np.random.default_rng([seed, 5])
    cap = 5 if rng.random() < 0.5 else None
    # Where a sale is forced within days, its cost rightly tilts the classes, so it is kept small.
    max_gap, dearness = ("2D", 0.1) if rng.random() < 0.2 else (None, 1)
    shorts = bool(rng.random() < 0.3)
    # So does the penalty of K, for a forced sale or where a change of sides pays it only once.
    takes_k = not (cap or max_gap or shorts)
    return {
        "epsilon": dearness * rng.choice([0.001, 0.005]),
        "beta": dearness * rng.choice([0, 20]),
        "K": 12 if takes_k and rng.random() < 0.7 else None,
        "D": int(rng.choice([1, 1, 4])),
        "per_asset": True,
        "max_positions": cap,
        "universe": "member" if rng.random() < 0.5 else None,
        "price_columns": "close",
        "allow_short": shorts,
        "carry": rng.choice([0, 0.0001]),
        "delay": int(rng.choice([0, 1, 2])),
        "max_gap": max_gap,
        "trade_at": days[::5] if rng.random() < 0.4 else None,
    }


@pytest.mark.seeds(40)
def test_fair_games_give_balanced_classes_and_no_outsized_weight(seed):
    wide = fair_panel(seed)
    settings = random_settings(seed, wide.index)
    X = wide if seed % 4 == 0 else in_rows(wide).sample(frac=1, random_state=seed)
    found = target(X, **settings)
    y, weights = found.to_numpy()[:, ::2], found.to_numpy()[:, 1::2]
    assert weights[weights > 0].mean() == pytest.approx(1)
    assert weights.max() < 10
    assert 0.42 < (y * weights).sum() / weights.sum() < 0.58

    if X is not wide:
        X = X.sort_values("date")
        is_last = X.groupby("symbol").cumcount(ascending=False) <= settings["delay"]
        is_learnt = (found.filter(like="weight") > 0).any(axis=1)[X.index]
        assert not is_learnt[is_last].any()
        assert not (settings["universe"] and is_learnt[~X["member"]].any())
        assert is_learnt.mean() > 0.15

        model = OptimalTradeClassifier(Spy(), OptimalTradeLabeler(**settings), target="advantage")
        seen = model.fit(X).estimators_[0].seen_.sort_index()
        expected = found.iloc[:, :2][found.iloc[:, 1] > 0].sort_index()
        np.testing.assert_allclose(seen, expected)


@pytest.mark.seeds(8)
def test_under_a_cap_it_is_relative_to_the_mean_of_the_assets(seed):
    X, limits = walk(90, "ABCD", seed), {"D": 1 + seed % 4, "allow_short": seed % 2 == 1}
    relative = X.div((1 + X.pct_change().mean(axis=1).fillna(0)).cumprod(), axis=0)
    alone = OptimalTradeLabeler(beta=90, initial_cash=50_000, per_asset=True, **limits)
    advantages = alone.solve(as_long(relative)).advantage
    sizes = advantages.abs() / advantages.abs().where(advantages != 0).mean()

    limits |= {"beta": 90, "per_asset": True, "max_positions": 2}
    found = target(as_long(X), **limits)
    np.testing.assert_array_equal(found.iloc[:, ::2], advantages > 0)
    np.testing.assert_allclose(found.iloc[:, 1::2], sizes, atol=1e-9)
    by_asset = np.vstack(np.split(target(X, **limits).to_numpy(), 4, axis=1))
    np.testing.assert_allclose(by_asset, found, atol=1e-9)


@pytest.mark.seeds(6)
def test_short_lived_symbols_that_share_a_column_get_the_target_of_the_wide_table(seed):
    wide = fair_panel(seed, n_rows=200, n_symbols=30)
    wide["close"] = wide["close"].where(wide["close"].notna().cumsum() <= 25)
    wide = wide[wide["close"].notna().any(axis=1)]
    wide["member"] &= wide["close"].notna()
    settings = random_settings(seed, wide.index) | {"max_positions": 2, "K": None}
    X = in_rows(wide)
    assert Task.of(OptimalTradeLabeler(**settings).get_params(), X).market.cells.lanes
    by_time, found = target(wide, **settings), target(X, **settings)
    for symbol, rows in X.groupby("symbol"):
        weights = by_time.loc[rows["date"], f"weight_{symbol}"]
        np.testing.assert_allclose(found.iloc[rows.index, 1], weights, atol=1e-9)


@pytest.mark.parametrize(
    "settings", [{}, {"trade_at": walk(60).index[::5]}, {"universe": "member", "delay": 1}], ids=str
)
def test_under_a_cap_a_delisted_symbol_is_sold_at_its_last_quote(settings):
    prices = pd.DataFrame({"A": 100.0, "B": 50 * 1.02 ** np.arange(60)}, walk(60).index)
    prices.iloc[39:, 1] = np.nan
    X = as_long(prices).assign(member=True)
    found = target(X, epsilon=0.002, per_asset=True, max_positions=1, **settings)
    learnt = found[(X["symbol"] == "B") & (found["weight"] > 0)]
    assert len(learnt) == 38 - settings.get("delay", 0)
    assert learnt["y"].all()
    assert learnt["weight"].iloc[-3:].max() < 2 * learnt["weight"].median()


@pytest.mark.parametrize("form", [lambda X: X, in_rows], ids=["wide", "long"])
@pytest.mark.seeds(16)
def test_a_delisted_symbols_advantages_do_not_change_as_others_get_rows(seed, form):
    prices = walk(60, "AB", seed)
    prices.iloc[23:, 1] = np.nan
    X = pd.concat({"close": prices, "member": prices.notna()}, axis=1)
    settings = random_settings(seed, X.index) | {"max_positions": None, "carry": 0.0002}
    settings |= {"max_gap": "2D" if seed % 2 else None, "output": "advantage"}

    def of_b(n_rows):
        rows = form(X[:n_rows])
        found = OptimalTradeLabeler(**settings).fit_transform(rows)
        return found[rows["symbol"] == "B"] if "symbol" in rows else found.filter(like="B")[:23]

    for n_rows in (24, 26, 60):
        np.testing.assert_allclose(of_b(n_rows), of_b(23), atol=1e-15)


@pytest.mark.parametrize(
    "market", [{}, {"per_asset": True}, {"per_asset": True, "max_positions": 1}]
)
def test_the_policy_learns_no_loss_from_a_delisting(market):
    seen = []

    class Recorder(RegressorMixin, BaseEstimator):
        def fit(self, X, y):
            seen.append(np.abs(y).max())  # in standard deviations
            return self

        def predict(self, X):
            return np.random.default_rng(0).normal(size=len(X))

    X = walk(1200, "ABC")
    X.iloc[400:, 1] = np.nan
    labeler = OptimalTradeLabeler(carry=0.0005, trade_at=X.index[::5], delay=1, **market)
    OptimalTradePolicy(Recorder(), labeler).fit(X)
    assert 2 < max(seen) < 6


def screened():
    moves = np.random.default_rng(0).normal(0, 0.025, (400, 20))
    table = as_long(pd.DataFrame(6 * (1 + moves).cumprod(0), walk(400).index).add_prefix("S"))
    return table.assign(member=table["close"] >= 5)


@pytest.mark.parametrize("universe", [None, "member"])
def test_dropped_rows_are_warned_of(universe):
    full, market = screened(), {"per_asset": True, "universe": universe, "price_columns": "close"}
    labeler = OptimalTradeLabeler(**market).fit(full)
    model = OptimalTradeClassifier(Spy(), labeler, target="advantage").fit(full)
    calls = [labeler.transform, labeler.fit_transform, labeler.fit, labeler.solve, model.fit]
    for call in [*calls, lambda X: sweep(labeler, X, {"D": [1, 2]})]:
        with pytest.warns(UserWarning, match=DROPPED) as caught:
            call(full[full["member"]])
        assert len(caught) == 1


def test_one_gap_is_warned_of_only_where_targets_are_made_from_long_rows():
    X = walk(100, "AB")
    X.iloc[30:50, 0] = np.nan
    with pytest.warns(UserWarning, match="'A' do after 2021-02-12"):
        target(as_long(X), per_asset=True)
    with warnings.catch_warnings(action="error"):
        OptimalTradeLabeler(per_asset=True).fit_transform(as_long(X))
        target(X, per_asset=True)
    X.iloc[60:80, 1] = np.nan
    with pytest.warns(UserWarning, match="'A', 'B' stop"):
        OptimalTradeLabeler(per_asset=True).fit_transform(X)


def test_holidays_late_listings_and_delistings_get_no_warning():
    wide = fair_panel(0)
    wide.iloc[100:107, 4:20] = np.nan  # one exchange has a week off
    with warnings.catch_warnings(action="error"):
        for X in (wide["close"], in_rows(wide).drop(columns="member")):
            target(X, per_asset=True)


def test_a_halt_among_hundreds_of_symbols_gets_no_warning():
    X = walk(60, [f"S{i}" for i in range(200)])
    X.iloc[20:40, :2] = np.nan
    with warnings.catch_warnings(action="error"):
        target(as_long(X), per_asset=True)
    X.iloc[20:40, 2] = np.nan
    with pytest.warns(UserWarning, match=DROPPED):
        target(as_long(X), per_asset=True)


def test_a_labeler_before_a_model_in_a_pipeline_is_warned_of():
    X = walk(80)
    pipeline = make_pipeline(OptimalTradeLabeler(), LogisticRegression())
    with pytest.warns(LeakageWarning, match="OptimalTradeClassifier.*output='target'"):
        pipeline.fit(X, X["A"].shift(-1) > X["A"])


@pytest.mark.parametrize("output", ["advantage", "target"])
def test_an_output_that_the_classifier_does_not_learn_is_warned_of(output):
    model = OptimalTradeClassifier(Spy(), OptimalTradeLabeler(output=output))
    with pytest.warns(UserWarning, match="set target='advantage' on the classifier"):
        model.fit(walk(50))
    assert model.set_params(target="advantage").fit(walk(50)).estimator_.seen_["weight"].any()


def test_what_a_cap_refuses():
    X, capped = walk(9, "AB"), OptimalTradeLabeler(per_asset=True, max_positions=1)
    with pytest.raises(ValueError, match=r"with output='advantage'\. Set output='target'"):
        capped.set_params(output="advantage").fit(X)
    with pytest.raises(ValueError, match="with D in labels"):
        capped.set_params(output="target", D=2).solve(X)
    with pytest.raises(ValueError, match="Set K=None"):
        capped.set_params(K=2).fit(X)


@pytest.mark.filterwarnings("ignore::skoptlabel.SuspectPricesWarning")
@pytest.mark.parametrize(
    "model", [LogisticRegression(), LGBMClassifier(n_estimators=10, verbose=-1)], ids=type
)
def test_the_recipe_on_real_stocks(real_data, model):
    X = pd.read_parquet(real_data / "panels/sp500_2012.parquet")
    found = target(X, epsilon=0.005, beta=10, K=60, D=5, per_asset=True)
    features = StandardScaler().fit_transform(TrailingReturns().fit_transform(X))
    model.fit(features, found["y"], sample_weight=found["weight"])
    assert len(found) == len(X)
    assert (found["weight"] > 0).mean() > 0.99
    assert 0.3 < model.predict_proba(features)[:, 1].mean() < 0.8
