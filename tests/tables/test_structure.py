"""Keys and prices that only their structure shows, and the ways to name them."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skoptlabel import (
    OptimalTradeLabeler,
    SuspectPricesWarning,
    TimeSplit,
    make_trading_scorer,
    read_prices,
    walk_forward,
)
from skoptlabel.cli import main
from tests.learning.models import on_returns, policy_on_returns
from tests.markets import as_long, bars, walk
from tests.tables.test_thin_evidence import THIN

WIDE = walk(60, [1301, 1332, 7203]) * [1, 3, 0.5]
LONG = as_long(WIDE).astype({"symbol": int}).set_axis(["Date", "which", "worth"], axis=1)
STEPS = LONG.assign(Date=LONG.groupby("which").cumcount() + 500).rename(columns={"Date": "k"})
RNG = np.random.default_rng(0)

# These tests are of what is read. `test_thin_evidence.py` is of where that comes with a warning.
pytestmark = pytest.mark.filterwarnings(f"ignore:.*{THIN}")


def earned(table, **parameters):
    return OptimalTradeLabeler(**parameters).solve(table).summary()["total_return"].tolist()


def through_a_file(table, **options):
    return read_prices(io.StringIO(table.to_csv(index=False)), **options)


@pytest.mark.parametrize(
    "table",
    [
        LONG,
        LONG.astype({"which": float}),
        LONG.assign(which=LONG["which"].rank(method="dense").astype(int), flag=1),
        LONG.assign(traded=RNG.lognormal(9, 1, 180).round(), change=RNG.normal(size=180)),
        LONG.assign(Date=LONG["Date"].astype("M8[ns]").astype("i8")).rename(columns={"Date": "w"}),
        LONG.assign(serial=np.arange(180)),
        STEPS,
        STEPS[["worth", "which", "k"]],
        STEPS.astype({"which": str}).assign(which=lambda f: "S" + f["which"]),
    ],
)
@pytest.mark.parametrize("shuffled", [False, True])
def test_a_panel_under_any_names(table, shuffled):
    table = table.sample(frac=1, random_state=0) if shuffled else table
    assert earned(table) == earned(WIDE)
    assert earned(through_a_file(table)) == pytest.approx(earned(WIDE))


CODES = LONG["which"]


@pytest.mark.parametrize(
    "table",
    [
        LONG.astype({"which": object}),
        LONG.astype(object),
        STEPS.astype(object),
        LONG.assign(which=CODES.map(Decimal)),
        LONG.assign(which=CODES / 8),
        LONG.assign(which=pd.to_datetime(CODES, unit="D")),
        LONG.assign(which=CODES.map({1301: 20300315, 1332: 20300621, 7203: 20300920})),
    ],
)
def test_a_symbol_of_any_type(table):
    assert earned(table) == earned(WIDE)
    model = policy_on_returns(per_asset=True, max_positions=1)
    np.testing.assert_allclose(*(walk_forward(model, form, 2).wealth for form in (table, WIDE)))


def test_true_and_false_as_symbols():
    assert earned(LONG.assign(which=CODES > 1301)[:120]) == earned(WIDE[[1301, 1332]])


@pytest.mark.parametrize("table", [STEPS, LONG.astype({"which": float})])
def test_keys_among_many_features(table):
    features = pd.DataFrame(np.random.default_rng(1).integers(1, 6, (180, 50))).add_prefix("f")
    assert earned(table.join(features), price_columns="worth") == earned(WIDE)


def with_features(table, seed, by=None):
    """Calm ones, as prices are: noise, a factor that is mostly 1, and slow ones of each asset."""
    rng = np.random.default_rng(seed)
    slow = pd.DataFrame(rng.normal(0, 0.1, (len(table), 8)), table.index).add_prefix("slow")
    slow = slow.groupby(table[by] if by else np.zeros(len(table)))
    return table.assign(
        ratio=rng.normal(1, 0.01, len(table)),
        factor=np.where(rng.random(len(table)) < 0.02, 0.98, 1),
        **np.exp(slow.transform(lambda column: column.ewm(alpha=0.2).mean())),
    )


@pytest.mark.parametrize("table", [LONG, STEPS])
@pytest.mark.seeds(5)
def test_features_do_not_hide_the_symbol(table, seed):
    table = with_features(table, seed, by="which")
    assert earned(table, price_columns="worth") == earned(WIDE)
    with pytest.raises(ValueError, match=r"a long table.*price_columns"):
        earned(table)


def test_the_named_price_shows_the_symbol():
    rng = np.random.default_rng(0)
    common = np.tile(walk(60).to_numpy().ravel(), 3) * rng.normal(1, 1e-4, 180)
    table = LONG.assign(common=common)
    assert earned(table, price_columns="worth") == earned(WIDE)
    assert earned(through_a_file(table, price_columns="worth")) == pytest.approx(earned(WIDE))


def test_each_days_rank_is_not_the_symbol():
    wide = walk(60, [11, 12, 13, 14])
    table = as_long(wide).astype({"symbol": int}).set_axis(["Date", "which", "close"], axis=1)
    table.insert(1, "rank", table.groupby("Date")["close"].rank().astype(int))
    assert earned(table) == earned(wide)


def test_a_symbol_in_two_columns():
    wide = walk(60, range(6)) * np.arange(1, 7)
    table = as_long(wide).astype({"symbol": int}).set_axis(["Date", "which", "mark"], axis=1)
    expiry, strike = np.divmod(table.pop("which"), 3)
    table = table.assign(expiry=pd.to_datetime(20_000 + expiry, unit="D"), strike=97.5 + strike)
    with pytest.warns(UserWarning, match="differ by 'expiry', 'strike' as.*Join those"):
        through_a_file(table)
    symbol = table["expiry"].astype(str) + table["strike"].astype(str)
    assert earned(table.set_index(["Date", symbol])) == earned(wide)


@pytest.mark.parametrize("kind", [int, str])
@pytest.mark.filterwarnings("ignore::skoptlabel.SuspectPricesWarning")
def test_a_symbol_with_several_ticks_at_a_time(kind):
    table = LONG.assign(Date=LONG["Date"].dt.floor("7D"), which=LONG["which"].astype(kind))
    with pytest.warns(UserWarning, match="ticks of one series.*differ by 'which' as.*index X"):
        earned(table, price_columns="worth")
    assert earned(table.set_index(["Date", "which"])) == earned(WIDE)


def test_the_sessions_of_ticks_are_no_symbols():
    session = np.arange(900) // 300
    ticks = walk(900, ["price"], move=0.001).mul(1.03**session, axis=0)
    ticks.index = pd.to_datetime(np.arange(900) // 3, unit="s")
    assert earned(ticks.assign(session=session), price_columns="price") == earned(ticks)


def test_a_venue_in_a_few_rows_is_no_symbol_by_chance():
    for seed in range(40):
        prices = walk(12, ["price"], seed)
        table = prices.assign(exchange_id=np.random.default_rng(seed + 1).integers(1, 4, 12))
        assert earned(table, price_columns="price") == earned(prices)


def test_a_trades_side_size_and_venue_are_no_symbol_together():
    rng = np.random.default_rng(0)
    seconds, side = np.sort(rng.integers(0, 3000, 6000)), rng.integers(0, 2, 6000)
    price = 4000 + rng.normal(0, 0.05, 6000).cumsum().round() + side
    ticks = pd.DataFrame({"price": price}, pd.to_datetime(seconds, unit="s"))
    table = ticks.assign(side=side, lot=rng.integers(1, 5, 6000), venue=rng.integers(1, 4, 6000))
    assert earned(table, price_columns="price", epsilon=0) == earned(ticks, epsilon=0)


@pytest.mark.parametrize(
    "cells",
    [
        [[1, 2]] * 180,
        ["a"] * 100 + [{"b": 1}] * 80,
        np.ones(180, "f2"),
        pd.array([None] * 180, "Int64"),
        [1.0, np.inf] * 90,
    ],
)
def test_a_column_of_any_type_may_stand_beside_the_prices(cells):
    ticks = walk(180, ["worth"]).set_axis(WIDE.index.repeat(3))
    for table, expected in ((LONG, WIDE), (STEPS, WIDE), (ticks, ticks)):
        assert earned(table.assign(odd=cells), price_columns="worth") == earned(expected)


def test_dated_assets_that_end_where_the_next_begins():
    wide = walk(240, ["A"]).to_numpy().reshape(4, 60).T
    table = as_long(pd.DataFrame(wide, WIDE.index, [11, 12, 13, 14])).astype({"symbol": int})
    assert earned(table.set_axis(LONG.columns, axis=1)) == earned(wide)


@pytest.mark.parametrize("step", [1, 5, 20])
@pytest.mark.parametrize("per_second", [2, 5])
def test_a_whole_price_is_no_symbol_for_one_that_follows_it(step, per_second):
    rng = np.random.default_rng(step)
    future = 20_000 + rng.normal(0, step, 5000).round().astype(int).cumsum()
    seconds = np.sort(rng.integers(0, 5000 // per_second, 5000)) + 1_700_000_000
    ticks = pd.DataFrame({"ES": future, "SPY": future / 10.3}, pd.to_datetime(seconds, unit="s"))
    assert OptimalTradeLabeler().fit(ticks).holdings_[1:].tolist() == ["ES", "SPY"]


def test_symbols_that_take_turns_or_seldom_trade():
    wide = walk(200, range(100, 120)) * np.arange(1, 21)
    rolling = np.abs(np.arange(200)[:, np.newaxis] // 10 - np.arange(20)) <= 1
    for quoted in (rolling, np.random.default_rng(0).random(wide.shape) < 0.25):
        table = as_long(wide.where(quoted)).dropna().astype({"symbol": int})
        assert earned(table.set_axis(LONG.columns, axis=1)) == earned(table)


@pytest.mark.parametrize("names", [["time_id", "stock_id"], [None, None], ["a", "b"]])
@pytest.mark.parametrize("swapped", [False, True])
def test_an_index_decides(names, swapped):
    table = STEPS.set_index(["k", "which"]).rename_axis(names)
    assert earned(table.swaplevel() if swapped else table) == earned(WIDE)


def test_an_index_decides_whatever_its_types():
    expiry = pd.to_datetime(LONG["which"], unit="D")
    assert earned(LONG.set_index(["Date", expiry])[["worth"]]) == earned(WIDE)
    words = "t" + STEPS["k"].astype(str)
    assert earned(
        STEPS.set_index([words.rename(None), "S" + LONG["which"].astype(str)])[["worth"]]
    ) == earned(WIDE)


@pytest.mark.parametrize("per_asset", [False, True])
@pytest.mark.parametrize("wide", [WIDE, WIDE[[1301]]])
@pytest.mark.parametrize("pieces", [["all"] * 60, ["train"] * 40 + ["test"] * 20, [1, 2, 3] * 20])
def test_a_level_that_only_groups_the_rows_of_one_series(pieces, wide, per_asset):
    table = pd.concat(dict(list(wide.groupby(np.array(pieces)))))
    assert earned(table, per_asset=per_asset) == earned(wide, per_asset=per_asset)


def test_an_index_of_ticks_that_never_meet():
    ticks = LONG.assign(Date=LONG["Date"] + pd.to_timedelta(LONG["which"], unit="s"))
    named = ticks.rename(columns={"which": "symbol"})
    assert earned(ticks.set_index(["Date", "which"])) == earned(named)


def test_numbered_pieces_of_one_series():
    prices = walk(300, dated=False)
    table = pd.concat({i: prices[i : i + 50].reset_index(drop=True) for i in range(0, 300, 50)})
    with pytest.warns(UserWarning, match=r"begin where.*reset_index\(drop=True\)"):
        earned(table)
    panel = prices.to_numpy().reshape(6, 50).T
    assert earned(table.rename_axis(["symbol", "time"])) == earned(panel)


@pytest.mark.parametrize("column", ["number", "size"])
def test_a_trades_number_or_size_is_no_symbol(column):
    ticks = walk(300, ["price"], move=0.001).set_axis(WIDE.index.repeat(5))
    values = np.tile([1, 2, 3, 4, 5], (60, 1))
    table = ticks.assign(
        **{
            column: values.ravel()
            if column == "number"
            else 100 * RNG.permuted(values, axis=1).ravel()
        }
    )
    assert earned(table, price_columns="price") == earned(ticks)
    assert "symbols: the columns" in repr(OptimalTradeLabeler(price_columns="price").solve(table))


def test_the_days_of_one_asset_are_no_panel_of_days():
    table = walk(200, ["price"], dated=False).assign(a=np.arange(200) // 20, b=np.arange(200) % 20)
    with pytest.raises(ValueError, match=r"form a grid.*set_index"):
        earned(table)
    with pytest.warns(UserWarning, match="form a grid.*taken as one series"):
        assert earned(table, price_columns="price") == earned(table["price"])


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("n_runs", "length", "night"), [(3, 5, 1), (12, 5, 1), (50, 5, 1), (40, 390, 10)]
)
def test_short_periods_or_many_are_no_panel(n_runs, length, night, way):
    a, b = np.divmod(np.arange(n_runs * length), length)
    for seed in range(max(10, 150 // n_runs)):
        moves = np.random.default_rng(seed).normal(0, 0.001, len(a)) * np.where(b, 1, night)
        table = pd.DataFrame({"a": a, "b": b, "worth": 100 * np.exp(moves.cumsum())})
        table = (with_features(table, seed) if seed < 5 else table)[::way].reset_index(drop=True)
        with pytest.warns(UserWarning, match="form a grid.*taken as one series"):
            assert earned(table, price_columns="worth") == earned(table["worth"])


@pytest.mark.parametrize("name", ["day", "session"])
def test_a_time_that_starts_again_each_day(name):
    day, minute = np.divmod(np.arange(600), 60)
    table = walk(600, ["price"], dated=False).assign(**{name: day, "time": 900 + minute})
    with pytest.warns(UserWarning, match=f"'time' starts again with each value of .*{name}"):
        earned(table, price_columns="price")
    rising = table.assign(time=table["time"] + 10_000 * day)
    assert earned(rising, price_columns="price") == earned(table["price"])


@pytest.mark.parametrize("per_asset", [False, True])
def test_a_model_knows_its_symbols_in_a_few_undated_rows(per_asset):
    table = pd.DataFrame({"time": np.arange(450) // 3, "symbol": np.arange(450) % 3})
    table["close"] = walk(150, "ABC", move=0.003).to_numpy().ravel()
    model, cv = on_returns(epsilon=0.0001, per_asset=per_asset), TimeSplit(3, test_size=6)
    model = make_pipeline(FunctionTransformer(lambda rows: rows[::-1]), model)
    forms = table, table.set_axis(["a", "b", "close"], axis=1)
    np.testing.assert_array_equal(*(walk_forward(model, X, cv, history=6).wealth for X in forms))
    np.testing.assert_array_equal(
        *(cross_val_score(model, X, cv=cv, scoring=make_trading_scorer()) for X in forms)
    )


def test_assets_that_start_alike_are_no_periods():
    a, b = np.divmod(np.arange(800), 200)
    for seed in range(10):
        wide = 100 * np.exp(np.random.default_rng(seed).normal(0, 0.01, (200, 4)).cumsum(axis=0))
        assert earned(pd.DataFrame({"a": a, "b": b, "price": wide.ravel("F")})) == earned(wide)


@pytest.mark.parametrize(("name", "n_values"), [("exchange_id", 14), ("order_id", 500)])
def test_the_number_of_a_venue_or_an_order_is_no_symbol(name, n_values):
    rng = np.random.default_rng(0)
    seconds = np.sort(rng.integers(0, 750, 1500)) + 1_700_000_000
    ticks = walk(1500, ["price"], move=0.002).set_axis(pd.to_datetime(seconds, unit="s"))
    table = ticks.assign(**{name: rng.integers(1, n_values + 1, 1500)})
    assert earned(table, price_columns="price") == earned(ticks)


def test_a_close_that_stands_still_does_not_give_way_to_a_feature():
    table = walk(15, ["Close"]).assign(Close=100.0, hh=np.arange(15) % 12 + 9)
    with pytest.raises(ValueError, match="price_columns"):
        earned(table)


def test_a_grid_that_does_not_show_its_time_has_a_way_out(tmp_path, capsys):
    table = STEPS.assign(other=STEPS["k"].map(dict(enumerate(RNG.permutation(60), 500))))
    with pytest.raises(
        ValueError, match=r"not clear which is the time.*X.set_index\(\[time, symbol"
    ):
        earned(table)
    assert earned(table.set_index(["k", "which"]), price_columns="worth") == earned(WIDE)
    with pytest.raises(ValueError, match=r"time_column.*symbol_column"):
        through_a_file(table)
    keys = {"time_column": "k", "symbol_column": "which", "price_columns": "worth"}
    np.testing.assert_allclose(through_a_file(table, **keys), WIDE)
    with pytest.raises(ValueError, match=r"time_column names 'kk'. Choose from"):
        through_a_file(table, time_column="kk")
    table.to_csv(path := tmp_path / "grid.csv", index=False)
    flags = "--time-column k --symbol-column which --price-columns worth"
    assert main(["label", str(path), *flags.split()]) == 0
    assert "1=1301, 2=1332, 3=7203" in capsys.readouterr().err


def test_the_key_that_does_not_split_a_series():
    table = LONG.assign(ticker="T" + LONG["which"].astype(str))
    assert OptimalTradeLabeler().fit(table).holdings_[1] == "T1301"
    table.loc[30:59, "ticker"] = "RENAMED"
    assert earned(table) == earned(WIDE)
    alone = table[:60].rename(columns={"which": "company_id"})
    assert earned(through_a_file(alone)) == pytest.approx(earned(WIDE[[1301]]))


def test_a_model_remembers_the_symbols_for_a_single_day():
    table = LONG.sort_values("Date", kind="stable")
    model = policy_on_returns(per_asset=True, max_positions=1).fit(table)
    assert model.predict(table[-3:], history=table[:-3]).sum() == 1
    expected = walk_forward(model, WIDE, 2).wealth
    for form in (table, STEPS.set_index(["k", "which"])):
        np.testing.assert_allclose(walk_forward(model, form, 2).wealth, expected)


ONE = walk(60, ["PRC"])
VOLUME = RNG.lognormal(12, 0.1, 60).round()


@pytest.mark.parametrize(
    "others",
    [
        {"VOL": VOLUME, "RET": RNG.normal(0, 0.01, 60), "SHROUT": 8456, "CUSIP": "03783310"},
        {"VOL": VOLUME, "SHROUT": np.repeat([8456, 8490, 8456], 20)},
        {"VOLUME": VOLUME},
        {"lots": RNG.lognormal(3, 1, 60)},
        {"contract": 202403},
    ],
)
def test_the_one_column_that_moves_like_a_price(others):
    assert OptimalTradeLabeler().fit(ONE.assign(**others)).holdings_.tolist() == ["cash", "PRC"]


@pytest.mark.parametrize("tick", [1, 5])
def test_a_whole_price_that_seldom_moves_is_not_dropped_as_a_count(tick):
    table = ONE.assign(coarse=tick * np.repeat([30, 31, 30, 29], 15))
    with pytest.raises(ValueError, match=r"'Volume' does not look like an asset.*price_columns"):
        earned(table.assign(Volume=VOLUME))


def test_names_that_mislead():
    assert earned(WIDE.set_axis(["A", "SIZE", "B"], axis=1)) == earned(WIDE)
    with pytest.raises(ValueError, match="'Volume' does not look like an asset"):
        earned(WIDE.assign(Volume=VOLUME))
    with pytest.raises(ValueError, match="'next' holds codes"):
        earned(WIDE.assign(next=19731200))
    quotes = pd.DataFrame({"<BID>": ONE["PRC"], "<ASK>": ONE["PRC"] + 0.01})
    for last in (0.0, np.nan):
        assert earned(quotes.assign(**{"<LAST>": last})) == earned(quotes)
    adjusted = ONE["PRC"] * np.repeat([0.9, 1], 30)
    assert earned(bars(ONE["PRC"]).assign(adjcp=adjusted, AdjFactor=1.0)) == earned(adjusted)


def test_bars_without_a_header_and_with_a_time_of_day():
    table = bars(ONE["PRC"]).assign(Volume=VOLUME).reset_index()
    table.insert(1, "clock", "00:00")
    found = read_prices(io.StringIO(table.to_csv(index=False, header=False)))
    np.testing.assert_allclose(found, ONE)


@pytest.mark.parametrize("kind", [str, int])
@pytest.mark.parametrize("form", ["%H%M", "%H%M%S"])
def test_digits_after_a_date_are_a_time_of_day_or_a_symbol(kind, form):
    def read(table, **options):
        text = table.sample(frac=1, random_state=0).to_csv(index=False, header=False)
        return read_prices(io.StringIO(text), **options)

    hours, table = pd.date_range("2024-01-02", periods=240, freq="h"), bars(walk(240, ["A"])["A"])
    keys = pd.DataFrame({"d": hours.strftime("%Y%m%d"), "t": hours.strftime(form).astype(kind)})
    fields = table[["Open", "High", "Low", "Close"]].reset_index(drop=True)
    with pytest.warns(UserWarning, match=r"show only 'x0'.*time_column=\['x0', 'x1'\]"):
        np.testing.assert_allclose(read(keys.join(fields)).squeeze(), table["Close"])
    named = read(keys.join(fields), time_column=["x0", "x1"])
    np.testing.assert_allclose(named.squeeze(), table["Close"])
    codes = LONG["which"].replace(7203, 1414).astype(str).str.zfill(6).astype(kind)
    np.testing.assert_allclose(read(LONG.assign(which=codes)), WIDE)


def test_numbered_symbols_are_no_levels_of_a_book():
    table = LONG.assign(which=LONG["which"] % 7, bid=LONG["worth"], ask=LONG["worth"] * 1.001)
    table = table.drop(columns="worth")
    assert earned(through_a_file(table)) == pytest.approx(earned(table))


FACTOR = np.repeat([0.95, 1], 30)
YAHOO = bars(ONE["PRC"]).assign(**{"Adj Close": ONE["PRC"] * FACTOR})


def test_the_adjusted_open():
    expected, recipe = (
        earned(YAHOO["Open"] * FACTOR, delay=1),
        {"price_columns": "Adj Open", "delay": 1},
    )
    long = pd.concat({"A": YAHOO, "B": YAHOO * 2}, names=["symbol"])
    for table in (YAHOO, long.reset_index(), long.unstack(0), long.unstack(0).swaplevel(axis=1)):
        assert earned(table, **recipe) == pytest.approx(expected)
    found = through_a_file(YAHOO.reset_index(), price_columns="Adj Open")
    np.testing.assert_allclose(found["Adj Open"], YAHOO["Open"] * FACTOR)
    model = on_returns(**recipe)
    steps = make_pipeline(FunctionTransformer(lambda f: f.assign(x=1.0)), model).fit(YAHOO)
    assert make_trading_scorer()(steps, YAHOO) == model.score(YAHOO.assign(x=1.0))
    with pytest.raises(ValueError, match="made from an open, a close and an adjusted close"):
        earned(bars(ONE["PRC"]), **recipe)


def test_the_adjusted_open_of_one_ticker():
    table = YAHOO.add_prefix("A_").join((YAHOO**2).add_prefix("B_"))
    both = pd.concat({"A": YAHOO, "B": YAHOO**2}, axis=1)
    expected = earned((YAHOO["Open"] * FACTOR) ** 2)
    assert earned(table, price_columns="B_Adj Open") == pytest.approx(expected)
    assert earned(both, price_columns=[("B", "Adj Open")]) == pytest.approx(expected)
    with pytest.raises(ValueError, match=r"Choose from .*'A_Adj Open'"):
        earned(table, price_columns="Adj Open")


def test_doubtful_fields():
    with pytest.warns(UserWarning, match="'Open' is not adjusted.*'Adj Open'"):
        earned(YAHOO, price_columns="Open")
    with pytest.warns(UserWarning, match="'Open', 'Close' are fields of one bar"):
        earned(bars(ONE["PRC"]), price_columns=["Open", "Close"])


def test_a_fall_over_two_rows_and_one_bad_quote():
    for factors in ([1 / 300, 1e-5], [0.05, 1e-5], [2.4]):
        table = walk(60, move=0.003)
        table.iloc[1 : 1 + len(factors), 0] *= factors
        with pytest.warns(SuspectPricesWarning, match="comes straight back"):
            earned(table)


def test_messages_name_the_cause():
    dollars = pd.DataFrame({"AAPL": "$" + ONE["PRC"].round(2).astype(str), "Volume": VOLUME})
    with pytest.raises(ValueError, match=r"Text where a price should be: '\$100.13'.*read_prices"):
        earned(dollars)
    with pytest.raises(ValueError, match="Text where a price should be") as caught:
        through_a_file(ONE.astype(object).mask(ONE > 101, "1x2").reset_index())
    assert "read_prices" not in str(caught.value)


def test_the_display_says_what_was_taken():
    line = "time: column 'Date'; symbols: column 'which'; prices: 'worth'"
    assert line in repr(OptimalTradeLabeler().solve(LONG)).splitlines()
