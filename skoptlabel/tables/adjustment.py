"""The fields of one bar: its open as adjusted for dividends and splits, and what is doubtful."""

from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import listed, warn
from skoptlabel._utils.naming import name_of
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.names import CLOSES, meaning
from skoptlabel.tables.values import read_quotes

_PRICES = ("open", "high", "low", *CLOSES)


def _bars(names: list[str]) -> dict[str, dict[str, int]]:
    """The columns of each ticker's fields, but for those that are adjusted other than the close."""
    bars: dict[str, dict[str, int]] = {}
    for column, word in enumerate(map(meaning, names)):
        if word.field == "adjusted" or (word.field in _PRICES and "adj" not in word.key):
            bars.setdefault(word.owner, {}).setdefault(str(word.field), column)
    return bars


def columns_of_adjustment(names: list[str], wanted: list[Any]) -> list[str]:
    """Those that `with_adjusted_open` and `warn_of_fields` read, beside the wanted prices."""
    wants_open = any(meaning(name_of(key)).field == "open" for key in wanted)
    fields = ("close", "adjusted", "open") if wants_open else ("close", "adjusted")
    bars = [bar for bar in _bars(names).values() if bar.keys() >= {"close", "adjusted"}]
    return [names[bar[field]] for bar in bars for field in fields if field in bar]


def with_adjusted_open(frame: pd.DataFrame, names: list[str], wanted: list[Any]) -> pd.DataFrame:
    """Where "Adj Open" or a ticker's is wanted and absent, it stands in the place of the open."""
    keys = {
        word.owner: key
        for key in map(name_of, wanted)
        if (word := meaning(key)).field == "open"
        and "adj" in word.key
        and not any(key in name for name in names)
    }
    if not keys:
        return frame
    bars = {
        owner: bar
        for owner, bar in _bars(names).items()
        if bar.keys() >= {"open", "close", "adjusted"} and keys.keys() & {owner, ""}
    }
    if not bars:
        raise ValueError(
            f"price_columns names {listed(keys.values())}, which is made from an open, a close and "
            f"an adjusted close, but X has {listed(names)}. If its prices are adjusted already, "
            "name the open."
        )
    frame, labels = frame.copy(deep=False), frame.columns.tolist()
    for owner, bar in bars.items():
        opens, close, adjusted = read_quotes(frame, [bar["open"], bar["close"], bar["adjusted"]]).T
        frame.isetitem(bar["open"], opens * adjusted / close)
        label, other, field = labels[bar["open"]], labels[bar["close"]], keys.get("", "Adj Open")
        if isinstance(label, tuple):
            label = tuple(a if a == b else field for a, b in zip(label, other, strict=True))
        else:
            label = keys.get(owner, f"{owner}_{field}" if len(bars) > 1 else field)
        labels[bar["open"]] = label
    return frame.set_axis(pd.Index(labels).set_names(frame.columns.names), axis=1)


def warn_of_fields(frame: pd.DataFrame, table: PriceTable, as_assets: bool) -> None:
    """For prices that the user has named."""
    names, sources = table.names, set(table.sources)
    for bar in _bars(names).values():
        taken = [column for column in bar.values() if column in sources]
        raw = [column for column in taken if column != bar.get("adjusted")]
        are_tickers = all(names[c] in ("LOW", "OPEN", "PX", "MID") for c in taken)
        if as_assets and len(taken) > 1 and not are_tickers:
            warn(
                f"{listed(names[c] for c in taken)} are fields of one bar, but are traded as "
                "different assets, at profits that nobody can have. Name one in price_columns."
            )
            return
        if raw and bar.keys() >= {"close", "adjusted"}:
            both = frame.iloc[:, [bar["close"], bar["adjusted"]]]
            both = both.apply(pd.to_numeric, errors="coerce")
            close, adjusted = both.to_numpy(float, na_value=np.nan).T
            if (np.abs(adjusted - close) > 1e-4 * close).any():
                warn(
                    f"{names[raw[0]]!r} is not adjusted, while {names[bar['adjusted']]!r} differs "
                    "from the close, so dividends are lost and splits count as moves. Name that "
                    "column in price_columns, or 'Adj Open' for the open."
                )
                return
