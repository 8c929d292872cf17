import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

from skoptlabel import OptimalTradeLabeler, sweep
from tests.markets import walk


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
