"""The views of a solution, against figures worked out from the model's formulas."""

import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from skoptlabel import Fees, OptimalTradeLabeler
from skoptlabel.datasets import load_currency_prices
from tests import reference
from tests.markets import random_case, walk

DAYS = pd.date_range("2024-01-01", periods=6)


@pytest.fixture
def X():
    return pd.DataFrame({"A": [10, 20, 19, 10, 5, 5], "B": [50, 40, 10, 15, 30, 20]}, DAYS) * 1.0


@pytest.fixture
def solution(X):
    return OptimalTradeLabeler(epsilon=0, beta=10, initial_cash=1010).solve(X)


def test_views(solution):
    assert solution.labels["label"].tolist() == [1, 0, 2, 2, 0, 0]
    assert solution.names["label"].tolist() == ["A", "cash", "B", "B", "cash", "cash"]
    assert solution.names["label"].cat.categories.tolist() == ["cash", "A", "B"]
    assert solution.positions.to_dict("list") == {"A": [1, 0, 0, 0, 0, 0], "B": [0, 0, 1, 1, 0, 0]}
    assert solution.actions.to_dict("list") == {"A": [1, -1, 0, 0, 0, 0], "B": [0, 0, 1, 0, -1, 0]}
    assert solution.wealth["label"].tolist() == [1010, 2000, 1990, 2970, 5940, 5930]
    np.testing.assert_allclose(solution.log_wealth, np.log(solution.wealth))
    assert "n_trades" in repr(solution)


def test_trades(solution):
    assert {name: list(column) for name, column in solution.trades.items()} == {
        "trajectory": [0] * 4,
        "time": list(DAYS[[0, 1, 2, 4]]),
        "from": ["cash", "A", "cash", "B"],
        "to": ["A", "cash", "B", "cash"],
        "shares": [100, 0, 198, 0],
        "cost": [10] * 4,
        "wealth": [1010, 2000, 1990, 5940],
    }


def test_summary(solution):
    gains = [2000 / 1010 - 1, 5940 / 1990 - 1]
    assert solution.summary().loc[0].to_dict() == pytest.approx(
        {
            "total_return": 5930 / 1010 - 1,
            "n_trades": 4,
            "min_gap": 1,
            "gain_mean": np.mean(gains),
            "gain_min": gains[0],
            "gain_max": gains[1],
            "hold_mean": 1.5,
            "hold_min": 1,
            "hold_max": 2,
            "buy_and_hold_return": 500 / 1010 - 1,
        }
    )


@pytest.mark.seeds(30)
def test_summary_equals_a_plain_count(seed):
    X, parameters = random_case(
        seed, 30, 3, 1, K=None, whole_shares=False, allow_short=seed % 2 > 0
    )
    solution, market = OptimalTradeLabeler(**parameters).solve(X), reference.Market(X, **parameters)
    labels = solution.labels["label"].tolist()
    wealth, rows = market.wealth(labels), reference.trade_rows(labels)
    stays = [(a, b) for a, b in pairwise([*rows, 29]) if market.is_asset(labels[a])]
    gains = pd.Series([wealth[b] / wealth[a] - 1 for a, b in stays], dtype=float)
    holds = pd.Series([b - a for a, b in stays], dtype=float)
    expected = [wealth[-1] / wealth[0] - 1, len(rows), pd.Series(rows, dtype=float).diff().min()]
    expected += [*gains.agg(["mean", "min", "max"]), *holds.agg(["mean", "min", "max"])]
    np.testing.assert_allclose(solution.summary().iloc[0, :-1], expected, atol=1e-12)


def test_no_trades(X):
    solution = OptimalTradeLabeler(K=0).solve(X)
    assert solution.trades.shape == (0, 7)
    assert solution.summary()[["min_gap", "gain_mean", "hold_max"]].isna().all(axis=None)


def test_buy_and_hold_ranks_the_assets_from_their_first_quotes(X):
    X.iloc[:2, 1] = np.nan
    summary = OptimalTradeLabeler(epsilon=0, Q=3, diversify_at=[]).solve(X).summary()
    assert summary["buy_and_hold_return"].tolist() == pytest.approx([1, -0.5, np.nan], nan_ok=True)
    apart = OptimalTradeLabeler(epsilon=0, per_asset=True).solve(X)
    assert apart.summary()["buy_and_hold_return"].to_dict() == pytest.approx({"A": -0.5, "B": 1})
    assert apart.trades.groupby("trajectory")["to"].first().to_dict() == {"A": "A", "B": "B"}


def test_long_to_short_is_one_trade_of_two_legs():
    labeler = OptimalTradeLabeler(Fees(), Fees(buy=1, sell=2), allow_short=True, initial_cash=101)
    solution = labeler.solve(pd.DataFrame({"A": [10, 20, 10]}))
    assert solution.names["label"].tolist() == ["A", "short A", "short A"]
    assert solution.positions["A"].tolist() == [1, -1, -1]
    assert solution.trades["cost"].tolist() == pytest.approx([1, 3])
    assert solution.trades["shares"].tolist() == pytest.approx([10, -197 / 20])
    assert solution.wealth["label"].iloc[-1] == pytest.approx(197 * 1.5)


def test_later_changes_to_X_or_the_labels_do_not_reach_the_views(X, solution):
    X.iloc[:, :] = 1.0
    solution.labels.iloc[:, :] = 0
    assert pickle.loads(pickle.dumps(solution)).wealth["label"].iloc[-1] == 5930


def test_replay_puts_off_a_trade_until_it_is_available(X):
    X.iloc[[0, 1, 3], 1] = np.nan
    solution = OptimalTradeLabeler(epsilon=0, K=0, D=9).replay(X, [2, 2, 2, 0, 0, 1])
    assert solution.labels["label"].tolist() == [0, 0, 2, 2, 0, 0]
    assert (solution.wealth["label"] / 100_000).tolist() == [1, 1, 1, 1, 3, 3]


def test_replay_matches_labels_by_index_and_column(X):
    labeler = OptimalTradeLabeler(per_asset=True)
    solution = labeler.solve(X)
    pd.testing.assert_frame_equal(
        labeler.replay(X, solution.labels.iloc[::-1, ::-1]).wealth, solution.wealth
    )


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([0, 1], "a row for each of X's 6"),
        (np.zeros((6, 2)), "Q and per_asset"),
        ([0, 0, 3, 0, 0, 0], "3 at row 2024-01-03.*0, 1, 2"),
        ([0, 0, -1, 0, 0, 0], "allow_short"),
        ([0, 0.5, 0, 0, 0, 0], "0.5"),
        ([0, np.nan, 0, 0, 0, 0], "nan"),
        (["A"] * 6, "not the code of a holding"),
        (pd.Series(0, DAYS.shift(1)), "different indexes"),
    ],
)
def test_replay_refuses_bad_labels(X, labels, message):
    with pytest.raises(ValueError, match=message):
        OptimalTradeLabeler().replay(X, labels)


def test_costs_account_for_all_the_wealth_lost_on_flat_prices():
    X = walk(5, ["A", "B", "rate"], move=0)
    labeler = OptimalTradeLabeler(0.01, 3, fx={"USD": "rate"}, currencies={"B": "USD"})
    solution = labeler.replay(X, [2, 3, 1, 0, 0])
    assert solution.trades["cost"].sum() == pytest.approx(100_000 - solution.wealth.iloc[-1, 0])


def test_embedded_prices_are_euros_per_unit():
    prices = load_currency_prices()
    assert prices.index.is_monotonic_increasing
    assert prices.index.year.nunique() == 15
    assert prices.notna().all(axis=None)
    assert prices.loc["2015-08-05", "USD"] == 1 / 1.0883


def test_a_notebook_shows_the_summary_as_a_table():
    X = pd.DataFrame({"<A>": [1.0, 3.0]})
    html = OptimalTradeLabeler(0, per_asset=True).solve(X)._repr_html_()
    assert all(part in html for part in ("<table", "total_return", "<td>2</td>", "&lt;A&gt;"))
