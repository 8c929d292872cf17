"""Columns of prices, costs and membership become checked arrays."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import take_columns
from skoptlabel._utils.checks import listed, name_of, warn
from skoptlabel.engine.columns import count_within
from skoptlabel.engine.jit import frozen
from skoptlabel.engine.legs import QUOTE_RANGE
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.frames import USE_READ_PRICES, describe_row
from skoptlabel.tables.names import CLOSES, meaning

_BELOW_ZERO = (
    "For a spread or a price that is really below zero, add a constant C of 100 times its largest "
    "size, and set epsilon=fee / C, where fee is the cost of trading one unit."
)
_OR_LEAVE_OUT = "or leave the column out by naming the assets in price_columns"
TO_PRICES = "turn them into prices first, as in (1 + returns).cumprod()"


def where(frame: pd.DataFrame, row: int, column: int) -> str:
    """Name a cell as the user knows it, for a message."""
    return f"column {name_of(frame.columns[column])!r}, {describe_row(frame.index, row)}"


def _is_number(text: str | bytes) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _cells_to_floats(frame: pd.DataFrame, column: int) -> np.ndarray:
    """Convert objects one by one: Decimal and None are fine, text and bools are not."""
    cells = frame.iloc[:, column].to_numpy(dtype=object, na_value=np.nan)
    texts = [row for row, cell in enumerate(cells) if isinstance(cell, str | bytes)]
    if texts:
        row = next((row for row in texts if not _is_number(cells[row])), texts[0])
        # A number with signs or marks, or a short word for a gap.
        readable = len(cells[row]) < 5 or any(map(str.isdigit, str(cells[row])))
        raise ValueError(
            f"Text where a price should be: {cells[row]!r} in {where(frame, row, column)}. "
            f"Make it a number or leave it empty, {_OR_LEAVE_OUT}." + USE_READ_PRICES * readable
        )
    floats = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            if isinstance(cell, bool | np.bool_):
                raise TypeError("True and False are not prices")
            floats[row] = float(cell)
        except TypeError as error:
            raise TypeError(
                f"{cell!r} in {where(frame, row, column)} is not a price ({error}). "
                f"Pass real numbers, {_OR_LEAVE_OUT}."
            ) from None
    return floats


def _to_floats(frame: pd.DataFrame) -> np.ndarray:
    dtypes: list[Any] = frame.dtypes.tolist()
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiu" for dtype in set(dtypes)):
        return frame.to_numpy(dtype=np.float64)
    values = np.empty(frame.shape, order="F")
    for column, dtype in enumerate(dtypes):
        if dtype.kind in "fiu":
            values[:, column] = frame.iloc[:, column].to_numpy(dtype=np.float64, na_value=np.nan)
        else:
            values[:, column] = _cells_to_floats(frame, column)
    return values


def _first(frame: pd.DataFrame, values: np.ndarray, found: np.ndarray) -> tuple[str, int]:
    row, column = map(int, np.unravel_index(np.argmax(found), found.shape))
    return f"{values[row, column]:g} in {where(frame, row, column)}", column


def _refuse_negative(frame: pd.DataFrame, values: np.ndarray) -> ValueError:
    cell, column = _first(frame, values, values < 0)
    series = values[np.isfinite(values[:, column]), column]
    if np.mean(series < 0) <= 0.1:
        remedy = "A price must be positive: correct it, mark it as missing with NaN"
    elif len(series) > 10 and np.diff(series).std() < 0.8 * series.std():
        remedy = "These look like scaled prices: pass the quotes themselves, and scale afterwards"
    elif (values < 0).any(axis=0).mean() > 0.5 and np.median(np.abs(series)) < 5:
        remedy = f"These look like returns, not prices: {TO_PRICES}"
    else:
        return ValueError(
            f"Negative values in data: {cell}. If that column holds changes or a feature, leave it "
            f"out by naming the assets in price_columns. {_BELOW_ZERO}"
        )
    return ValueError(f"Negative values in data: {cell}. {remedy}, {_OR_LEAVE_OUT}. {_BELOW_ZERO}")


def _refuse_out_of_range(frame: pd.DataFrame, values: np.ndarray, found: np.ndarray) -> ValueError:
    cell, column = _first(frame, values, found)
    are_all_alike = len(np.unique(values[found[:, column], column])) == 1
    remedy = "If that stands for no quote, mark it as missing with NaN. If not, rescale"
    return ValueError(
        f"Price out of range: {cell}. {remedy if are_all_alike else 'Rescale'} the column to lie "
        f"between {1 / QUOTE_RANGE:g} and {QUOTE_RANGE:g}."
    )


def read_quotes(frame: pd.DataFrame, columns: Sequence[int]) -> np.ndarray:
    """Return these columns as checked floats. The result may share memory with `frame`."""
    frame = take_columns(frame, columns)
    values = _to_floats(frame)
    n_fine, n_missing = count_within(frozen(values.ravel("K")), 1 / QUOTE_RANGE, QUOTE_RANGE)
    if n_fine and n_fine + n_missing == values.size:
        return values
    low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    if high == np.inf or low == -np.inf:
        cell, _ = _first(frame, values, np.isinf(values))
        raise ValueError(f"Infinite price: {cell}. Correct it, or mark it as missing with NaN.")
    if max(high, -low) > QUOTE_RANGE:
        raise _refuse_out_of_range(frame, values, np.abs(values) > QUOTE_RANGE)
    if low < 0:
        raise _refuse_negative(frame, values)
    if low == 0:
        zeros = values == 0
        warn(
            f"A price of 0 is taken as a missing quote ({zeros.sum():,} found; the first: "
            f"{_first(frame, values, zeros)[0]}). Use NaN for missing quotes to silence this."
        )
        values = np.where(zeros, np.nan, values)
        low = np.fmin.reduce(values, axis=None)
    elif np.isnan(low):
        warn("X holds no quote at all, so nothing can be traded. Check price_columns.")
    if low < 1 / QUOTE_RANGE:
        raise _refuse_out_of_range(frame, values, values < 1 / QUOTE_RANGE)
    return values


def read_costs(frame: pd.DataFrame, column: int) -> np.ndarray:
    """Return a column of costs as checked floats, with NaN where there is no trade."""
    frame = take_columns(frame, [column])
    try:
        costs = _to_floats(frame)
    except (ValueError, TypeError) as error:
        reason = str(error).replace("a price", "a cost").split(f", {_OR_LEAVE_OUT}")[0]
        raise type(error)(f"{reason}.") from None
    low, high = np.fmin.reduce(costs, axis=None), np.fmax.reduce(costs, axis=None)
    if low < 0 or high >= 1:
        cell, _ = _first(frame, costs, (costs < 0) | (costs >= 1))
        raise ValueError(
            f"A cost must be a fraction in [0, 1), got {cell}. For example, 0.01 is 1 %; "
            "NaN means no trade at that row."
        )
    if np.isnan(low):
        warn(f"Column {name_of(frame.columns[0])!r} holds no cost at all, which bars every trade.")
    return costs[:, 0]


def _mids(
    bids: np.ndarray, asks: np.ndarray, locate: Callable[[int, int], str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the mids, the bids and the asks.

    A crossed or one-sided quote is missing in all three.
    """
    prices = bids + asks
    prices *= 0.5
    valid = bids <= asks
    if valid.all():
        return prices, bids, asks
    if (crossed := bids > asks).any():
        row, column = np.argwhere(crossed)[0]
        warn(
            f"A bid above its ask is taken as a missing quote ({crossed.sum():,} found; the first: "
            f"{locate(row, column)}). If the columns are swapped, correct bid_ask."
        )
    return (
        np.where(valid, prices, np.nan),
        np.where(valid, bids, np.nan),
        np.where(valid, asks, np.nan),
    )


def read_prices_or_mids(
    frame: pd.DataFrame, columns: list[int], asks: list[int]
) -> list[np.ndarray]:
    """Return the prices in `columns`.

    If any has another column in `asks`: the mids, bids and asks.
    """
    quotes = read_quotes(frame, columns)
    if asks == columns:
        return [quotes]
    return list(
        _mids(quotes, read_quotes(frame, asks), lambda row, i: where(frame, row, columns[i]))
    )


def highest_cost(costs: np.ndarray) -> np.ndarray:
    """Return one cost of exchanging at each row, from those of the rates."""
    return np.fmax.reduce(costs, axis=1, keepdims=True, initial=np.nan)


# Columns that say whether an asset is in the universe.

_WORDS = {"true": 1, "false": 0, "1": 1, "0": 0, "1.0": 1, "0.0": 0}
_NEITHER = 2


def _code(value: Any) -> int:
    return _WORDS.get(str(value).strip().lower(), _NEITHER)


def _of_column(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "fiub":
        codes = column.to_numpy(float, na_value=0)
    else:
        numbers, distinct = pd.factorize(column)
        codes = np.array([*map(_code, distinct), 0])[numbers]
    if (is_neither := (codes != 0) & (codes != 1)).any():
        row = int(np.argmax(is_neither))
        raise ValueError(
            f"universe must be true, false, 0, 1 or missing, but column {name_of(column.name)!r} "
            f"holds {column.iloc[row : row + 1].tolist()[0]!r} at {describe_row(column.index, row)}"
            ". Correct it, or make the column by a comparison, such as X['weight'] > 0."
        )
    return codes == 1


def read_members(frame: pd.DataFrame, columns: Sequence[int]) -> np.ndarray:
    """Read membership as (rows, these columns). A missing value is False."""
    part = frame.iloc[:, list(columns)]
    if set(part.dtypes) == {np.dtype(bool)}:
        return part.to_numpy()
    return np.array([_of_column(column) for _, column in part.items()]).T


# The fields of one bar: its open as adjusted for dividends and splits, and what is doubtful.

_PRICES = ("open", "high", "low", *CLOSES)


def _bars(names: list[str]) -> dict[str, dict[str, int]]:
    """Return the columns of each ticker's fields, but for those that are adjusted other than the
    close.
    """
    bars: dict[str, dict[str, int]] = {}
    for column, word in enumerate(map(meaning, names)):
        if word.field == "adjusted" or (word.field in _PRICES and "adj" not in word.key):
            bars.setdefault(word.owner, {}).setdefault(str(word.field), column)
    return bars


def columns_of_adjustment(names: list[str], wanted: list[Any]) -> list[str]:
    """Return the columns that `with_adjusted_open` and `warn_of_fields` read, beside the prices."""
    wants_open = any(meaning(name_of(key)).field == "open" for key in wanted)
    fields = ("close", "adjusted", "open") if wants_open else ("close", "adjusted")
    bars = [bar for bar in _bars(names).values() if bar.keys() >= {"close", "adjusted"}]
    return [names[bar[field]] for bar in bars for field in fields if field in bar]


def with_adjusted_open(frame: pd.DataFrame, names: list[str], wanted: list[Any]) -> pd.DataFrame:
    """Put the adjusted open in the place of the open, where it is wanted and absent.

    It may be "Adj Open" or that of a ticker.
    """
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
    """Warn of doubtful fields of a bar among the prices that the user has named."""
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
