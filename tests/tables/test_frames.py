"""Every form of a table gives the labels of the clean frame, or says why it cannot."""

import datetime
import io
from decimal import Decimal

import dask.dataframe
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from skoptlabel import OptimalTradeLabeler, TrailingReturns, sweep
from tests.learning.models import on_returns
from tests.markets import bars, walk
from tests.tables.test_thin_evidence import THIN

CLEAN = walk(60, "AB").round(2)
DAYS = CLEAN.index
SHUFFLE = np.random.default_rng(0).permutation(60)
ORDERS = {"oldest first": np.arange(60), "newest first": np.arange(60)[::-1], "shuffled": SHUFFLE}


def labels_of(X, **parameters):
    return np.asarray(OptimalTradeLabeler(**parameters).fit_transform(X))


def same_labels(X, clean=CLEAN, **parameters):
    np.testing.assert_array_equal(labels_of(X, **parameters), labels_of(clean))


def cents():
    return (CLEAN * 100).round().astype(int)


@pytest.mark.parametrize(
    "X",
    [
        CLEAN.astype("float32"),
        CLEAN.astype("Float64"),
        CLEAN.astype("double[pyarrow]"),
        CLEAN.map(lambda price: Decimal(str(price))),
        cents(),
        cents().astype({"A": "Int32", "B": "uint16"}),
        CLEAN.to_numpy().tolist(),
        CLEAN.to_records(),
        CLEAN.to_dict("list"),
        CLEAN.reset_index(drop=True).reset_index(),
        CLEAN.set_axis([7203, 6758], axis=1),
        pl.from_pandas(CLEAN.reset_index()).lazy(),
        pa.table(CLEAN.reset_index()),
        CLEAN.assign(**{"Unnamed: 3": np.nan}),
    ],
)
def test_containers_and_types(X):
    same_labels(X)


@pytest.mark.parametrize("series", [CLEAN["A"], CLEAN["A"].rename(None), pl.Series(CLEAN["A"])])
def test_series(series):
    same_labels(series, CLEAN[["A"]])


@pytest.mark.parametrize("pyarrow", [True, False])
def test_polars_newest_first(pyarrow, monkeypatch):
    X = pl.from_pandas(CLEAN.reset_index()[::-1]).cast({"Date": pl.Date, "A": pl.Decimal(9, 2)})
    if not pyarrow:
        monkeypatch.setattr(pl.DataFrame, "to_pandas", lambda _: __import__("absent_module"))
    np.testing.assert_array_equal(labels_of(X)[::-1], labels_of(CLEAN))


def test_kinds_of_missing_value():
    gappy = CLEAN.mask(np.random.default_rng(0).random(CLEAN.shape) < 0.2)
    for X in (
        gappy.astype("Float64"),
        gappy.astype(object).where(gappy.notna(), None),
        np.ma.masked_array(CLEAN, gappy.isna()),
    ):
        same_labels(X, gappy)


SECONDS = (DAYS - pd.Timestamp(0)) // pd.Timedelta(seconds=1)
TIMES = {
    "naive": DAYS,
    "zone": DAYS.tz_localize("America/New_York"),
    "arrow": DAYS.astype("timestamp[ms][pyarrow]"),
    "periods": DAYS.to_period("D"),
    "dates": pd.Index(DAYS.date),
    "categories": pd.CategoricalIndex(DAYS.strftime("%d %b %Y")),
    "offsets": DAYS.tz_localize("America/New_York").astype(str),
    "yyyymmdd": DAYS.strftime("%Y%m%d").astype(int),
    "yyyymmdd floats": DAYS.strftime("%Y%m%d").astype(float),
    "seconds": SECONDS,
    "fractional seconds": SECONDS + 0.5,
    "milliseconds": SECONDS * 1000,
    "nanoseconds": SECONDS * 10**9,
    "serial": SECONDS // 86_400 + 25_569,
    "quarters": pd.period_range("2000Q1", periods=60, freq="Q").astype(str),
    "steps": pd.Index(range(60)),
    **{
        form: DAYS.strftime(form)
        for form in (
            "%Y-%m-%d",
            "%Y%m%d",
            "%d/%m/%Y",
            "%m/%d/%y",
            "%d.%m.%Y %H:%M",
            "%m/%d/%Y %I:%M %p",
            "%b %d, %Y",
            "%d-%b-%y",
            "%A, %B %d, %Y",
            "%Y年%m月%d日",
        )
    },
}


@pytest.mark.parametrize("order", ORDERS.values(), ids=ORDERS)
@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
@pytest.mark.parametrize("as_column", [False, True])
def test_rows_are_solved_in_time_order_and_return_in_the_callers(times, order, as_column):
    X = CLEAN.set_axis(times.rename("Date"))
    X = (X.reset_index() if as_column else X).iloc[order]
    labels = OptimalTradeLabeler().fit_transform(X)
    assert labels.index.equals(X.index)
    np.testing.assert_array_equal(labels, labels_of(CLEAN)[order])


@pytest.mark.parametrize("order", ORDERS.values(), ids=ORDERS)
@pytest.mark.parametrize(
    "columns",
    [
        lambda t: {"Date": t.strftime("%Y-%m-%d"), "Time": t.strftime("%I:%M %p")},
        lambda t: {"Date": t.date, "Time": t.time},
        lambda t: {"<DATE>": t.strftime("%Y%m%d").astype(int), "<TIME>": t.hour * 10_000},
        lambda t: {"year": t.year, "month": t.month, "day": t.day, "hour": t.hour},
        lambda t: {"date": t.date, "unix": (t - pd.Timestamp(0)) // pd.Timedelta(seconds=1)},
        lambda t: {"expiry": t[::-1], "timestamp": t},
        lambda t: {"whenever": t.astype(str)},
    ],
)
def test_time_spread_over_columns(columns, order):
    times = pd.date_range("2023-12-28", periods=60, freq="5h")
    X = CLEAN.reset_index(drop=True).assign(**columns(times)).iloc[order]
    np.testing.assert_array_equal(labels_of(X), labels_of(CLEAN)[order])


@pytest.mark.parametrize("step", [1, -1])
def test_ticks_share_a_timestamp(step):
    ticks = CLEAN.set_axis(DAYS[np.arange(60) // 4])[::step]
    solution = OptimalTradeLabeler().solve(ticks)
    np.testing.assert_array_equal(solution.labels[::step], labels_of(CLEAN))
    pd.testing.assert_frame_equal(
        OptimalTradeLabeler().replay(ticks, solution.labels).wealth, solution.wealth
    )


def test_every_entry_point_reads_a_table_alike():
    messy = bars(CLEAN["A"]).reset_index().iloc[SHUFFLE]
    clean = CLEAN[["A"]]
    features = TrailingReturns().fit_transform
    np.testing.assert_array_equal(features(messy), features(clean).iloc[SHUFFLE])
    swept = sweep(OptimalTradeLabeler(), messy, {"D": [1]}).labels
    np.testing.assert_array_equal(swept, labels_of(clean)[SHUFFLE])
    ours, expected = on_returns().fit(messy), on_returns().fit(clean)
    np.testing.assert_allclose(ours.predict_proba(messy), expected.predict_proba(clean)[SHUFFLE])
    assert ours.score(messy) == expected.score(clean)
    trades = OptimalTradeLabeler(trade_at=DAYS[::2]).solve(messy).trades
    assert trades["time"].is_monotonic_increasing
    assert trades["time"].isin(DAYS[::2]).all()


@pytest.mark.parametrize(
    "names",
    [
        "Open High Low Close Volume",
        "OPEN HIGH LOW CLOSE VOL",
        "o h l c v",
        "Open High Low Close/Last Volume",
        "Open High Low Price Vol.",
        "PX_OPEN PX_HIGH PX_LOW PX_LAST PX_VOLUME",
        "<OPEN> <HIGH> <LOW> <CLOSE> <VOL>",
        "openPrice highPrice lowPrice closePrice volume",
        "1._open 2._high 3._low 4._close 5._volume".replace("._", ".\xa0"),
        "Open(USD) High(USD) Low(USD) Price(USD) Volume",
        "open_usd high_usd low_usd close_usd volume",
        "IBM.Open IBM.High IBM.Low IBM.Close IBM.Volume",
        "Open_LOW High_LOW Low_LOW Close_LOW Volume_LOW",
    ],
)
def test_bars_are_one_asset(names):
    same_labels(bars(CLEAN["A"]).set_axis(names.split(" "), axis=1), CLEAN[["A"]])


@pytest.mark.parametrize(
    "name",
    ["Adj Close", "adj_close", "adjclose", "AdjustedClose", "Adj. Close", "Close Adj", "Adjusted"],
)
def test_the_adjusted_close_comes_first(name):
    X = bars(CLEAN["A"]).assign(**{name: CLEAN["B"], "Dividends": 0.0, "symbol": "X"})
    same_labels(X, CLEAN[["B"]])
    same_labels(X.assign(**{name: np.nan}), CLEAN[["A"]])
    with pytest.warns(UserWarning, match="'Close' is not adjusted"):
        same_labels(X, CLEAN[["A"]], price_columns="Close")


@pytest.mark.parametrize("names", [["Close", "Volume"], ["price", "size"], ["last", "Volume BTC"]])
def test_volume_is_no_asset(names):
    same_labels(CLEAN.set_axis(names, axis=1), CLEAN[["A"]])


@pytest.mark.parametrize("tickers", [("A", "B"), ("OPEN", "LOW"), ("CLOSE", "V")])
@pytest.mark.parametrize("swap", [False, True])
def test_two_levels_of_columns(tickers, swap):
    X = pd.concat({t: bars(CLEAN[c]) for t, c in zip(tickers, "AB", strict=True)}, axis=1)
    X = X.swaplevel(axis=1) if swap else X
    assert OptimalTradeLabeler().fit(X).holdings_.tolist() == ["cash", *tickers]
    same_labels(X)
    same_labels(X.reset_index())
    same_labels(X, price_columns=["Close"])
    same_labels(X, CLEAN[["B"]], price_columns=[tickers[1]])
    same_labels(X, CLEAN[["B"]], price_columns=[X.columns[8]])
    if "CLOSE" not in tickers:
        same_labels(X.set_axis(["_".join(pair) for pair in X.columns], axis=1))


@pytest.mark.parametrize(
    "tickers",
    [
        "OPEN LOW AAPL MSFT",
        "O H L C V F",
        "AAPL LOW PX",
        "USD_close EUR_close",
        "T TS DAY DT",
        "A_close B_close",
        "SYM TIC ASK.L",
    ],
)
def test_tickers_that_sound_like_other_things(tickers):
    X = walk(60, tickers.split())
    assert OptimalTradeLabeler().fit(X).holdings_.tolist() == ["cash", *tickers.split()]


@pytest.mark.parametrize("n_rows", [8, 30, 500])
@pytest.mark.seeds(5)
@pytest.mark.filterwarnings(f"ignore:.*{THIN}")
def test_bars_under_unknown_names_are_read(n_rows, seed):
    X = bars(walk(n_rows, seed=seed)["A"], seed)
    X.columns = ["avaus", "ylin", "alin", "päätös", "vaihto"]
    for unknown, step in ((X, 1), (X.iloc[::-1, 3::-1], -1), (X.to_numpy(), 1)):
        same_labels(unknown, X[["päätös"]][::step])
    labeler = OptimalTradeLabeler().fit(
        X.assign(muutos=X["päätös"].diff(), edellinen=X["päätös"].shift())
    )
    assert labeler.holdings_.tolist() == ["cash", "päätös"]
    long = pd.concat({"A": X, "B": bars(walk(n_rows, seed=9)["A"]).set_axis(X.columns, axis=1)})
    same_labels(long, long["päätös"])


@pytest.mark.filterwarnings(f"ignore:.*{THIN}")
def test_behaviour_does_not_settle_everything():
    X = bars(CLEAN["A"]).set_axis(list("vwxyz"), axis=1)
    with pytest.raises(
        ValueError, match=r"open, high, low and close.*'y' as the close.*price_columns"
    ):
        labels_of(X.assign(other=CLEAN["B"]))
    assert len(OptimalTradeLabeler().fit(X).transform(X[:3])) == 3


@pytest.mark.parametrize(
    "names",
    [
        "Eröffnung Hoch Tief Schluss Umsatz",
        "Abertura Máxima Mínima Fechamento Volume",
        "시가 고가 저가 종가 거래량",
        "Открытие Макс. Мин. Закрытие Объём",
    ],
)
def test_too_few_rows_to_behave_are_read_by_their_names(names):
    X = bars(CLEAN["A"]).set_axis(names.split(), axis=1)[:3]
    assert OptimalTradeLabeler().fit(X).holdings_.tolist() == ["cash", names.split()[3]]


@pytest.mark.parametrize("levels", [[1, 1, 1, 1], [1, 1.02, 1.04, 1.06], [0.1, 1, 1.1, 30]])
@pytest.mark.parametrize("shared", [0, 3])
def test_four_ordinary_assets_are_not_bars(levels, shared):
    for seed in range(100):
        n_rows = [6, 12, 25, 60, 250][seed % 5]
        market = (walk(n_rows, seed=seed + 1000).to_numpy() / 100) ** shared
        assert (
            len(OptimalTradeLabeler().fit(walk(n_rows, "ABCD", seed) * levels * market).holdings_)
            == 5
        )


def long_table(wide=CLEAN, symbol="symbol", price="price"):
    return wide.reset_index().melt("Date", var_name=symbol, value_name=price)


@pytest.mark.parametrize(
    "X",
    [
        long_table(),
        long_table().sample(frac=1, random_state=0),
        long_table(symbol="Wertpapier", price="Kurs"),
        long_table(symbol="permno")
        .replace({"permno": {"A": "1", "B": "2"}})
        .astype({"permno": int}),
        long_table().astype({"symbol": "category"}).assign(volume=5, sector="x"),
        long_table().set_index(["Date", "symbol"]),
        long_table().set_index(["symbol", "Date"]).rename_axis([None, None])["price"],
        long_table().set_index("Date"),
        long_table(price="last").assign(prev_close=1.0),
        long_table(price="close").assign(prev_close=1.0),
        pd.concat({name: bars(CLEAN[name]) for name in "AB"}),
        pl.from_pandas(long_table()),
    ],
)
def test_long_tables_are_pivoted(X):
    labels = OptimalTradeLabeler().fit_transform(X)
    np.testing.assert_array_equal(labels, labels_of(CLEAN))
    np.testing.assert_array_equal(labels.index, DAYS)


def test_per_asset_labels_align_with_the_long_rows():
    wide = CLEAN.mask(np.random.default_rng(1).random(CLEAN.shape) < [0, 0.3])
    X = long_table(wide).dropna().sample(frac=1, random_state=0)
    labeler = OptimalTradeLabeler(per_asset=True)
    expected = labeler.solve(wide)
    solution = labeler.solve(X)
    pd.testing.assert_frame_equal(labeler.fit_transform(X), solution.labels)
    assert solution.labels.index.equals(X.index)
    for view in ("labels", "wealth", "names"):
        cells = [getattr(expected, view).loc[day, f"label_{s}"] for day, s in X.to_numpy()[:, :2]]
        assert getattr(solution, view)["label"].tolist() == cells
    pd.testing.assert_frame_equal(labeler.replay(X, solution.labels).summary(), expected.summary())


def test_long_ticks_and_rates():
    ticks = CLEAN.set_axis(DAYS[np.arange(60) // 3])
    for X in (long_table(ticks), long_table(ticks)[::-1]):
        same_labels(X)
    market = {"fx": {"USD": "A"}, "currencies": {"B": "USD"}}
    np.testing.assert_array_equal(labels_of(long_table(), **market), labels_of(CLEAN, **market))
    same_labels(long_table().assign(other=1.0), CLEAN[["B"]], price_columns=["price", "B"])


def test_codes_keep_their_meaning_when_a_symbol_is_absent_or_new():
    labeler = OptimalTradeLabeler().fit(long_table())
    only_b = labeler.transform(long_table(CLEAN[["B"]]))
    np.testing.assert_array_equal(only_b, 2 * labels_of(CLEAN[["B"]]))
    with pytest.raises(ValueError, match="but fit saw 'A', 'B'"):
        labeler.transform(long_table(CLEAN.assign(C=1.0)))


def test_a_classifier_on_a_long_table():
    X = long_table().sample(frac=1, random_state=0)
    np.testing.assert_array_equal(
        on_returns().fit(X).predict(X), on_returns().fit(CLEAN).predict(CLEAN)
    )
    pooled = on_returns(per_asset=True).fit(X)
    assert pooled.estimator_[1].n_samples_seen_ == 118
    predicted = pd.Series(pooled.predict(X), X.index).sort_index()
    np.testing.assert_array_equal(predicted, pooled.predict(long_table()))
    np.testing.assert_array_equal(predicted[60:], pooled.predict(long_table(CLEAN[["B"]])))
    assert pooled.score(X) == pooled.score(long_table())
    with pytest.raises(ValueError, match=r"features 'rsi'.*per_asset"):
        on_returns().fit(X.assign(rsi=1.0))


def with_cell(value):
    X = CLEAN.astype(object if not isinstance(value, float) else float)
    X.iloc[2, 1] = value
    return X


def dated(*days):
    return pd.DataFrame({"Date": days, "A": range(1, len(days) + 1)})


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (with_cell(-1.0), "Negative.*-1 in column 'B', row 2021-01-06.*must be positive"),
        (with_cell(np.inf), "Infinite.*column 'B', row 2021-01-06"),
        (with_cell(1e200), "out of range.*column 'B'"),
        (with_cell("halt"), "Text.*'halt' in column 'B', row 2021-01-06"),
        (with_cell(datetime.timedelta(1)), "column 'B'.*is not a price"),
        (CLEAN.assign(note="x"), "'note'.*price_columns"),
        (CLEAN.assign(flag=True), "'flag'.*price_columns"),
        (CLEAN[:0], "no rows"),
        (np.empty((0, 2)), "no rows"),
        (CLEAN[[]], "no price column"),
        (CLEAN[["A", "A"]], "Duplicate column names: 'A'"),
        (CLEAN["A"].to_numpy(), "Reshape your data"),
        (CLEAN.pct_change(), "look like returns"),
        (100 * np.log(CLEAN).diff().fillna(0), "look like returns"),
        (CLEAN.assign(change=CLEAN["A"].diff()), "'change'.*holds changes.*price_columns"),
        ((CLEAN - CLEAN.mean()) / CLEAN.std(), "look like scaled prices"),
        (with_cell("$1,234.50"), "read_prices handles this"),
        (
            pd.read_csv(io.StringIO(CLEAN[["A"]].to_csv(sep=";", decimal=","))),
            "split into the wrong cells.*read_prices",
        ),
        (pd.read_csv(io.StringIO(CLEAN.to_csv(sep="\t"))), "split into the wrong cells"),
        (
            pd.read_csv(io.StringIO("Date,A\n2024-01-01,1,234.5\n2024-01-02,1,236.5")),
            "split into the wrong cells",
        ),
        (
            long_table().assign(symbol=["A"] * 119 + ["B"], venue=["x"] * 60 + ["y"] * 60),
            "'venue' tells apart.*not ticks",
        ),
        (pd.read_csv(io.StringIO("A title\n" + CLEAN.to_csv())), "title.*read_prices"),
        (CLEAN.assign(Volume=5), "'Volume' does not look like an asset.*price_columns"),
        (CLEAN.set_axis(["bid", "B"], axis=1), "price_columns"),
        (CLEAN.set_axis(["close", "rsi"], axis=1), "beside 'close'.*price_columns"),
        (CLEAN.set_axis(["close", "Close"], axis=1), "each be the closing price"),
        (bars(CLEAN["A"]).drop(columns=["Close", "Volume"]), "price_columns"),
        (pd.concat({"x": CLEAN}, axis=1), "levels of columns.*price_columns"),
        (CLEAN.set_axis(["TIME", "B"], axis=1), "'TIME' is named as a time.*price_columns"),
        (CLEAN.reset_index(drop=True).assign(start=DAYS, end=DAYS[::-1]), "'start' and 'end'"),
        (dated("2024-01-01", None), "time is missing in column 'Date', row 1"),
        (dated("2024-01-01", "2024-02-30", "2024-03-01"), "'2024-02-30' in column 'Date', row 1"),
        (dated("2024-01-01", "2024-13-01", "2024-03-01"), "'2024-13-01'"),
        (dated(20240101, 20240230, 20240301), "20240230"),
        (dated("01/02/2024", "02/01/2024", "03/03/2024"), "dayfirst"),
        (dated("13/01/2024", "01/14/2024"), "row 1 as a date in a column with dayfirst"),
        (dated("24/01/05", "24/01/08", "24/01/09"), "may start with its year"),
        (dated("5 janv. 2024", "6 févr. 2024", "7 août 2024"), "as a date"),
        (dated("15:00", "16:00", "09:00", "10:00"), "several days"),
        (bars(CLEAN["A"])[:2].set_axis(["Feb-24", "Jan-24"]), "'Feb-24' in the index"),
        (
            dated("2024-01-01", "2024-01-01").assign(Time=["9h30", "9h15"]),
            "'9h30' in column 'Time'",
        ),
        ("prices.csv", "read_prices"),
        (long_table().drop(columns="Date"), "several symbols.*no times"),
        (
            long_table(price="value").assign(prev_close=lambda f: f["value"] * 1.01),
            "long table.*price_columns",
        ),
        (long_table(price="x").assign(y=lambda f: 2 * f["x"]), "long table.*price_columns"),
        (long_table().assign(symbol=["A"] * 119 + [None]), "symbol is missing"),
    ],
)
def test_bad_tables(X, message):
    with pytest.raises((ValueError, TypeError), match=message):
        labels_of(X)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (1 + CLEAN.pct_change(), r"1 \+ return"),
        (CLEAN * np.nan, "no quote at all"),
        (long_table(CLEAN.set_axis(["spy", "SPY"], axis=1)), "different assets"),
    ],
)
def test_doubtful_tables_warn(X, message):
    with pytest.warns(UserWarning, match=message):
        labels_of(X)


def test_dates_that_read_two_ways_in_one_order_need_no_answer():
    assert labels_of(dated("03/01/2024", "02/01/2024", "01/01/2024")).tolist() == [[0]] * 3


def test_features_with_calendar_names_do_not_reorder_the_rows():
    features = {
        "time_to_expiry": range(60, 0, -1),
        "day": DAYS.day_of_week,
        "month": DAYS.month[::-1],
    }
    same_labels(CLEAN.reset_index(drop=True).assign(**features), price_columns=["A", "B"])


@pytest.mark.parametrize("name", ["Time Warner", "index", "T"])
def test_integer_prices_under_a_name_like_a_time_or_a_counter(name):
    same_labels(cents().rename(columns={"A": name}).reset_index(drop=True))


def test_months_as_numbers_under_any_name():
    months = pd.period_range("2000-01", periods=60, freq="M").strftime("%Y%m").astype(int)
    X = CLEAN.reset_index(drop=True).assign(Monat=months)[::-1]
    np.testing.assert_array_equal(labels_of(X)[::-1], labels_of(CLEAN))


def test_per_asset_gives_the_same_column_for_one_symbol_as_for_many():
    assert list(OptimalTradeLabeler(per_asset=True).fit_transform(long_table()[:60])) == ["label"]


def test_a_dask_frame_keeps_its_names_and_index():
    X = bars(CLEAN["A"])
    for lazy in (dask.dataframe.from_pandas(X, 3), dask.dataframe.from_pandas(X["Close"], 3)):
        labels = OptimalTradeLabeler().fit_transform(lazy)
        np.testing.assert_array_equal(labels, labels_of(CLEAN[["A"]]))
        assert labels.index.equals(DAYS)


def test_a_price_beside_market_cap_and_volume():
    same_labels(
        CLEAN.set_axis(["price", "market_cap"], axis=1).assign(total_volume=7), CLEAN[["A"]]
    )


def test_simultaneous_trades_on_two_venues_are_still_ticks():
    times = pd.date_range("2024-01-02 09:30", periods=60, freq="s").to_numpy().copy()
    times[[11, 31]] = times[[10, 30]]
    same_labels(
        long_table(CLEAN.set_axis(pd.Index(times, name="Date"))).assign(venue=["x", "y"] * 60)
    )


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("freq", ["min", "30min"])
def test_the_repeated_autumn_hour_keeps_its_order(step, freq):
    utc = pd.date_range("2023-10-28 22:00", "2023-10-29 04:00", freq=freq, tz="UTC")
    clean = walk(len(utc), "AB", dated=False)
    X = clean.set_axis(utc.tz_convert("Europe/Berlin").tz_localize(None).rename("Date"))
    np.testing.assert_array_equal(labels_of(X[::step])[::step], labels_of(clean))
    same_labels(long_table(X[::step]), clean)
    seconds = (utc - pd.Timestamp(0, tz="UTC")) // pd.Timedelta("1s")
    order = np.random.default_rng(0).permutation(len(X))
    both = X.reset_index().assign(unix=seconds).iloc[order]
    np.testing.assert_array_equal(labels_of(both), labels_of(clean)[order])
