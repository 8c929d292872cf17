"""Each shortcut gives the very labels of the general search."""

import numpy as np
import pytest

from skoptlabel import OptimalTradeLabeler
from skoptlabel.engine import general, portfolio, single, single_capped
from skoptlabel.engine.problem import LABEL
from skoptlabel.task import Task
from tests.markets import random_case, walk

# A coarse tick on a low price makes jumps that look like errors.
pytestmark = pytest.mark.filterwarnings("ignore::skoptlabel.SuspectPricesWarning")


def problem_of(X, **parameters):
    return Task.of(OptimalTradeLabeler(**parameters).get_params(), X).market.problem


def general_labels(problem, max_trades, min_wait):
    labels = np.empty(len(problem.prices), LABEL)
    assert general.search(problem, max_trades, min_wait, np.empty((0, 0), LABEL), labels)
    return labels


def drawn(seed, max_assets, **fixed):
    X, parameters = random_case(seed, 300, max_assets, 0, **fixed)
    X = np.ceil(X / 5) if seed % 2 else X  # a coarse tick makes many exact ties
    return problem_of(X, **parameters), parameters["K"] or None, parameters["D"]


@pytest.mark.parametrize("seed", range(100))
@pytest.mark.parametrize("fixed", [{}, {"beta": 0, "whole_shares": False, "D": 1}])
def test_one_asset(seed, fixed):
    problem, _, min_wait = drawn(seed, 1, **fixed)
    labels = np.empty(300, LABEL)
    single.search(problem, min_wait, labels)
    np.testing.assert_array_equal(labels, general_labels(problem, None, min_wait))


@pytest.mark.parametrize("seed", range(100))
def test_one_asset_with_a_cap(seed):
    problem, max_trades, min_wait = drawn(seed, 1, K=1 + seed % 40)
    labels = np.empty(300, LABEL)
    assert single_capped.search(problem, max_trades, min_wait, labels)
    np.testing.assert_array_equal(labels, general_labels(problem, max_trades, min_wait))


@pytest.mark.parametrize("seed", range(100))
def test_portfolio(seed):
    problem, max_trades, min_wait = drawn(seed, 20, whole_shares=False)
    labels = np.empty(300, LABEL)
    assert portfolio.search(problem, max_trades, min_wait, labels)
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
    for shortcut in (portfolio, single_capped):
        assert not shortcut.search(problem_of(X), 300, 1, np.empty(len(X), LABEL))
    solution = OptimalTradeLabeler(epsilon=0, K=300, initial_cash=1).solve(X)
    assert solution.log_wealth.iloc[-1, 0] == pytest.approx(np.log(np.sort(peaks)[50:]).sum())


@pytest.mark.parametrize("parameters", [{}, {"per_asset": True}, {"Q": 2}])
def test_memory_layout_does_not_matter(parameters):
    X = walk(700, range(600)).to_numpy()
    labeler = OptimalTradeLabeler(**parameters)
    expected = labeler.fit_transform(np.ascontiguousarray(X))
    for layout in (np.asfortranarray(X), np.repeat(X, 2, axis=1)[:, ::2]):
        np.testing.assert_array_equal(labeler.fit_transform(layout), expected)
