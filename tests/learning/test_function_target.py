"""The classifier with a function as its target."""

import pickle

import numpy as np
import pandas as pd
import pytest
import skops.io
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skoptlabel import (
    OptimalTradeClassifier,
    OptimalTradeLabeler,
    TimeSplit,
    make_trading_scorer,
    walk_forward,
)
from skoptlabel.baselines import FixedHorizon, TripleBarrier
from tests.learning.models import check_limits, logistic, on_returns
from tests.learning.signals import on_signals, trending, with_signals
from tests.markets import as_long, executed_case, walk

X = walk(60, "AB")


class Keeper(ClassifierMixin, BaseEstimator):
    """Keeps the signed weight of each row that it is fitted on."""

    def fit(self, X, y, sample_weight):
        self.X_, self.outcomes_, self.classes_ = X, (2 * y - 1) * sample_weight, np.array([0, 1])
        return self

    def predict_proba(self, X):
        return np.full((len(X), 2), 0.5)

    def predict(self, X):
        return np.zeros(len(X), int)


def keeper(target, **labeler):
    return OptimalTradeClassifier(Keeper(), OptimalTradeLabeler(**labeler), target=target)


def taught(target, table=X, **labeler):
    return [one.outcomes_ for one in keeper(target, **labeler).fit(table).estimators_]


def next_move(prices):
    return np.log(prices).diff().shift(-1)


def given(table, **labeler):
    """Return each Series that a function is called with."""
    calls = []
    taught(lambda prices: calls.append(prices) or next_move(prices), table, **labeler)
    return calls


# What the function is given, and what the estimator gets.


def untidy_panel(seed):
    """Late listings, halts, a delisting and a break; with members, as a wide frame of flags."""
    rng = np.random.default_rng(seed)
    wide = walk(90, "ABCD", seed).mask(rng.random((90, 4)) < 0.08)
    wide.iloc[:50, 1] = wide.iloc[25:, 2] = np.nan
    wide.index = wide.index.where(np.arange(90) < 40, wide.index + pd.Timedelta("70D"))
    return wide, pd.DataFrame(rng.random((9, 4)).repeat(10, axis=0) < 0.8, wide.index, wide.columns)


@pytest.mark.filterwarnings("ignore:The outcome of", "ignore:.*gives nothing to learn")
@pytest.mark.seeds(48)
def test_the_estimator_gets_the_outcome_at_each_fill(seed):
    rng = np.random.default_rng(seed)
    wide, members = untidy_panel(seed)
    delay, has_shorts, has_universe = int(rng.integers(3)), seed % 2 == 1, rng.random() < 0.5
    is_long = rng.random() < 0.6
    market = {"per_asset": True, "delay": delay, "allow_short": has_shorts, "max_gap": "30D"}
    table, members = wide[::-1], members | (not has_universe)
    if is_long:  # every symbol has a row at every time, so a delay counts the same rows
        table = pd.concat({"close": wide.unstack(), "member": members.unstack()}, axis=1)
        table = table.rename_axis(["symbol", "Date"]).sample(frac=1, random_state=seed)
        market |= {"universe": "member" if has_universe else None, "price_columns": "close"}
    else:
        members |= True

    expected = {}
    for name in wide:
        for rows in (wide.index[:40], wide.index[40:]):
            prices = wide.loc[rows, name]
            outcomes = np.log(prices.dropna()).diff(-2).mul(-1).reindex(rows).shift(-delay)
            is_learnt = prices.notna() & outcomes.notna() & members.loc[rows, name]
            # The last orders of a symbol are never learnt.
            is_learnt &= rows < wide[name].dropna().index[-1 - delay]
            expected |= {(name, time): value for time, value in outcomes[is_learnt].items()}
    expected = pd.Series(expected)

    fitted = keeper(FixedHorizon(2), **market).fit(table)
    sides = [1, -1][: 1 + has_shorts]
    owners = [(name, side) for name in ([None] if is_long else wide) for side in sides]
    for (name, side), estimator in zip(owners, fitted.estimators_, strict=True):
        own = expected[name] if name else expected
        found = pd.Series(estimator.outcomes_, estimator.X_.index).sort_index()
        assert found.index.tolist() == own.sort_index().index.tolist()
        np.testing.assert_allclose(found, side * own.sort_index() / own.abs().mean())


@pytest.mark.parametrize("shape", ["wide", "long"])
@pytest.mark.parametrize(
    "market",
    [{}, {"per_asset": True}, {"per_asset": True, "max_positions": 2}],
    ids=["portfolio", "per asset", "best few"],
)
def test_it_is_given_each_stretch_of_quotes(shape, market):
    wide = untidy_panel(0)[0].dropna(how="all")
    table = wide if shape == "wide" else as_long(wide)
    calls = given(table.sample(frac=1, random_state=0), max_gap="30D", **market)
    calls.sort(key=lambda prices: prices.name)
    parts = wide[:"2021-03"], wide["2021-04":]
    stretches = [part[name].dropna() for name in wide for part in parts]
    assert len(calls) == 6
    for found, expected in zip(calls, filter(len, stretches), strict=True):
        assert (found.name, found.index.tolist()) == (expected.name, expected.index.tolist())
        if "max_positions" not in market:
            np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("shape", ["wide", "long"])
def test_under_a_cap_the_prices_are_relative_to_the_mean(shape):
    wide = walk(120, "ABCD")
    wide.iloc[30:, 0] = wide.iloc[:80, 3] = np.nan  # in a long table, these two share a lane
    returns = wide.pct_change(fill_method=None)
    relative = wide.div((1 + returns.mean(axis=1).fillna(0)).cumprod(), axis=0)
    calls = given(wide if shape == "wide" else as_long(wide), per_asset=True, max_positions=2)
    np.testing.assert_allclose(pd.concat(calls, axis=1, sort=True), relative)


def test_an_asset_that_is_its_own_mean_teaches_nothing():
    wide = walk(80, "AB")
    wide.iloc[:40, 1] = np.nan
    signs = keeper(FixedHorizon(1, weighted=False), per_asset=True, max_positions=1).fit(wide)
    assert signs.estimator_.X_.index.get_level_values("time").min() == wide.index[40]


def test_foreign_prices_are_in_the_base_currency():
    table = walk(50, ["rate", "A", "B"])
    market = {"fx": {"USD": "rate"}, "currencies": {"B": "USD"}}
    expected = {"USD": 1 / table["rate"], "A": table["A"], "B": table["B"] / table["rate"]}
    for per_asset, names in ((False, ["USD", "A", "B"]), (True, ["A", "B"])):
        calls = given(table, per_asset=per_asset, **market)
        pd.testing.assert_frame_equal(
            pd.concat(calls, axis=1), pd.DataFrame(expected)[names], check_freq=False
        )


def test_without_times_the_index_is_that_of_the_rows():
    assert given(X.to_numpy())[0].index.tolist() == list(range(60))
    assert given(X.reset_index(drop=True)[20:])[0].index.tolist() == list(range(20, 60))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.seeds(40)
def test_the_next_move_is_learnt_where_the_advantage_is(seed):
    """With no cost, the advantage of a long is the next move."""
    table, settings = executed_case(seed, 80, 3, 1, K=None, D=1, epsilon=0, beta=0, carry=0)
    if settings.get("bid_ask"):
        table = table.assign(**{ask: table[bid] for bid, ask in settings["bid_ask"].values()})
    settings |= {"trade_at": None, "per_asset": bool(seed % 2), "allow_short": False}
    rates = table.filter(like="rate").columns
    table[rates] = table[rates].ffill().bfill()
    ours, theirs = (keeper(one, **settings).fit(table) for one in ("advantage", next_move))
    for one, other in zip(ours.estimators_, theirs.estimators_, strict=True):
        advantages, moves = (pd.Series(e.outcomes_, e.X_.index) for e in (one, other))
        # Before a break, the advantage also has the sale of an asset that is no longer quoted.
        assert len(moves) >= 0.8 * len(advantages)
        ratios = advantages[moves.index] / moves
        np.testing.assert_allclose(ratios, ratios.mean(), rtol=1e-5)


@pytest.mark.parametrize(
    "form",
    [
        lambda moves: moves.to_numpy(),
        lambda moves: moves.tolist(),
        lambda moves: [None if np.isnan(move) else move for move in moves],
        lambda moves: moves.fillna(0),
        lambda moves: moves.dropna(),
        lambda moves: moves.dropna()[::-1].to_frame(),
        lambda moves: moves.reset_index(drop=True),
        lambda moves: moves.astype("Float64"),
        lambda moves: np.ma.masked_equal(moves.fillna(9).to_numpy(), 9),
        lambda moves: 1e-20 * moves,
        lambda moves: 1e6 * moves,  # no loss is capped, as one in log wealth would be
    ],
)
def test_the_forms_of_a_result(form):
    np.testing.assert_allclose(taught(lambda prices: form(next_move(prices))), taught(next_move))


def test_a_shorter_series_is_matched_by_its_index():
    fitted = keeper(lambda prices: np.sign(next_move(prices))[5::4]).fit(X[["A"]])
    assert fitted.estimator_.X_.index.equals(X.index[5::4])
    np.testing.assert_array_equal(fitted.estimator_.outcomes_, np.sign(next_move(X["A"]))[5::4])


def test_the_function_may_change_its_argument():
    def careless(prices):
        moves = next_move(prices).to_numpy()
        prices.iloc[:] = 1.0
        prices.index.name = "other"
        del prices[prices.index[0]]
        return moves

    table, model = trending(300, "A"), on_returns().set_params(margin="auto")
    found = clone(model).set_params(target=[careless, careless]).fit(table)
    pd.testing.assert_frame_equal(table, trending(300, "A"))
    assert found.margin_ == model.set_params(target=next_move).fit(table).margin_ < 1


# Errors.


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (lambda moves: moves.to_numpy()[:-1], "59 outcomes for 60 prices"),
        (lambda moves: moves.reset_index(drop=True)[:-1], "with rows that those lack"),
        (lambda moves: next_move(walk(80)["A"]), "labels of the whole history"),
        (lambda moves: pd.concat([moves[:5], moves[:5]]), "a time is repeated"),
        (lambda moves: np.where(moves > 0, "1", "-1"), "which is no number"),
        (lambda moves: moves.index.as_unit("ns"), "which is no number"),
        (lambda moves: moves / 0, "an infinite value"),
        (lambda moves: pd.DataFrame({"ret": moves, "bin": 1}), r"shape \(60, 2\)"),
        (lambda moves: None, "returned None"),
        (lambda moves: moves * np.nan, "nothing to learn"),
        (lambda moves: moves * 0, "nothing to learn"),
        (lambda moves: moves > 0, r"2 \* y - 1"),
        (lambda moves: (moves > 0).astype(int), r"2 \* y - 1"),
    ],
)
def test_bad_outcomes_name_the_function_and_the_asset(result, message):
    def my_labels(prices):
        return result(next_move(prices))

    with pytest.raises(ValueError, match=f"my_labels(?=.*'A').*{message}"):
        taught(my_labels, allow_short=True)


def test_an_error_of_the_function_keeps_its_type_and_names_the_asset():
    with pytest.raises(KeyError, match="<lambda> was given 60 prices of 'B'"):
        taught(lambda prices: {"A": next_move(prices)}[prices.name])


def test_one_asset_may_have_no_loss_or_no_outcome():
    late = X.assign(B=X["B"][-4:])
    assert set(keeper(FixedHorizon(5)).fit(late).predict(X)) == {0}
    with pytest.warns(UserWarning, match="The outcome of 'B' has one sign"):
        keeper(next_move, price_columns=list(X)).fit(X.assign(B=X["B"].cummax()))
    with pytest.warns(UserWarning, match="nothing to learn for 'B'"):
        keeper(lambda prices: next_move(prices) * (prices.name == "A")).fit(X)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"target": [next_move]}, "only margin='auto' can choose"),
        ({"target": [], "margin": "auto"}, "empty list"),
        ({"target": ["advantage", next_move], "margin": "auto"}, "a list of such functions"),
        ({"target": None}, "a function of prices"),
        ({"target": TripleBarrier}, "Pass an instance"),
        ({"target": next_move(X["A"])}, "no ready-made labels"),
        ({"target": [1, -1, 1]}, "no ready-made labels"),
        ({"weighting": "regret"}, "Set weighting=None"),
        ({"estimator": KNeighborsClassifier()}, "takes no sample_weight"),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises((TypeError, ValueError), match=message):
        keeper(next_move).set_params(**parameters).fit(X)


# The margin, and the model at work.


def test_the_best_of_a_list_is_kept_in_any_order():
    table, _ = with_signals(3000, 0)
    good, backwards = FixedHorizon(3), lambda prices: -next_move(prices)
    alone = on_signals(good).fit(table)
    for functions in ([good, backwards], (backwards, good)):
        model = on_signals(functions).fit(table)
        assert (model.target_, model.label_cost_, model.margin_) == (good, None, alone.margin_)
        np.testing.assert_array_equal(model.predict(table), alone.predict(table))
    assert on_signals(backwards).fit(table).predict(table).std() == 0


def test_every_target_is_judged_on_the_forecast_of_the_advantage():
    table, _ = with_signals(3000, 1, sizes=(0.0006,))
    ours, theirs = (on_signals(target).fit(table) for target in ("advantage", TripleBarrier(30)))
    assert ours.target_ == "advantage"
    assert 0 < ours.reliability_ == theirs.reliability_ < 1


@pytest.mark.parametrize("margin", [0.02, "auto"])
@pytest.mark.parametrize("settings", [{"D": 4}, {"Q": 2}, {"D": 3, "allow_short": True}], ids=str)
def test_predict_obeys_the_limits(settings, margin):
    model = on_returns(**settings).set_params(target=FixedHorizon(1), margin=margin)
    check_limits(model, trending(400), settings)


def test_it_is_searched_and_stored():
    table, _ = with_signals(1500, 0, persistences=(0.3,), sizes=(0.004,))
    model = on_signals(TripleBarrier(5))
    model.set_params(estimator__functiontransformer=FunctionTransformer(np.arcsinh))
    scoring = make_trading_scorer()
    search = GridSearchCV(model, {"target__horizon": [200, 1]}, cv=TimeSplit(2), scoring=scoring)
    best = search.fit(table).best_estimator_
    assert (best.target_.horizon, model.target.horizon) == (1, 5)
    data = skops.io.dumps(best)
    opened = skops.io.loads(data, skops.io.get_untrusted_types(data=data))
    for copy in (opened, pickle.loads(pickle.dumps(best))):
        np.testing.assert_array_equal(copy.predict(table), best.predict(table))


def earned_on_random_walks(target):
    """Return the t statistic of the log return, at no cost, of a model that knows the date."""

    def date_and_price(table):
        return np.column_stack([table.index % 50 < 25, np.log(table["A"] / 100)])

    steps = make_pipeline(FunctionTransformer(date_and_price), logistic(C=1e4))
    model = OptimalTradeClassifier(steps, OptimalTradeLabeler(0, allow_short=True))
    earned = []
    for seed in range(30):
        table = walk(200, seed=seed, dated=False)
        model.set_params(target=target(table["A"]))
        logs = walk_forward(model, table, TimeSplit(2, test_size=50), epsilon=0).log_wealth
        earned.append(logs["label"].iloc[-1] - logs["label"].iloc[0])
    return np.mean(earned) / np.std(earned, ddof=1) * np.sqrt(len(earned))


@pytest.mark.filterwarnings("ignore")
def test_a_function_that_looks_as_far_as_it_can_earns_nothing():
    def to_the_end(prices, last):
        outcomes = np.log(last / prices)
        outcomes.iloc[:2] = -1e-9, 1e-9  # so that there are always two classes
        return outcomes

    assert abs(earned_on_random_walks(lambda _: lambda p: to_the_end(p, p.iloc[-1]))) < 2.5
    assert earned_on_random_walks(lambda every: lambda p: to_the_end(p, every.iloc[-1])) > 3.5
