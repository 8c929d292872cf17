import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from skoptlabel import OptimalTradeLabeler, sweep
from tests.markets import as_long, walk


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_one_asset_shows_its_stays_trades_and_wealth():
    X = walk(60, dated=False)
    solution = OptimalTradeLabeler(0.005).solve(X)
    prices, wealth = solution.plot()
    whole, held = prices.lines
    np.testing.assert_array_equal(whole.get_ydata(), X["A"])
    np.testing.assert_array_equal(held.get_xdata()[::3], np.flatnonzero(solution.labels[:-1]))
    marked = np.concatenate([points.get_offsets()[:, 0] for points in prices.collections])
    assert sorted(marked) == solution.trades["time"].tolist()
    ours, kept = (line.get_ydata() for line in wealth.lines)
    np.testing.assert_allclose(ours, solution.wealth["label"])
    assert kept[-1] / kept[0] - 1 == pytest.approx(solution.summary()["buy_and_hold_return"][0])


@pytest.mark.parametrize(
    "parameters", [{"Q": 3}, {"Q": 6}, {"per_asset": True, "allow_short": True}, {"K": 0}]
)
@pytest.mark.parametrize("n_rows", [1, 50])
def test_thirty_holdings_are_each_named(parameters, n_rows):
    X = walk(n_rows, [f"${i}^$" for i in range(30)]).tz_localize("Asia/Tokyo")
    _, timeline, _ = OptimalTradeLabeler(**parameters).solve(X).plot()
    timeline.figure.canvas.draw()
    assert len(timeline.get_yticklabels()) == 31 - parameters.get("per_asset", 0)


def test_a_long_history_is_thinned_but_keeps_its_extremes():
    X = walk(300_000, dated=False)
    axes = OptimalTradeLabeler(0).solve(X).plot()
    axes[0].figure.canvas.draw()
    assert max(len(line.get_xdata()) for ax in axes for line in ax.lines) < 15_000
    assert axes[0].lines[0].get_ydata().max() == X["A"].max()
    assert np.isfinite(axes[1].lines[0].get_ydata()).all()


def test_sweep_shows_return_and_trades_against_cost():
    result = sweep(OptimalTradeLabeler(), walk(60), {"D": [1, 5], "epsilon": [0.01, 0, 0.0001]})
    returns, trades = result.plot()
    expected = result.summary.query("D == 5").sort_values("epsilon")
    assert returns.lines[1].get_label() == "D=5"
    np.testing.assert_allclose(returns.lines[1].get_xydata(), expected[["epsilon", "total_return"]])
    np.testing.assert_array_equal(trades.lines[1].get_ydata(), expected["n_trades"])


def results():
    X = walk(30, "AB").to_period("D")
    return [OptimalTradeLabeler().solve(X), sweep(OptimalTradeLabeler(), X, {"K": [None, 2]})]


def test_given_axes_are_drawn_on_and_returned():
    for result in results():
        _, axes = plt.subplots(3)
        assert result.plot(axes[0]) is axes[0]
        assert list(result.plot(ax=axes[1:])) == list(axes[1:])
        assert all(ax.lines for ax in axes)
        with pytest.raises(ValueError, match="ax must be"):
            result.plot("ax")
    assert len(plt.get_fignums()) == 2


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    for result in results():
        with pytest.raises(ImportError, match="pip install matplotlib"):
            result.plot()


@pytest.mark.parametrize("parameters", [{}, {"Q": 3}, {"per_asset": True}])
def test_a_replay_shows_its_account_and_no_legend_covers_a_line(parameters):
    X, labeler = walk(80, "ABCD"), OptimalTradeLabeler(**parameters)
    optimal = labeler.solve(X)
    replayed = labeler.replay(X, optimal.labels.shift(fill_value=0))
    *_, wealth = replayed.plot()
    account, drawdown = replayed.account, wealth.figure.axes[-1]
    ours, theirs = (line.get_ydata() for line in wealth.lines)
    np.testing.assert_allclose(ours, account["wealth"])
    np.testing.assert_allclose(theirs, ours[0] * (1 + account["benchmark"]).cumprod())
    assert drawdown.lines[0].get_ydata().min() == replayed.report()["strategy"]["max_drawdown"]
    for figure in (wealth.figure, optimal.plot()[0].figure):
        figure.canvas.draw()
        for legend in filter(None, (ax.get_legend() for ax in figure.axes)):
            assert not any(legend.get_window_extent().overlaps(ax.bbox) for ax in figure.axes)


def test_a_sweep_shows_a_huge_return_as_its_logarithm_and_the_holding_time():
    result = sweep(OptimalTradeLabeler(), walk(5000, move=0.03), {"epsilon": [0.001, 0.01, 0.1]})
    returns, _, holding_times = result.plot()[0].figure.axes
    assert (returns.get_ylabel(), returns.get_yscale()) == ("log return", "linear")
    expected = np.log1p(result.summary["total_return"])
    np.testing.assert_allclose(returns.lines[0].get_ydata(), expected)
    np.testing.assert_allclose(holding_times.lines[0].get_ydata(), result.summary["hold_mean"])


def test_a_sweep_of_targets_shows_the_median_look_ahead():
    labeler = OptimalTradeLabeler(per_asset=True, output="target")
    result = sweep(labeler, walk(300, "ABC"), {"K": [None, 9], "epsilon": [0.02, 0.002, 0.02]})
    look_ahead, run_length = result.plot()
    medians = result.summary[:9].groupby("epsilon")[["look_ahead", "run_length"]].median()
    for ax, column in ((look_ahead, "look_ahead"), (run_length, "run_length")):
        np.testing.assert_allclose(ax.lines[0].get_xydata()[:2], medians[column].reset_index())
    assert np.isnan(look_ahead.lines[1].get_ydata()).all()
    unknown, _ = sweep(labeler, walk(50), {"D": [2, 3]}).plot()
    assert "not known" in unknown.texts[0].get_text()


def test_each_of_a_few_prices_is_named_without_overlap():
    X = walk(200, [f"asset {i}" for i in range(12)], move=0.002)
    prices, *_ = OptimalTradeLabeler().solve(X.assign(**{"asset 0": walk(200)["A"]})).plot()
    prices.figure.canvas.draw()
    assert sorted(text.get_text() for text in prices.texts) == sorted(X)
    heights = np.sort([text.get_position()[1] for text in prices.texts])
    assert np.diff(heights).min() * prices.bbox.height > prices.texts[0].get_size() * 100 / 72
    assert 0 <= heights[0] < heights[-1] <= 1


# Many assets.

MANY = walk(40, [f"S{i:02}" for i in range(60)], move=0.03)


def bars_of(ax):
    names = [label.get_text() for label in ax.get_xticklabels()]
    return pd.Series([bar.get_height() for bar in ax.patches], names)


def coin_flips(shape, sides):
    return np.random.default_rng(0).choice(sides, (shape[0] // 4, shape[1])).repeat(4, axis=0)


@pytest.mark.filterwarnings("ignore:The short of")
@pytest.mark.parametrize("is_long", [False, True])
def test_many_assets_lead_with_the_account_and_rank_the_assets(is_long):
    held = pd.DataFrame(coin_flips(MANY.shape, [-1, 0, 1]), MANY.index, MANY.columns)
    table, labels = (
        (as_long(MANY), as_long(held)["close"].to_numpy()) if is_long else (MANY, held.to_numpy())
    )
    track = OptimalTradeLabeler(per_asset=True, allow_short=True).replay(table, labels)
    wealth, number_held, bars = track.plot()
    assert wealth is wealth.figure.axes[0]
    np.testing.assert_allclose(wealth.lines[0].get_ydata(), track.account["wealth"])
    ranked = np.log1p(track.summary()["total_return"]).sort_values(ascending=False)
    expected = pd.concat([ranked[:10], ranked[-10:]])
    pd.testing.assert_series_equal(bars_of(bars), expected, check_names=False)
    longs, shorts = (area.get_paths()[0].vertices[:, 1] for area in number_held.collections)
    assert (longs.max(), -shorts.min()) == tuple((held == s).sum(axis=1).max() for s in (1, -1))


def test_the_bars_of_a_portfolio_add_up_to_its_log_return():
    solution = OptimalTradeLabeler(0.03).solve(MANY)
    bars = bars_of(solution.plot()[-1])
    assert set(bars.index) == set(solution.names["label"]) - {"cash"}
    assert bars.sum() == pytest.approx(np.log1p(solution.summary()["total_return"].item()))


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize(("sides", "carry"), [([0, 1], 0.002), ([-1, 0, 1], 0.0), ([-1], 0.002)])
def test_a_bar_of_the_pot_is_what_it_earns_on_that_asset_alone(sides, carry, is_long):
    """The assets take turns, so each stay's profit is the whole change of the account."""
    held = pd.DataFrame(0, MANY.index, MANY.columns)
    turns = np.random.default_rng(1).choice(15, 10)
    for turn, (asset, side) in enumerate(
        zip(turns, coin_flips((40, 1), sides)[::4, 0], strict=True)
    ):
        held.iloc[4 * turn : 4 * turn + 3 + (turn == 9), asset] = side
    labeler = OptimalTradeLabeler(
        0.004, 30, carry=carry, per_asset=True, max_positions=2, allow_short=True
    )
    table, labels = (
        (as_long(MANY), as_long(held)["close"].to_numpy()) if is_long else (MANY, held.to_numpy())
    )
    track = labeler.replay(table, labels)
    logs = np.log(track.account["wealth"].iloc[[*range(0, 40, 4), -1]].to_numpy())
    expected = pd.Series(np.diff(logs), MANY.columns[turns]).groupby(level=0).sum()
    bars = bars_of(track.plot()[-1])
    np.testing.assert_allclose(bars.reindex(expected.index, fill_value=0), expected, atol=1e-12)


@pytest.mark.parametrize(
    "market", [{}, {"per_asset": True}, {"per_asset": True, "max_positions": 3}]
)
def test_many_assets_of_which_none_is_held(market):
    *_, bars = OptimalTradeLabeler(0.9, **market).solve(MANY).plot()
    bars.figure.canvas.draw()
    assert not bars.patches


def test_given_axes_still_get_the_prices_of_many_assets():
    _, ax = plt.subplots()
    assert OptimalTradeLabeler().solve(MANY).plot(ax).get_ylabel() == "price (first = 100)"


# The advantage.

UNTIDY = walk(60, "ABC").mask(np.random.default_rng(0).random((60, 3)) < 0.1)
UNTIDY.iloc[:20, 1] = np.nan


@pytest.mark.parametrize(
    ("table", "market"),
    [
        (UNTIDY[["B"]][::-1], {"D": 3, "delay": 1}),
        (UNTIDY, {"allow_short": True}),
        (UNTIDY, {"per_asset": True, "allow_short": True, "max_gap": "2D"}),
        (as_long(UNTIDY).sample(frac=1, random_state=0), {"per_asset": True, "allow_short": True}),
    ],
)
def test_the_advantage_is_drawn_below_its_price(table, market):
    solution, quotes = OptimalTradeLabeler(0.005, **market).solve(table), UNTIDY["B"].dropna()
    price, below = solution.plot_advantage(asset="B")
    np.testing.assert_array_equal(price.lines[0].get_ydata(), quotes)
    expected = solution.advantage.filter(like="B")
    if "symbol" in table:
        expected = solution.advantage.set_index(table["Date"])[(table["symbol"] == "B").to_numpy()]
    expected = expected.loc[quotes.index].replace(-np.inf, np.nan)
    *sides, zero = below.lines
    np.testing.assert_array_equal([line.get_ydata() for line in sides], expected.T)
    np.testing.assert_array_equal(sides[0].get_xdata(), quotes.index)
    assert list(zero.get_ydata()) == [0, 0]


def test_which_advantage_is_drawn_and_where():
    solution = OptimalTradeLabeler(per_asset=True).solve(UNTIDY.assign(A=np.nan))
    assert solution.plot_advantage()[0].get_title("left").startswith("B, one of 3 assets; pass")
    _, ax = plt.subplots()
    assert solution.plot_advantage(ax, asset="A") is ax
    assert ax.get_ylabel() == "advantage over cash"
    with pytest.raises(ValueError, match=r"asset names 'Z'.*Choose from 'A', 'B', 'C'"):
        solution.plot_advantage(asset="Z")
    with pytest.raises(ValueError, match="from solve, not replay"):
        OptimalTradeLabeler().replay(walk(5), [0] * 5).plot_advantage()
