import sys

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from skoptlabel import Fees, OptimalTradeLabeler, sweep
from tests.markets import walk

GRID = {"epsilon": [0.01, 0.0], "beta": [0, 50], "K": [None, 4]}


@pytest.fixture
def X():
    return walk(200, "ABC")


def check_against_a_loop(X, n_jobs):
    labeler = OptimalTradeLabeler(Q=2)
    result = sweep(labeler, X, GRID, n_jobs=n_jobs)
    assert result.labels.columns.names == [*GRID, None]
    points = [(e, b, k) for e in GRID["epsilon"] for b in GRID["beta"] for k in GRID["K"]]
    assert result.labels.shape == (200, 2 * len(points))
    for i, point in enumerate(points):
        solution = clone(labeler).set_params(**dict(zip(GRID, point, strict=True))).solve(X)
        pd.testing.assert_frame_equal(result.labels[point], solution.labels)
        rows = result.summary[2 * i : 2 * i + 2].set_index("trajectory")
        assert rows[list(GRID)].to_numpy().tolist() == [list(point)] * 2
        pd.testing.assert_frame_equal(rows.drop(columns=list(GRID)), solution.summary())


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_threads_equal_a_loop(X, n_jobs):
    check_against_a_loop(X, n_jobs)


def test_processes_equal_a_loop(X):
    with joblib.parallel_config(backend="loky"):
        check_against_a_loop(X, 2)


def test_any_parameter_and_a_list_of_grids(X):
    fees = Fees(buy={"B": 0.02})
    grids = [{"price_columns": [["A"], ["B", "C"]]}, {"price_columns": [["B"]], "epsilon": [fees]}]
    result = sweep(OptimalTradeLabeler(), X, grids)
    expected = [
        OptimalTradeLabeler(epsilon).fit_transform(X[list(columns)])["label"]
        for columns, epsilon in (("A", 0.001), ("BC", 0.001), ("B", fees))
    ]
    np.testing.assert_array_equal(result.labels.T, expected)
    assert "points=3" in repr(result)


def test_prices_are_checked_once(X):
    X.iloc[5, 0] = 0
    with pytest.warns(UserWarning, match="price of 0") as warned:
        sweep(OptimalTradeLabeler(), X, GRID)
    assert len(warned) == 1


@pytest.mark.parametrize("tqdm", [True, False])
def test_progress_only_when_asked(X, capsys, monkeypatch, tqdm):
    if not tqdm:
        monkeypatch.setitem(sys.modules, "tqdm", None)
    sweep(OptimalTradeLabeler(), X, GRID)
    assert capsys.readouterr() == ("", "")
    sweep(OptimalTradeLabeler(), X, GRID, n_jobs=2, progress=True)
    assert "8/8" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"epsilon": np.array([0.1, 2])}, "grid point epsilon=2.0: epsilon must be"),
        ({"Q": [2], "K": [3, 0]}, "grid point Q=2, K=0: No path"),
        ({"eps": [0.1]}, "grid names 'eps'"),
        ({"epsilon": 0.1}, r"write \[0.1\]"),
        ({"epsilon": []}, "empty"),
        ({}, "no parameter"),
        ([0.1], "must be a dict"),
    ],
)
def test_errors_name_the_point(X, grid, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sweep(OptimalTradeLabeler(), X, grid, n_jobs=2)
