"""Finality, regret and the return still to come."""

import numpy as np
import pandas as pd
import pytest

from skoptlabel import OptimalTradeClassifier, OptimalTradeLabeler
from tests import reference
from tests.learning.models import Spy
from tests.markets import random_case, walk

pytestmark = pytest.mark.filterwarnings(
    "ignore:X holds no quote", "ignore:initial_cash", "ignore::skoptlabel.SuspectPricesWarning"
)

FREE = {"K": None, "D": 1, "whole_shares": False}


def futures(past, seed):
    """No future, wild ones, and for each column one in which it soars or sinks alone."""
    rng = np.random.default_rng(seed)
    last = past.ffill().iloc[-1].fillna(100).to_numpy()
    is_rate = past.columns.str.startswith("rate")
    crash = np.where(is_rate, 1e3, 1e-6)  # every holding but the base currency loses
    moves = [np.empty((0, len(last))), [crash], [np.ones(len(last))]]
    moves += [np.exp(rng.normal(0, 0.5, (8, len(last))).cumsum(axis=0)) for _ in range(3)]
    for column in np.eye(len(last), dtype=bool):
        moves.append([np.where(column, np.where(is_rate, 1e-3, 1e9), crash)])
    for move in moves:
        yield pd.DataFrame(np.vstack([past, last * np.array(move)]), columns=past.columns)


def labels_after(labeler, past, seed):
    """The labels of the past rows under each future, as (futures, rows, columns)."""
    return np.array([labeler.fit_transform(X)[: len(past)] for X in futures(past, seed)])


def check_settled(X, parameters, seed, tight):
    labeler = OptimalTradeLabeler(**parameters)
    solution = labeler.solve(X)
    settled = solution.settled_at.to_numpy(float, na_value=np.inf)
    for cut in range(len(X)):
        unchanged = (
            labels_after(labeler, X[: cut + 1], seed) == solution.labels.to_numpy()[: cut + 1]
        ).all(axis=0)
        final = settled[: cut + 1] <= cut
        assert unchanged[final].all()
        assert not tight or not unchanged[~final].any()
    assert (settled >= np.arange(len(X))[:, np.newaxis]).all()


@pytest.mark.seeds(16)
def test_settled_at_is_sound_and_tight(seed):
    X, parameters = random_case(seed, 12, 3, 1, **FREE, trade_at=None, per_asset=seed % 4 == 3)
    check_settled(X, parameters, seed, tight=True)


@pytest.mark.seeds(4)
def test_settled_at_is_tight_with_shorts_and_carry(seed):
    X = walk(12, seed=seed, dated=False)
    check_settled(X, {"allow_short": True, "carry": 0.002, "epsilon": 0.003}, seed, tight=True)


@pytest.mark.seeds(24)
def test_settled_at_is_sound_with_waits_whole_shares_and_wipe_outs(seed):
    X, parameters = random_case(seed, 16, 2, 1, K=None, D=1 + seed % 4, trade_at=None)
    if seed % 3 == 0:
        X.iloc[9:, -1] *= 2.5
        parameters |= {"allow_short": True, "whole_shares": False}
    check_settled(X, parameters, seed, tight=False)


@pytest.mark.parametrize("D", [1, 5, 20])
def test_labels_settle_within_a_few_waits(D):
    settled = OptimalTradeLabeler(D=D).solve(walk(3000, dated=False)).settled_at["label"]
    assert settled.dtype == "Int64"
    assert settled.notna().mean() > 0.9
    assert (settled - settled.index).median() <= 6 * D
    assert pd.isna(settled.iloc[-1])


def test_settled_at_is_missing_under_a_cap_and_for_later_trajectories():
    X = walk(50, "AB")
    assert OptimalTradeLabeler(K=1000).solve(X).settled_at.isna().all(axis=None)
    settled = OptimalTradeLabeler(Q=2).solve(X).settled_at
    assert settled["label_1"].isna().all()
    assert settled["label_0"].equals(OptimalTradeLabeler().solve(X).settled_at["label"])


@pytest.mark.parametrize("view", ["settled_at", "regret", "remaining_return"])
def test_views_follow_the_callers_rows(view):
    X = walk(50, "AB").tz_localize("UTC")
    labeler = OptimalTradeLabeler(per_asset=True)
    expected = getattr(labeler.solve(X), view)
    pd.testing.assert_frame_equal(getattr(labeler.solve(X[::-1]), view), expected[::-1])
    long = getattr(labeler.solve(X.stack()), view).xs("B", level=1)
    np.testing.assert_array_equal(long[:40], expected.filter(like="B")[:40])


def brute_force_regret(market):
    best = np.full((market.n_rows - 1, len(market.codes)), -np.inf)
    for wealth, labels in market.all_paths():
        cells = range(len(labels)), [market.codes.index(code) for code in labels]
        best[cells] = np.maximum(best[cells], np.log(wealth))
    return np.vstack([best.max() - best, np.zeros(len(market.codes))])


@pytest.mark.seeds(60)
def test_regret_equals_brute_force(seed):
    extras = {"allow_short": True, "carry": 0.01} if seed % 3 == 0 else {}
    X, parameters = random_case(seed, 5, 2, 2, **FREE, beta=0, **extras)
    X.iloc[3:, -1] *= 1 + 1.5 * (seed % 2)
    regret = OptimalTradeLabeler(**parameters).solve(X).regret
    market = reference.Market(X, **parameters)
    assert list(regret) == [f"{'short ' * (c < 0)}{market.names[abs(c)]}" for c in market.codes]
    np.testing.assert_allclose(regret, brute_force_regret(market), atol=1e-12)

    apart = OptimalTradeLabeler(per_asset=True, **parameters).solve(X).regret
    market = reference.Market(X[[*parameters["fx"].values(), "A0"]], **parameters)
    market.codes = [code for code in market.codes if code == 0 or market.is_asset(code)]
    assert list(apart["A0"]) == list(np.sign(market.codes))
    np.testing.assert_allclose(apart["A0"], brute_force_regret(market), atol=1e-12)


def test_regret_keeps_its_digits_past_float64():
    X = walk(100_000, move=0.05, dated=False)
    regret = OptimalTradeLabeler(0).solve(X).regret
    moves = np.log(X["A"] / X["A"].shift())[1:]
    np.testing.assert_allclose((regret["cash"] - regret["A"])[:-1], moves, atol=1e-13)
    assert (regret.min(axis=1) == 0).all()


@pytest.mark.parametrize(
    "setting", [{"beta": 1}, {"K": 99}, {"D": 2}, {"Q": 2}, {"whole_shares": True}]
)
def test_regret_refuses_what_it_cannot_do_exactly(setting):
    labeler = OptimalTradeLabeler(**setting)
    with pytest.raises(ValueError, match=f"Set {next(iter(setting))}="):
        _ = labeler.solve(walk(20)).regret
    with pytest.raises(ValueError, match="regret"):
        OptimalTradeClassifier(Spy(), labeler, weighting="regret").fit(walk(20))


@pytest.mark.parametrize("view", ["settled_at", "regret"])
def test_a_replay_has_no_search_to_ask(view):
    with pytest.raises(ValueError, match="from solve"):
        getattr(OptimalTradeLabeler().replay(walk(3), [0, 1, 1]), view)


@pytest.mark.parametrize("per_asset", [False, True])
def test_rows_are_weighted_by_their_best_alternative(per_asset):
    X = walk(30, "AB")
    X.iloc[:3] = np.nan
    labeler, given = OptimalTradeLabeler(per_asset=per_asset), np.linspace(1, 2, 30)
    model = OptimalTradeClassifier(Spy(), labeler, weighting="regret").fit(X, sample_weight=given)
    regret = labeler.solve(X).regret
    alternatives = (regret["B"] if per_asset else regret)[:-1]
    expected = np.array([0] * 3 + [sorted(row)[1] for row in alternatives.to_numpy()[3:]])
    np.testing.assert_allclose(
        model.estimators_[-1].weights_, expected / expected.mean() * given[:-1]
    )
    with pytest.raises(ValueError, match="weighting"):
        model.set_params(weighting="balanced").fit(X)


@pytest.mark.seeds(20)
def test_remaining_return_runs_to_the_end_of_the_stay(seed):
    X, parameters = random_case(seed, 30, 3, 1)
    solution = OptimalTradeLabeler(**parameters).solve(X)
    labels = solution.labels["label"].tolist()
    wealth = reference.Market(X, **parameters).wealth(labels)
    ends = [next((u for u in range(t, 30) if labels[u] != labels[t]), 29) for t in range(30)]
    expected = [wealth[end] / wealth[t] - 1 if labels[t] else 0 for t, end in enumerate(ends)]
    np.testing.assert_allclose(solution.remaining_return["label"], expected, atol=1e-12)
