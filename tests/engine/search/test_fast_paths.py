"""Each shortcut gives the very labels of the general search."""

import numpy as np
import pandas as pd
import pytest

from skoptlabel import OptimalTradeLabeler, sweep
from skoptlabel._utils.progress import spans
from skoptlabel.engine import replay
from skoptlabel.engine.passes import settling
from skoptlabel.engine.problem import LABEL
from skoptlabel.engine.search import break_even, general, layers, penalty, portfolio, single
from skoptlabel.task import Task
from tests.markets import executed_case, random_case, walk

# A coarse tick on a low price makes jumps that look like errors.
pytestmark = pytest.mark.filterwarnings(
    "ignore::skoptlabel.SuspectPricesWarning", "ignore:A bid above"
)
NOTHING = np.empty((0, 0), LABEL)


def problem_of(X, **parameters):
    return Task.of(OptimalTradeLabeler(**parameters).get_params(), X).market.problem


def general_labels(problem, max_trades, min_wait):
    labels = np.empty(len(problem.prices), LABEL)
    assert general.search(problem, max_trades, min_wait, NOTHING, labels)
    return labels


def drawn(seed, max_assets, **fixed):
    X, parameters = random_case(seed, 300, max_assets, 0, **fixed)
    X = np.ceil(X / 5) if seed % 2 else X  # a coarse tick makes many exact ties
    return problem_of(X, **parameters), parameters["K"] or None, parameters["D"]


@pytest.mark.seeds(100)
@pytest.mark.parametrize("fixed", [{}, {"beta": 0, "whole_shares": False, "D": 1}])
def test_one_asset(seed, fixed):
    problem, _, min_wait = drawn(seed, 1, **fixed)
    labels = np.empty(300, LABEL)
    single.search(problem, min_wait, labels)
    np.testing.assert_array_equal(labels, general_labels(problem, None, min_wait))


@pytest.mark.seeds(100)
def test_one_asset_with_a_cap(seed):
    problem, max_trades, min_wait = drawn(seed, 1, K=1 + seed % 40)
    labels = np.empty(300, LABEL)
    assert layers.search(problem, max_trades, min_wait, labels)
    np.testing.assert_array_equal(labels, general_labels(problem, max_trades, min_wait))


@pytest.mark.seeds(100)
def test_portfolio(seed):
    problem, max_trades, min_wait = drawn(seed, 20, whole_shares=False)
    labels = np.empty(300, LABEL)
    assert portfolio.search(problem, max_trades, min_wait, NOTHING, labels)
    np.testing.assert_array_equal(labels, general_labels(problem, max_trades, min_wait))


@pytest.mark.parametrize("columns", ["A", "ABC"])
@pytest.mark.parametrize("parameters", [{"beta": 5}, {"whole_shares": True}, {"D": 3}])
def test_past_float64_and_across_blocks(columns, parameters):
    X = walk(70_000, columns, move=0.1, dated=False)
    solution = OptimalTradeLabeler(**parameters).solve(X)
    assert solution.log_wealth.iloc[-1, 0] > 1000
    expected = general_labels(problem_of(X, **parameters), None, parameters.get("D", 1))
    np.testing.assert_array_equal(solution.labels["label"], expected)


@pytest.mark.parametrize("columns", ["A", "ABC"])
def test_a_cap_across_blocks(columns):
    X = walk(70_001, columns, dated=False)
    labels = OptimalTradeLabeler(K=15, D=6).fit_transform(X)["label"]
    np.testing.assert_array_equal(labels, general_labels(problem_of(X), 15, 6))


def test_layers_too_far_apart_are_left_to_the_general_search():
    """Each round trip multiplies by 1000 or a little more, so the best 150 are known."""
    peaks = np.random.default_rng(0).permutation(np.arange(1000.0, 1200.0))
    X = np.append(np.column_stack([np.ones(200), peaks]).ravel(), 1.0)[:, np.newaxis]
    assert not portfolio.search(problem_of(X), 300, 1, NOTHING, np.empty(len(X), LABEL))
    assert not layers.search(problem_of(X), 300, 1, np.empty(len(X), LABEL))
    solution = OptimalTradeLabeler(epsilon=0, K=300, initial_cash=1).solve(X)
    assert solution.log_wealth.iloc[-1, 0] == pytest.approx(np.log(np.sort(peaks)[50:]).sum())


@pytest.mark.parametrize("parameters", [{}, {"per_asset": True}, {"Q": 2}])
def test_memory_layout_does_not_matter(parameters):
    X = walk(700, range(600)).to_numpy()
    labeler = OptimalTradeLabeler(**parameters)
    expected = labeler.fit_transform(np.ascontiguousarray(X))
    for layout in (np.asfortranarray(X), np.repeat(X, 2, axis=1)[:, ::2]):
        np.testing.assert_array_equal(labeler.fit_transform(layout), expected)


def one_asset(seed, **fixed):
    """With gaps, breaks, spreads, shorts, carry and waits; most have a tick, and so ties."""
    X, parameters = executed_case(seed, 300, 1, 0, **fixed)
    if seed % 3:
        prices = [name for name in X if "cost" not in name]
        X[prices] = 10 + np.ceil(X[prices] / [0.5, 4][seed % 3 - 1])
    if seed % 7 < 2:
        parameters["epsilon"] = 0
    if seed % 4 < 2:
        X.index, parameters["trade_at"] = np.arange(300) + 9 * (np.arange(300) // 70), None
    return X, parameters


@pytest.mark.seeds(150)
def test_one_asset_in_any_market(seed):
    X, parameters = one_asset(seed)
    problem, labels = problem_of(X, **parameters), np.empty(300, LABEL)
    single.search(problem, parameters["D"], labels)
    np.testing.assert_array_equal(labels, general_labels(problem, None, parameters["D"]))


@pytest.mark.seeds(300)
def test_a_cap_by_penalty(seed):
    X, parameters = one_asset(seed, beta=0, whole_shares=False)
    problem, wait, free = problem_of(X, **parameters), parameters["D"], np.empty(300, LABEL)
    panel = single.search(problem, wait, free)
    n_trades = int(np.count_nonzero(np.diff(free, prepend=0)))
    for cap in {
        1,
        2,
        n_trades - 1,
        *np.random.default_rng(seed).integers(1, n_trades + 2, 6).tolist(),
    }:
        if 0 < cap < n_trades:
            labels = free.copy()
            assert penalty.search(panel, 0, cap, wait, labels)
            np.testing.assert_array_equal(labels, general_labels(problem, cap, wait))


@pytest.mark.parametrize("start", [(0, 0), (2**50, 0), (2**40, 2**58)])
def test_a_bad_penalty_changes_no_label(monkeypatch, start):
    X = walk(400, dated=False)
    monkeypatch.setattr(penalty, "_find_penalty", lambda steps, cap: start)
    labels = OptimalTradeLabeler(K=21, D=2, allow_short=True).fit_transform(X)["label"]
    np.testing.assert_array_equal(labels, general_labels(problem_of(X, allow_short=True), 21, 2))


def test_a_cap_with_a_wipe_out_is_left_to_the_general_search():
    X = walk(100, dated=False)
    X[50:] *= 2.5
    labels = OptimalTradeLabeler(K=6, allow_short=True).fit_transform(X)["label"]
    np.testing.assert_array_equal(labels, general_labels(problem_of(X, allow_short=True), 6, 1))


@pytest.mark.seeds(100)
def test_later_trajectories_of_a_portfolio(seed):
    problem, max_trades, min_wait = drawn(seed, 8, whole_shares=False)
    rng, (ours, theirs) = np.random.default_rng(seed), np.zeros((2, 300), LABEL)
    taken = rng.integers(-1, len(problem.holdings), (1 + seed % 2, 15), LABEL).repeat(20, axis=1)
    found = portfolio.search(problem, max_trades, min_wait, taken, ours)
    assert found == general.search(problem, max_trades, min_wait, taken, theirs)
    np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"D": 3, "allow_short": True, "carry": 1e-4},
        {"K": 9},
        {"K": 9, "allow_short": True},
        {"K": 9, "D": 3},
        {"allow_short": True},
    ],
)
def test_blocks_of_rows_change_nothing(monkeypatch, parameters):
    X, labeler = walk(300, "ABC"), OptimalTradeLabeler(per_asset=True, **parameters)
    expected = labeler.solve(X)
    wealth, summary, settled = expected.wealth, expected.summary(), expected.settled_at
    for module in (break_even, single, replay):
        monkeypatch.setattr(module, "ROWS_AT_ONCE", 50)
    monkeypatch.setattr(penalty, "STEPS_AT_ONCE", 20)
    monkeypatch.setattr(settling, "blocks", lambda n_rows, *_: spans(n_rows, 7))
    found = labeler.solve(X)
    assert found.settled_at.equals(settled)
    assert found.wealth.equals(wealth)
    assert found.summary().equals(summary)


@pytest.mark.seeds(100)
def test_settled_at_and_regret_by_the_break_even_price(seed, monkeypatch):
    simple = {"K": None, "D": 1, "beta": 0, "whole_shares": False, "allow_short": False, "carry": 0}
    X, parameters = one_asset(seed, **simple)
    found, expected = (OptimalTradeLabeler(**parameters).solve(X) for _ in range(2))
    settled, regret = found.settled_at, found.regret
    monkeypatch.setattr(break_even, "applies", lambda *_: False)
    pd.testing.assert_frame_equal(settled, expected.settled_at)
    pd.testing.assert_frame_equal(regret, expected.regret, rtol=0, atol=1e-11)


@pytest.mark.seeds(60)
def test_a_ladder_of_costs(seed):
    X, parameters = one_asset(
        seed, K=None, D=1, beta=0, whole_shares=False, allow_short=False, max_gap=None
    )
    X, costs = X.drop(columns=X.filter(like="cost")), [0.01, 0, 0.3, 0.002, 0.05, 0.01]
    labeler = OptimalTradeLabeler(**parameters | {"epsilon": 0, "per_asset": seed % 2 == 1})
    result = sweep(labeler, X, {"epsilon": costs}, n_jobs=1 + seed % 2)
    for place, cost in enumerate(costs):
        solution = labeler.set_params(epsilon=cost).solve(X)
        np.testing.assert_array_equal(result.labels.iloc[:, [place]], solution.labels)
        figures = result.summary[solution.summary().columns][place : place + 1]
        np.testing.assert_allclose(figures, solution.summary(), rtol=1e-9, atol=1e-12)


@pytest.mark.seeds(40)
def test_a_cap_on_prices_that_repeat(seed):
    rng = np.random.default_rng(seed)
    pattern = 100 + rng.integers(0, 3, rng.integers(2, 7) if seed % 2 else 900) / 2
    X = np.resize(np.append(pattern, 101.5), (900, 1))
    X[rng.integers(900, size=seed % 5)] *= 1.02
    index = np.arange(900) + 9 * (np.arange(900) // 200)
    market = {"allow_short": seed % 3 == 0, "max_gap": 5 if seed % 4 == 0 else None}
    X, cap, wait = pd.DataFrame(X, index).rename_axis("time"), 60 + seed, 1 + seed % 4
    labels = OptimalTradeLabeler(K=cap, D=wait, **market).fit_transform(X)["label"]
    np.testing.assert_array_equal(labels, general_labels(problem_of(X, **market), cap, wait))
