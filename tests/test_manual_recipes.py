"""The manual's recipes, taken from its pages and tried on other data."""

import doctest
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

from skoptlabel import OptimalTradeLabeler, datasets
from tests.markets import log_costs, walk

DOCS = Path(__file__).parents[1] / "docs"


def run_section(page, title, **names):
    """Run the code under this heading, and return its variables.

    The variables in `names` keep the values given here, even where the page assigns to them.
    """
    text = (DOCS / page).read_text("utf-8")
    section = re.search(rf"(?ms)^## {re.escape(title)}\n(.*?)(?=^## |\Z)", text)[1]
    variables = {"pd": pd, "datasets": datasets, "OptimalTradeLabeler": OptimalTradeLabeler}
    for example in doctest.DocTestParser().get_examples(section):
        variables |= names
        exec(example.source, variables)
    return variables | names


def rank_stocks(panel):
    title = "A continuous target, for ranking stocks"
    return run_section("targets.md", title, panel=panel, LinearRegression=LinearRegression)


def t_value_of_the_ranking(panel):
    """Return the t-value of the daily rank correlations of the forecast with the next return."""
    forecast = rank_stocks(panel)["forecast"].unstack()
    returns = panel["close"].unstack().pct_change().shift(-1).loc[forecast.index]
    daily = forecast.rank(axis=1).corrwith(returns.rank(axis=1), axis=1).dropna()
    return daily.mean() / daily.sem()


def test_the_ranking_target_finds_an_edge_only_where_there_is_one():
    edge, none = (
        datasets.make_prices(1000, 50, signal=signal, volatility=0.02, random_state=1)
        for signal in (0.05, 0)
    )
    assert t_value_of_the_ranking(edge) > 5
    assert abs(t_value_of_the_ranking(none)) < 2


def test_the_ranking_target_leaves_out_what_all_stocks_share():
    panel = datasets.make_prices(600, 20, volatility=0.02, random_state=1)
    market = walk(600, move=0.03)["A"].to_numpy().repeat(20)
    alone, moved = (rank_stocks(panel.assign(close=panel["close"] * m)) for m in (1, market))
    np.testing.assert_allclose(moved["lead"], alone["lead"], atol=1e-6)


def advantages_of_both_sides(prices, cost, carry):
    """A plain backward pass. Its columns are cash, long and short."""
    switching = log_costs(cost)
    worth, ahead = np.zeros((len(prices), 3)), np.zeros(3)
    for row in reversed(range(len(prices) - 1)):
        move = prices[row + 1] / prices[row] - 1
        worth[row] = ahead + np.log([1, (1 + move) * (1 - carry), (1 - move) * (1 - carry)])
        ahead = (switching + worth[row]).max(axis=1)
    return worth - worth[:, :1]


def test_the_three_classes_are_the_best_holding_from_each_row_on():
    panel = datasets.make_prices(300, 3, volatility=0.02, random_state=1)
    panel = panel.drop(index=panel.index[:150:3]).sample(frac=1, random_state=0)  # a late listing
    found = run_section("targets.md", "Three classes", train=panel)
    for symbol, rows in panel.sort_index().groupby("symbol"):
        worth = advantages_of_both_sides(rows["close"].to_numpy(), 0.02, 0.003)
        y, weight = (found[name].loc[rows.index].to_numpy() for name in ("y", "weight"))
        np.testing.assert_array_equal(y, np.array([0, 1, -1])[worth.argmax(axis=1)], symbol)
        assert set(y) == {-1, 0, 1}
        assert weight[-1] == 0
        # Each side's weights have a scale of their own, so this is close but not exact.
        assert np.corrcoef(weight, np.ptp(worth, axis=1))[0, 1] > 0.99


@pytest.mark.seeds(4)
def test_the_orders_lead_to_the_account_of_a_replay(seed):
    rng, prices = np.random.default_rng(seed), walk(60, "ABCDEFGH", seed, move=0.02)
    prices.iloc[:20, 0] = np.nan  # a late listing
    prices.iloc[1:-1] = prices.iloc[1:-1].mask(rng.random((58, 8)) < 0.1)  # holidays
    table = prices.rename_axis(index="date", columns="symbol").stack(future_stack=True)
    table = table.reset_index(name="close")
    is_among_best = walk(60, "ABCDEFGH", seed + 10).pct_change(4).rank(axis=1) <= 5
    table["held"] = is_among_best.to_numpy(np.int64).ravel()

    example = {"today": table[-8:], "held": table["held"][-8:], "book": pd.Series({"A": 1.0})}
    orders = run_section("live.md", "From holdings to orders", **example)["orders"]
    book, cash = pd.Series(dtype=float), 100_000.0
    for date, today in list(table.sample(frac=1, random_state=0).groupby("date"))[:-1]:
        shares = orders(today, book, cash)
        amounts = shares * prices.loc[date, shares.index]
        cash -= amounts.sum() + 0.002 * amounts.abs().sum()
        book = book.add(shares, fill_value=0).loc[lambda owned: owned != 0]
        assert cash > -1e-6

    market = OptimalTradeLabeler(0.002, per_asset=True, max_positions=5)
    account = market.replay(table.drop(columns="held"), table["held"]).account
    wealth = cash + book @ prices.iloc[-1][book.index]
    assert wealth == pytest.approx(account["wealth"].iloc[-1], rel=1e-12)
