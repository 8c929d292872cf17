"""One table of each layout that is read, with the parameters that it needs."""

import numpy as np
import pandas as pd

from tests.markets import as_long, bars, quoted, walk

N_ROWS = 120
WIDE = walk(N_ROWS, "ABC") * [1, 3, 0.5]
DAYS, PLAIN = WIDE.index, WIDE.reset_index(drop=True)
HOURS = pd.date_range("2023-12-28", periods=N_ROWS, freq="5h")
SECONDS = (DAYS - pd.Timestamp(0)) // pd.Timedelta(seconds=1)
BARS = bars(WIDE["A"])
BY_TICKER = pd.concat({name: bars(WIDE[name]) for name in WIDE}, axis=1)
LONG = as_long(WIDE)
CODES = LONG["symbol"].map({"A": 1301, "B": 1332, "C": 7203})
STEPS = LONG.groupby("symbol").cumcount() + 500
LATE = np.arange(N_ROWS) >= 40

_TIMES = {
    "day-first text": {"date": DAYS.strftime("%d/%m/%Y")},
    "month-first text": {"date": DAYS.strftime("%m/%d/%y")},
    "text under any name": {"whenever": DAYS.astype(str)},
    "yyyymmdd under any name": {"n": DAYS.strftime("%Y%m%d").astype(int)},
    "epoch under any name": {"stamp": SECONDS},
    "epoch from 1970 on": {"time": np.arange(1, N_ROWS + 1) * 10**7},
    "spreadsheet days": {"date": SECONDS // 86_400 + 25_569},
    "months": {"Monat": pd.period_range("2000", periods=N_ROWS, freq="M").strftime("%Y%m")},
    "steps": {"step": np.arange(N_ROWS)},
    "a date and a clock": {"Date": HOURS.date, "Time": HOURS.strftime("%I:%M %p")},
    "a calendar": {"year": HOURS.year, "month": HOURS.month, "day": HOURS.day, "hour": HOURS.hour},
    "two times": {"date": HOURS.date, "unix": (HOURS - pd.Timestamp(0)) // pd.Timedelta("1s")},
}
_TIMES["months"]["Monat"] = _TIMES["months"]["Monat"].astype(int)

_TABLES = {
    **{name: PLAIN.assign(**columns)[::-1] for name, columns in _TIMES.items()},
    "wide": WIDE,
    "an unnamed index": WIDE.rename_axis(None)[::-1],
    "numbered columns": WIDE.set_axis([0, 1, 2], axis=1).rename_axis(None),
    "no times": PLAIN,
    "a row counter": PLAIN.reset_index(),
    "ticks, newest first": WIDE.set_axis(HOURS[np.arange(N_ROWS) // 6])[::-1],
    "pieces of one series": pd.concat({"train": WIDE[:80], "test": WIDE[80:]}),
    "bars": BARS,
    "bars of one symbol": BARS.assign(symbol="A"),
    "bars under any names": BARS.set_axis(list("vwxyz"), axis=1),
    "an adjusted close that starts late": BARS.assign(**{"Adj Close": WIDE["B"].where(LATE)}),
    "two levels of columns": BY_TICKER,
    "tickers in the names": BY_TICKER.set_axis(map("_".join, BY_TICKER.columns), axis=1),
    "a price beside a volume": WIDE[["A"]].assign(VOL=BARS["Volume"]),
    "a bid and an ask": quoted(WIDE["A"]),
    "quotes and an empty last": quoted(WIDE["A"]).assign(last=0.0),
    "long": LONG,
    "long, newest first": LONG[::-1],
    "long bars": BY_TICKER.stack(0, future_stack=True),
    "long quotes": LONG.drop(columns="close").join(quoted(LONG["close"])),
    "long, in an unnamed index": LONG.set_index(["symbol", "Date"]).rename_axis([None, None]),
    "long, under any names": LONG.assign(symbol=CODES).set_axis(["w", "which", "worth"], axis=1),
    "long, by numbered days": LONG.assign(Date=STEPS).rename(columns={"Date": "day"}),
    "long, all numbers": pd.DataFrame({"k": STEPS, "which": CODES, "worth": LONG["close"]}),
    "long, with a renamed ticker": LONG.assign(
        permno=CODES, symbol=LONG["symbol"].mask(np.tile(LATE, 3) & (CODES == 1301), "NEW")
    ),
}

LAYOUTS = {name: (table, {}) for name, table in _TABLES.items()} | {
    "a rate": (WIDE, {"fx": {"USD": "C"}, "currencies": {"B": "USD"}}),
    "a column of costs": (WIDE.assign(cost=0.002), {"epsilon": "cost"}),
    "a named field": (BY_TICKER, {"price_columns": "Open"}),
    "named quotes": (quoted(WIDE["A"]).set_axis(["b", "a"], axis=1), {"bid_ask": ("b", "a")}),
    "long, some symbols": (LONG, {"price_columns": ["C", "A"]}),
    "long, per asset": (LONG, {"per_asset": True}),
}
