"""Next open, flat overnight, quotes and columns of costs, as users meet them."""

import datetime

import numpy as np
import pandas as pd
import pytest
from backtesting import Backtest, Strategy

from skoptlabel import (
    Fees,
    OptimalTradeClassifier,
    OptimalTradeLabeler,
    TrailingReturns,
    make_trading_scorer,
    read_prices,
    sweep,
)
from tests.learning.models import Spy, on_returns
from tests.markets import bars, bouncing, quoted, sessions, walk

CLEAN = walk(60, "AB")


def total(X, **parameters):
    return OptimalTradeLabeler(**parameters).solve(X).summary()["total_return"].iloc[0]


def test_the_bounce_is_a_profit_in_the_trades_and_none_in_the_quotes():
    X = bouncing(1000)
    assert total(X, price_columns="trade") > 0.5
    assert not OptimalTradeLabeler(epsilon=0).fit_transform(X[["bid", "ask"]]).any(axis=None)
    labels = OptimalTradeLabeler(price_columns="trade").fit_transform(X)
    assert OptimalTradeLabeler(bid_ask=("bid", "ask")).replay(X, labels).wealth.iloc[-1, 0] < 50_000


@pytest.mark.filterwarnings("ignore:The predictions earn")
def test_a_model_of_the_bounce_has_no_edge_a_row_later():
    past, later = bouncing(2000)[["trade"]], bouncing(2000, seed=1)[["trade"]]
    scorer = make_trading_scorer(epsilon=0)
    at_once = scorer(on_returns(epsilon=0).fit(past), later)
    assert at_once > 1
    assert abs(scorer(on_returns(epsilon=0, delay=1).fit(past), later)) < 0.15 * at_once


@pytest.mark.filterwarnings("ignore:Some trades remain open")
@pytest.mark.seeds(3)
def test_next_open_agrees_with_a_backtester(seed):
    X = bars(walk(300, seed=seed)["A"], seed)
    X.iloc[-1, :4] = X["Open"].iloc[-1]  # it values the end at the close, and we at the open
    labeler = OptimalTradeLabeler(
        0.002, price_columns="Open", delay=1, initial_cash=1e12, trade_at=X.index[1:]
    )
    solution = labeler.solve(X)
    labels = solution.labels["label"].tolist()

    class Follow(Strategy):
        def init(self):
            pass

        def next(self):
            wanted = labels[len(self.data) - 1]
            if wanted and not self.position:
                self.buy()
            elif self.position and not wanted:
                self.position.close()

    result = Backtest(X, Follow, cash=1e12, commission=0.002).run()
    assert solution.summary()["n_trades"].iloc[0] > 50
    assert result["Equity Final [$]"] == pytest.approx(solution.wealth.iloc[-1, 0], rel=1e-7)


def test_labels_stay_with_the_order_and_trades_show_the_fill():
    X = pd.DataFrame({"A": [50, 100, 120, 90, 90, 99]})
    solution = OptimalTradeLabeler(0, delay=1, initial_cash=100).solve(X)
    assert solution.labels["label"].tolist() == [1, 0, 1, 1, 1, 1]
    assert solution.actions["A"].tolist() == [1, -1, 1, 0, 0, 0]
    assert solution.trades["time"].tolist() == [1, 2, 3]
    assert solution.wealth["label"].tolist() == pytest.approx([100, 100, 120, 120, 120, 132])
    assert solution.remaining_return["label"].tolist() == pytest.approx([0.2, 0, 0.1, 0.1, 0, 0])


@pytest.mark.parametrize(
    "gap", ["1h", datetime.timedelta(hours=1), np.timedelta64(1, "h"), pd.offsets.Hour()]
)
@pytest.mark.filterwarnings("ignore:.* is divided by")
def test_flat_overnight_is_each_day_on_its_own(gap):
    X = sessions(5).tz_localize("America/New_York")
    solution = OptimalTradeLabeler(max_gap=gap).solve(X[::-1])
    ends = solution.labels.sort_index().groupby(X.index.date).tail(1)["label"]
    assert not ends.iloc[:-1].any()
    days = [day for _, day in X.groupby(X.index.date)]
    sold = [pd.DataFrame({"A": [*day["A"], 1e-3]}) for day in days[:-1]]  # a crash forces the sale
    expected = np.prod([1 + total(day) for day in [*sold, days[-1]]])
    assert solution.wealth.iloc[0, 0] == pytest.approx(100_000 * expected)


def test_a_number_counts_what_the_times_count():
    X = sessions(9)
    seconds = X.reset_index(drop=True).assign(
        unix=(X.index - pd.Timestamp(0)) // pd.Timedelta("1s")
    )
    assert total(seconds, max_gap=3600) == total(seconds, max_gap="1h") == total(X, max_gap="1h")
    assert total(X, max_gap="1h") != total(X)


@pytest.mark.filterwarnings("ignore:.* is divided by")
def test_a_fee_above_the_proceeds_cannot_keep_a_holding_across_a_break():
    X = pd.DataFrame({"A": [100, 2, 500, 500]}, [0, 1, 9, 10])
    replayed = OptimalTradeLabeler(0, 20, initial_cash=120, max_gap=1).replay(X, [1] * 4)
    assert replayed.wealth["label"].tolist() == [120, 2, 0, 0]


def test_models_do_not_train_on_rows_that_are_no_choice():
    X = sessions(3)
    model = OptimalTradeClassifier(Spy(), OptimalTradeLabeler(delay=1, max_gap="1h")).fit(X)
    assert model.estimator_.X_.index.equals(X.between_time("09:30", "15:00").index)


@pytest.mark.filterwarnings("ignore:X has .* but a window")
def test_windows_start_afresh_after_a_break():
    X = sessions(3, "AB").mask(np.random.default_rng(0).random((42, 2)) < 0.2).dropna(how="all")
    days = pd.concat(TrailingReturns().fit_transform(day) for _, day in X.groupby(X.index.date))
    pd.testing.assert_frame_equal(TrailingReturns(max_gap="1h").fit_transform(X), days)
    long = TrailingReturns(max_gap="3h").fit_transform(X.stack().dropna()).xs("B", level=1)
    np.testing.assert_allclose(long, days.filter(like="B_").loc[long.index])


def two_levels(X):
    return pd.concat({name: quoted(X[name]) for name in X}, axis=1)


@pytest.mark.parametrize(
    ("X", "parameters"),
    [
        (two_levels(CLEAN), {}),
        (two_levels(CLEAN).swaplevel(axis=1), {}),
        (two_levels(CLEAN), {"price_columns": ["A", "B"]}),
        (two_levels(CLEAN).rename(columns={"bid": "b", "ask": "a"}), {"bid_ask": ("b", "a")}),
        (
            two_levels(CLEAN)
            .set_axis(["A_bid", "A_ask", "B_bid", "B_ask"], axis=1)
            .assign(A_bid_size=5),
            {},
        ),
        (
            two_levels(CLEAN).set_axis(["Bid A", "Ask A", "Bid B", "Ask B"], axis=1),
            {"bid_ask": ["Bid", "Ask"]},
        ),
        (
            two_levels(CLEAN).set_axis(list("wxyz"), axis=1),
            {"bid_ask": {"A": ("w", "x"), "B": ("y", "z")}},
        ),
        (two_levels(CLEAN).stack(0).assign(bid_size=3.0), {}),
        (two_levels(CLEAN).stack(0).assign(close=1.0), {"bid_ask": ("bid", "ask")}),
    ],
)
def test_quotes_in_every_shape_cost_their_half_spread(X, parameters):
    assert OptimalTradeLabeler(**parameters).fit(X).holdings_.tolist() == ["cash", "A", "B"]
    assert total(X, epsilon=0, **parameters) == pytest.approx(total(CLEAN))


@pytest.mark.parametrize(
    "names",
    [
        "Bid Ask",
        "BID ASK",
        "bidPrice askPrice",
        "best_bid best_offer",
        "bid_px_00 ask_px_00",
        "bid_close ask_close",
        "EURUSD_BID EURUSD_ASK",
    ],
)
def test_usual_names_of_quotes(names):
    X = quoted(CLEAN["A"]).set_axis(names.split(), axis=1).assign(bid_size=7, askVolume=9)
    assert total(X, epsilon=0) == pytest.approx(total(CLEAN[["A"]]))


def test_a_close_beside_quotes_is_still_the_price():
    assert total(quoted(CLEAN["A"]).assign(close=CLEAN["B"])) == total(CLEAN[["B"]])
    both = OptimalTradeLabeler(price_columns=["bid", "ask"]).fit(quoted(CLEAN["A"]))
    assert both.holdings_.tolist() == ["cash", "bid", "ask"]


def test_crossed_and_one_sided_quotes_are_missing():
    X = quoted(CLEAN["A"])
    X.iloc[[5, 9], 0], X.iloc[20, 1] = 500, np.nan
    with pytest.warns(UserWarning, match="bid above its ask.*2 found.*2021-01-11") as warned:
        found = total(X, epsilon=0)
    assert len(warned) == 1
    assert found == pytest.approx(total(CLEAN[["A"]].drop(CLEAN.index[[5, 9, 20]])))


def test_read_prices_keeps_the_quotes(tmp_path):
    quoted(CLEAN["A"]).set_axis(["b", "a"], axis=1).to_csv(tmp_path / "odd.csv")
    assert list(read_prices(tmp_path / "odd.csv", bid_ask=("b", "a"))) == ["bid", "ask"]
    quoted(CLEAN["A"]).to_csv(tmp_path / "A.csv")
    CLEAN["B"].to_csv(tmp_path / "B.csv")
    joined = read_prices([tmp_path / "A.csv", tmp_path / "B.csv"])
    assert list(joined) == ["A_bid", "A_ask", "B"]
    costs = {"A": 0.001, "B": 0}
    assert total(joined, epsilon=0) == pytest.approx(total(CLEAN, epsilon=Fees(costs, costs)))


def test_a_column_of_costs_in_every_tool():
    X = CLEAN.assign(cost=0.004)
    market = {"fx": {"USD": "A"}, "currencies": {"B": "USD"}}
    assert total(X, epsilon="cost", **market) == pytest.approx(
        total(CLEAN, epsilon=0.004, **market)
    )
    model, plain = on_returns(epsilon="cost").fit(X), on_returns(epsilon=0.004).fit(CLEAN)
    assert model.holdings_.tolist() == ["cash", "A", "B"]
    np.testing.assert_array_equal(model.predict_proba(X), plain.predict_proba(CLEAN))
    assert model.score(X) == plain.score(CLEAN)
    assert make_trading_scorer("cost")(model, X) == pytest.approx(
        make_trading_scorer(0.004)(plain, CLEAN)
    )
    swept = sweep(OptimalTradeLabeler("cost"), X, {"epsilon": ["cost", 0.004], "delay": [0, 2]})
    np.testing.assert_array_equal(swept.labels["cost"], swept.labels[0.004])


def test_the_scorer_always_charges_the_spread():
    X = quoted(CLEAN["A"], 0.003)
    spread, plain = on_returns(epsilon=0).fit(X), on_returns(epsilon=0.003).fit(CLEAN[["A"]])
    expected = make_trading_scorer(0.003)(plain, CLEAN[["A"]])
    assert make_trading_scorer(0)(spread, X) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("X", "parameters", "message"),
    [
        (CLEAN, {"delay": -1}, "delay must be a whole number, 0 or more"),
        (CLEAN, {"delay": 0.5}, "delay must be a whole number"),
        (CLEAN, {"delay": "1h"}, "delay must be a number"),
        (CLEAN.to_numpy(), {"max_gap": "1h"}, "time span.*X has no times"),
        (CLEAN, {"max_gap": 5}, "is a number, but X has times"),
        (CLEAN, {"max_gap": "soon"}, "max_gap must be"),
        (CLEAN, {"max_gap": "60"}, "max_gap must be"),
        (CLEAN, {"max_gap": "-1h"}, "max_gap must be"),
        (
            CLEAN.assign(hour=1).reset_index().assign(Date=20240105, hour=range(60)),
            {"max_gap": "1h"},
            "full time",
        ),
        (CLEAN, {"epsilon": "fee"}, "no column 'fee'.*'A', 'B'"),
        (CLEAN, {"epsilon": Fees(sell={"A": 0, "B": "fee"})}, "no column 'fee'"),
        (CLEAN.assign(fee=0.0), {"beta": "fee"}, "beta must be a number"),
        (
            CLEAN.assign(fee=[0.0] * 59 + [1]),
            {"epsilon": "fee"},
            r"\[0, 1\).*'fee', row 2021-03-26",
        ),
        (
            CLEAN.assign(fee=-0.1),
            {"epsilon": "fee"},
            r"\[0, 1\).*-0.1 in column 'fee', row 2021-01-04",
        ),
        (CLEAN.assign(fee="high"), {"epsilon": "fee"}, "Text where a cost should be"),
        (CLEAN.assign(fee=0.1), {"epsilon": "fee", "price_columns": ["fee"]}, "both epsilon and"),
        (CLEAN, {"bid_ask": ("A", "offer")}, "bid_ask names 'offer'"),
        (CLEAN, {"bid_ask": "A"}, "bid_ask must name two columns"),
    ],
)
def test_bad_input(X, parameters, message):
    with pytest.raises((ValueError, TypeError), match=message):
        OptimalTradeLabeler(**parameters).fit_transform(X)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"max_gap": "1h"}, "max_gap puts a break after almost every row"),
        ({"delay": 59}, "delay=59 leaves no row"),
        ({"delay": 500}, "delay=500 leaves no row"),
        ({"delay": 4, "max_gap": "1D"}, "delay=4 leaves no row"),
    ],
)
def test_settings_that_leave_nothing_to_trade_warn(parameters, message):
    with pytest.warns(UserWarning, match=message):
        assert not OptimalTradeLabeler(**parameters).fit_transform(CLEAN).any(axis=None)


@pytest.mark.parametrize(
    "carry", ["funding", -1e-4, {"short": -1e-4}, pd.Series([0.001] * 900), np.zeros(9)]
)
def test_a_carry_by_row_or_received_leads_to_the_recipe(carry):
    with pytest.raises((TypeError, ValueError), match=r"\(1 - funding\).cumprod\(\)") as error:
        OptimalTradeLabeler(carry=carry).fit(pd.DataFrame({"A": [1.0, 2.0]}))
    assert len(str(error.value)) < 300


def test_a_negative_price_leads_to_the_recipe():
    with pytest.raises(ValueError, match="epsilon=fee / C"):
        OptimalTradeLabeler().fit(pd.DataFrame({"power": [40, 12, -8, -30, 5, 44, 60, 20.0]}))
