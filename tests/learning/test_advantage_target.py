"""The classifier with the advantage as its target."""

import numpy as np
import pandas as pd
import pytest
import sklearn
import skops.io
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from skoptlabel import (
    OptimalTradeClassifier,
    OptimalTradeLabeler,
    TimeSplit,
    TrailingReturns,
    make_trading_scorer,
    walk_forward,
)
from tests.learning.models import on_returns
from tests.learning.test_best_few import WIDE, model, panel, stacked
from tests.markets import as_long, executed_case, momentum, walk
from tests.reference import trade_rows

X = walk(300, "ABC")


class Spy(LogisticRegression):
    def fit(self, X, y, sample_weight=None):
        self.y_, self.weights_ = y, sample_weight
        return super().fit(X, y, sample_weight)


def advantage_model(final=None, **labeler):
    return on_returns(Spy() if final is None else final, **labeler).set_params(target="advantage")


def assert_targets(fitted, advantages, given=1.0):
    for estimator, name in zip(fitted.estimators_, advantages, strict=True):
        size = advantages[name].abs()
        weights = (size / size.mean() * given).dropna()
        np.testing.assert_allclose(estimator[-1].weights_, weights, atol=1e-9)
        is_clear = (weights > 1e-9).to_numpy()
        np.testing.assert_array_equal(
            estimator[-1].y_[is_clear], (advantages[name].dropna() > 0)[is_clear]
        )


@pytest.mark.parametrize("per_asset", [False, True])
@pytest.mark.parametrize("delay", [0, 2])
def test_each_asset_is_compared_with_cash(per_asset, delay):
    given = pd.Series(np.arange(300.0), X.index)
    fitted = advantage_model(epsilon=0.01, per_asset=per_asset, delay=delay)
    alone = OptimalTradeLabeler(0.01, delay=delay, output="advantage")
    advantages = pd.concat([alone.fit_transform(X[[name]]) for name in X], axis=1)
    assert_targets(fitted.fit(X, sample_weight=given), advantages[: -1 - delay], given)


def test_a_long_table_has_a_classifier_for_each_side():
    long, market = (
        as_long(X).sort_values(["Date", "symbol"]),
        {"per_asset": True, "allow_short": True},
    )
    fitted = advantage_model(**market).fit(long)
    assert_targets(fitted, OptimalTradeLabeler(**market).solve(long).advantage[:-3])
    assert fitted.classes_.tolist() == [-1, 0, 1]


def test_under_a_cap_it_is_taken_against_the_mean_of_the_assets():
    fitted = model(Spy(), epsilon=0.01).set_params(target="advantage").fit(WIDE)
    close = WIDE["close"]
    relative = close.div((1 + close.pct_change().mean(axis=1).fillna(0)).cumprod(), axis=0)
    alone = OptimalTradeLabeler(0.01, per_asset=True).solve(relative).advantage[:-1]
    assert_targets(fitted, alone.stack().to_frame())
    assert (fitted.predict(WIDE).sum(axis=1) == 4).all()


def test_the_classifiers_are_joined_by_their_chances():
    fitted = advantage_model(allow_short=True).fit(X)
    chances = np.column_stack([one.predict_proba(X)[:, 1] for one in fitted.estimators_])
    odds = np.column_stack(
        [(chances / (1 - chances))[:, :2:-1], np.ones(300), (chances / (1 - chances))[:, :3]]
    )
    assert fitted.classes_.tolist() == [-3, -2, -1, 0, 1, 2, 3]
    shares = np.column_stack([chances[:, :2:-1], 1 - chances.max(axis=1), chances[:, :3]])
    np.testing.assert_allclose(fitted.predict_proba(X), shares / shares.sum(axis=1, keepdims=True))
    np.testing.assert_allclose(fitted.decision_function(X), np.log(odds), atol=1e-9)
    np.testing.assert_array_equal(fitted.predict(X), fitted.classes_[odds.argmax(axis=1)])
    data = skops.io.dumps(fitted.set_params(margin=0.03))
    loaded = skops.io.loads(data, skops.io.get_untrusted_types(data=data))
    assert (
        0 < np.count_nonzero(np.diff(loaded.predict(X))) < np.count_nonzero(np.diff(odds.argmax(1)))
    )


def test_one_asset_gives_the_estimators_own_probabilities():
    fitted = advantage_model().fit(X[["A"]])
    np.testing.assert_allclose(
        fitted.predict_proba(X[["A"]]), fitted.estimator_.predict_proba(X[["A"]])
    )
    assert fitted.decision_function(X[["A"]]).shape == (300,)


def test_an_estimator_with_scores_alone():
    fitted = advantage_model(RidgeClassifier()).fit(X)
    scores = np.column_stack(
        [np.zeros(300), *(one.decision_function(X) for one in fitted.estimators_)]
    )
    np.testing.assert_array_equal(fitted.predict(X), scores.argmax(axis=1))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.seeds(24)
def test_every_setting_of_execution(seed):
    free = {"K": None, "D": 1, "beta": 0, "whole_shares": False, "per_asset": seed % 2 == 0}
    table, parameters = executed_case(seed, 200, 3, 1, **free)
    table["f"] = np.random.default_rng(seed).normal(size=200)
    steps = make_pipeline(make_column_transformer(("passthrough", ["f"])), LogisticRegression())
    fitted = OptimalTradeClassifier(steps, OptimalTradeLabeler(**parameters), target="advantage")
    at_once = fitted.set_params(margin=0.01).fit(table).predict(table)
    later = fitted.predict(table[150:], at_once[:150], history=table[:150])
    np.testing.assert_array_equal(later, at_once[150:])
    np.testing.assert_allclose(np.sum(fitted.predict_proba(table), axis=-1), 1)


def test_an_asset_that_training_never_saw_is_not_bought():
    late = X.assign(C=X["C"][200:])
    assert 3 not in advantage_model().fit(late[:200]).predict(late)


@pytest.mark.filterwarnings("ignore:The walk forward earns")  # the momentum lasts one row
def test_it_finds_momentum_in_a_search_and_none_on_a_random_walk():
    grid = {"labeler__epsilon": [0.003, 0.02], "margin": [0.02, 0.1]}
    scorer, reports = make_trading_scorer(0.0005), []
    search = GridSearchCV(advantage_model(), grid, cv=TimeSplit(2), scoring=scorer)
    for prices in (momentum(3000, 0.2), walk(3000)):
        reports.append(walk_forward(search, prices, 2, epsilon=0.0005).report()["strategy"])
    assert reports[0]["alpha"] > 3 * reports[0]["alpha_error"]
    assert reports[1]["alpha"] <= 2 * reports[1]["alpha_error"]


def test_it_learns_no_momentum_from_a_random_walk_as_the_labels_do():
    prices, slopes = walk(20_000), {}
    for target in ("labels", "advantage"):
        fitted = on_returns(epsilon=0.02).set_params(target=target).fit(prices)
        slopes[target] = fitted.estimator_[-1].coef_.sum()
    assert abs(slopes["advantage"]) < 0.1 < 0.5 < slopes["labels"]


def test_it_picks_the_best_few_of_a_long_table():
    classifier = model(LogisticRegression(), epsilon=0.01).set_params(
        target="advantage", margin=0.03
    )
    report = walk_forward(classifier, stacked(panel(900, size=0.003)), 2).report()["strategy"]
    assert report["alpha"] > 3 * report["alpha_error"]


def test_weights_reach_the_estimator_under_metadata_routing():
    with sklearn.config_context(enable_metadata_routing=True):
        steps = make_pipeline(TrailingReturns(), Spy().set_fit_request(sample_weight=True))
        fitted = OptimalTradeClassifier(steps, target="advantage").fit(X[["A"]])
        assert fitted.estimator_[-1].weights_.mean() == pytest.approx(1)
        steps[-1].set_fit_request(sample_weight=False)
        with pytest.raises(ValueError, match="does not request sample_weight"):
            fitted.fit(X[["A"]])


@pytest.mark.parametrize(
    ("classifier", "message"),
    [
        (
            advantage_model(KNeighborsClassifier()),
            "KNeighborsClassifier.fit takes no sample_weight",
        ),
        (advantage_model(K=3, per_asset=True, max_positions=2), "Set K=None"),
        (advantage_model(Q=5), "Lower Q"),
        (advantage_model().set_params(weighting="regret"), "Set weighting=None"),
        (advantage_model().set_params(target="profit"), "target must be one of"),
    ],
)
def test_mistakes(classifier, message):
    with pytest.raises((ValueError, TypeError), match=message):
        classifier.fit(X)


@pytest.mark.parametrize("margin", [0, 0.02])
@pytest.mark.parametrize("market", [{}, {"allow_short": True}])
def test_it_waits_between_trades(market, margin):
    fitted = advantage_model(D=4, **market).set_params(margin=margin).fit(X)
    held, free_from, expected = 0, 0, []
    for row, chances in enumerate(fitted.predict_proba(X)):
        lead = chances.max() - chances[fitted.classes_ == held].item()
        if row >= free_from and lead > margin:
            held, free_from = fitted.classes_[chances.argmax()], row + 4
        expected.append(held)
    assert len(trade_rows(expected)) > 20
    np.testing.assert_array_equal(fitted.predict(X), expected)


@pytest.mark.parametrize("final", [LogisticRegression(), RidgeClassifier()])
def test_trajectories_share_the_classifiers_and_hold_different_things(final):
    fitted, one = advantage_model(final, Q=2).fit(X), advantage_model(final).fit(X)
    held = fitted.predict(X)
    assert len(fitted.estimators_) == 3
    assert (held[:, 0] != held[:, 1]).all()
    assert (held == one.predict(X)[:, np.newaxis]).any(axis=1).mean() > 0.95
    np.testing.assert_array_equal(fitted.decision_function(X), [one.decision_function(X)] * 2)


def test_with_two_trajectories_cash_competes_with_the_second_best():
    fitted = advantage_model(Q=2).fit(X)
    chances = np.column_stack([one.predict_proba(X)[:, 1] for one in fitted.estimators_])
    shares = np.column_stack([1 - np.median(chances, axis=1), chances])
    for found in fitted.predict_proba(X):
        np.testing.assert_allclose(found, shares / shares.sum(axis=1, keepdims=True))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.seeds(24)
def test_all_five_hyperparameters_row_by_row(seed):
    limits = {"D": 1 + seed % 4, "per_asset": seed % 2 == 0, "Q": 2 if seed % 4 == 1 else 1}
    table, parameters = executed_case(seed, 120, 3, 1, **limits)
    table["f"] = np.random.default_rng(seed).normal(size=120)
    steps = make_pipeline(make_column_transformer(("passthrough", ["f"])), LogisticRegression())
    fitted = OptimalTradeClassifier(steps, OptimalTradeLabeler(**parameters), target="advantage")
    at_once = fitted.set_params(margin=0.01 * (seed % 3)).fit(table).predict(table)
    for row in range(110, 120):
        today = fitted.predict(table[row : row + 1], at_once[:row], history=table[:row])
        np.testing.assert_array_equal(today[0], at_once[row])


def test_a_search_over_all_five_has_no_failed_point_and_no_profit_from_noise():
    grid = {"beta": [0, 50], "K": [None, 30], "D": [1, 5], "Q": [1, 2]}
    grid = {f"labeler__{name}": values for name, values in grid.items()}
    search = GridSearchCV(advantage_model(), grid, cv=TimeSplit(2), error_score="raise")
    scores = search.fit(walk(900, "AB")).cv_results_["mean_test_score"]
    assert scores.max() < 2 * 0.01 * 300**0.5  # two standard deviations of a test fold's return


@pytest.mark.parametrize("market", [{"D": 3}, {"beta": 20, "delay": 1}])
def test_the_best_few_take_a_wait_and_a_fixed_cost(market):
    held = model(Spy(), **market).set_params(target="advantage").fit(WIDE).predict(WIDE)
    assert (held.sum(axis=1) == 4).all()
    assert min(np.diff(trade_rows(own)).min() for own in held.T) == market.get("D", 1)
