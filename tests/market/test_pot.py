"""`max_positions` in the views, the sweep and the errors."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from skoptlabel import OptimalTradeLabeler, sweep
from skoptlabel.cli import main
from skoptlabel.engine import memory
from tests.markets import as_long, walk

X = walk(80, "ABCDE")


def capped(cap=2, **parameters):
    return OptimalTradeLabeler(**{"per_asset": True, "max_positions": cap} | parameters)


def test_a_worked_account():
    prices = pd.DataFrame({"A": [10, 20, np.nan, 30, 30], "B": 10.0, "C": [5, 5, 5, 5, 10.0]})
    labels = [[1, 1, 0], [1, 1, 0], [0, 1, 1], [0, 1, 1], [0, 1, 1]]
    solution = capped(epsilon=0, initial_cash=100).replay(prices, labels)
    assert solution.wealth["label"].tolist() == [100, 150, 150, 200, 350]  # C waits for A's sale
    assert solution.trades[["time", "from", "to", "shares"]].to_numpy().tolist() == [
        [0, "cash", "A", 5],
        [0, "cash", "B", 5],
        [3, "A", "cash", 0],
        [3, "cash", "C", 30],
    ]
    np.testing.assert_allclose(solution.account["turnover"], [1, 0, 0, 1.5, 0])
    np.testing.assert_allclose(solution.account["exposure"], 1)
    figures = solution.summary().loc[0, ["n_trades", "min_gap", "gain_max", "hold_max"]]
    assert figures.tolist() == [4, 3, 2, 4]
    assert solution.summary()["buy_and_hold_return"].item() == pytest.approx((2 + 0 + 1) / 3)
    assert solution.remaining_return.iloc[0].tolist() == [2, 0, 0]


def test_a_delisting_frees_its_place_and_is_counted():
    prices = pd.DataFrame({"A": [10, 20, np.nan, np.nan], "B": [10.0, 10, 10, 12]})
    assert capped(1).fit_transform(prices).T.to_numpy().tolist() == [[1, 0, 0, 0], [0, 1, 1, 1]]
    with pytest.warns(UserWarning, match=r"1 position.*quotes ended.*'A' at row 1"):
        solution = capped(1, epsilon=0, initial_cash=10).replay(prices, np.ones((4, 2), int))
    assert solution.wealth["label"].tolist() == [10, 20, 20, 24]


@pytest.mark.parametrize("table", [X, X[::-1], as_long(X), X.to_numpy()])
def test_the_views(table):
    solution = pickle.loads(
        pickle.dumps(capped({"long": 2, "short": 1}, allow_short=True).solve(table))
    )
    apart = OptimalTradeLabeler(per_asset=True, allow_short=True).solve(table)
    for view in ("labels", "names", "positions", "actions", "remaining_return"):
        assert [a.tolist() for a in getattr(solution, view).axes] == [
            a.tolist() for a in getattr(apart, view).axes
        ]
    assert solution.wealth.shape == solution.returns.shape == (80, 1)
    assert np.abs(solution.actions.to_numpy()).sum() == len(solution.trades)
    report = solution.report(periods_per_year=252)["strategy"]
    assert report["total_return"] == pytest.approx(solution.summary()["total_return"].item())
    assert "trajectories=1" in repr(solution)
    assert len(solution.plot()) == 3
    plt.close("all")
    for view in ("settled_at", "regret", "advantage"):
        with pytest.raises(ValueError, match=f"{view} is not known under max_positions"):
            getattr(solution, view)


def test_past_float64():
    wild = walk(20_000, "ABC", move=0.1, dated=False)
    solution, small = (capped(epsilon=0, initial_cash=cash).solve(wild) for cash in (1e5, 1e-90))
    assert solution.log_wealth.iloc[-1, 0] > 800
    np.testing.assert_allclose(solution.returns, small.returns, atol=1e-9)


def test_a_sweep():
    result = sweep(capped(), as_long(X), {"max_positions": [None, 1, 3], "epsilon": [0, 0.01]})
    solution = capped(3, epsilon=0.01).solve(as_long(X))
    np.testing.assert_array_equal(result.labels.iloc[:, [-1]], solution.labels)
    np.testing.assert_allclose(result.summary[solution.summary().columns][-1:], solution.summary())


def test_the_command_labels_a_real_panel(real_data, tmp_path):
    source, out = real_data / "panels/sp500_2012.parquet", tmp_path / "labels.parquet"
    assert main(["label", str(source), "--per-asset", "--max-positions", "50", "-o", str(out)]) == 0
    labels = pd.read_parquet(out).iloc[:, 1:]
    assert (labels.shape[1], labels.sum(axis=1).max()) == (489, 50)


def test_a_pivot_that_would_not_fit(monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 10**8)
    times = pd.date_range("2024", periods=20_000, freq="s")
    ticks = pd.DataFrame(
        {"time": times, "symbol": (np.arange(20_000) % 999).astype(str), "close": 1.0}
    )
    with pytest.raises(MemoryError, match=r"20,000 times × 999 symbols.*Resample"):
        capped().fit(ticks)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"cap": 0}, "max_positions must be a whole number, 1 or more"),
        ({"cap": 2.5}, "whole number"),
        ({"cap": True}, "must be a number"),
        ({"cap": {"long": -1}}, r"max_positions\['long'\]"),
        ({"cap": {"both": 1}}, "takes the keys"),
        ({"cap": {"long": 1, "short": 1}}, "Set allow_short=True"),
        ({"per_asset": False}, "Set per_asset=True"),
        ({"K": 3}, "combined with K.*Set K=None"),
        ({"D": 3, "beta": 1}, "combined with D or beta.*Set D=1 and beta=0"),
        ({"whole_shares": True}, "combined with whole_shares"),
        ({"fx": {"USD": "A"}}, "combined with fx"),
        ({"Q": 2}, "combined with Q"),
        ({"output": "advantage"}, "combined with output"),
        ({"cap": None, "Q": 2}, "set max_positions=2"),
    ],
)
def test_mistakes(parameters, message):
    with pytest.raises((ValueError, TypeError), match=message):
        capped(**parameters).fit(X)
