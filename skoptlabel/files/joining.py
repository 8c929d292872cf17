"""The tables of one file or several become one frame."""

import re
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import listed, warn
from skoptlabel.market.rows import Cells
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.dates import second_pass
from skoptlabel.tables.names import SYMBOLS, meaning
from skoptlabel.tables.read import MID

_SUFFIXES = re.compile(
    r"(\.(csv|tsv|tab|txt|dat|parquet|pq|feather|arrow|xlsx|gz|bz2|xz|zip))+$", re.IGNORECASE
)
PRICE, BID, ASK, MEMBER = "price", "bid", "ask", "<member>"


class Loaded(NamedTuple):
    """Quotes, and where they came from."""

    frame: pd.DataFrame  # its columns are (ticker, field): a price or a bid and an ask, then costs
    sources: list[str]  # a line per file that names its price columns
    cells: Cells | None = None  # where the one file is a long table

    @property
    def tickers(self) -> list[str]:
        """The assets, then the rates."""
        return self.frame.columns.unique(0).tolist()

    def flat(self) -> pd.DataFrame:
        """Return the frame with one level of column names, such as "A" or "A_bid"."""
        is_nameless = self.tickers == [MID]
        names = [
            ticker if field == PRICE else field if is_nameless else f"{ticker}_{field}"
            for ticker, field in self.frame.columns
        ]
        return self.frame.set_axis(names, axis=1)


def _to_frame(table: PriceTable, rate_names: Iterable[str]) -> pd.DataFrame:
    index = table.rows.times if table.timed else pd.RangeIndex(len(table.prices))
    if str(index.name).startswith("Unnamed: "):
        index = index.rename(None)
    columns: dict[tuple[str, str], np.ndarray] = {}
    for first, tickers, prices, bids, asks, costs in (
        (0, table.assets, table.prices, table.bids, table.asks, table.costs),
        (
            len(table.assets),
            rate_names,
            table.rates,
            table.rate_bids,
            table.rate_asks,
            table.rate_costs,
        ),
    ):
        for i, ticker in enumerate(tickers):
            if bids is None or asks is None or first + i not in table.quoted:
                columns[ticker, PRICE] = prices[:, i]
            else:
                columns[ticker, BID], columns[ticker, ASK] = bids[:, i], asks[:, i]
            for name, values in costs.items():
                columns[ticker, name] = values[:, min(i, values.shape[1] - 1)]
    if table.members is not None:
        columns |= {(asset, MEMBER): table.members[:, i] for i, asset in enumerate(table.assets)}
    names = pd.MultiIndex.from_tuples(columns, names=["ticker", "field"])
    return pd.DataFrame(np.array(list(columns.values())).T, index, names, copy=False)


def _check_joinable(frames: dict[Path, pd.DataFrame]) -> None:
    def kind(index: pd.Index) -> str:
        if isinstance(index, pd.DatetimeIndex):
            return "times without a zone" if index.tz is None else "times with a zone"
        return "numbers for times" if index.dtype.kind in "fiu" else f"times of type {index.dtype}"

    (first, first_kind), *rest = ((path, kind(frame.index)) for path, frame in frames.items())
    for path, other_kind in rest:
        if other_kind != first_kind:
            raise ValueError(
                f"{first} has {first_kind} and {path} has {other_kind}, so they cannot be joined. "
                "Write the times of both in the same way."
            )


def _on_one_clock(frames: dict[Path, pd.DataFrame]) -> dict[Path, pd.DataFrame]:
    """Return the frames with times that can be compared."""
    indexes = [frame.index for frame in frames.values()]
    has_one_zone = len({str(getattr(index, "tz", None)) for index in indexes}) == 1
    daily = all(isinstance(index, pd.DatetimeIndex) and index.is_normalized for index in indexes)
    if daily and not has_one_zone:  # each date stays what it is
        return {path: frame.tz_localize(None) for path, frame in frames.items()}
    _check_joinable(frames)
    if has_one_zone:
        return frames
    return {path: frame.tz_convert("UTC") for path, frame in frames.items()}


def _symbols_of(table: PriceTable) -> list[str]:
    """Return the symbol of each asset of a file; an empty list if it has no symbol column."""
    if table.is_long:
        return table.assets
    layout, symbol = table.layout, table.single_symbol
    if symbol is None or len(table.assets) > 1:
        return []
    # Other columns of one value, such as currency_code, may be alike for different assets.
    is_sure = layout.symbol is not None or meaning(layout.single_symbol_column).key in SYMBOLS
    return [symbol] if is_sure else []


def _by_shared_symbols(symbols: dict[Path, list[str]]) -> list[list[Path]]:
    """Group the files that have a symbol in common, directly or through other files."""
    group_of = {path: [path] for path in symbols}
    first_with: dict[str, Path] = {}
    for path, own in symbols.items():
        for symbol in own:
            earlier = group_of[first_with.setdefault(symbol, path)]
            if earlier is not group_of[path]:
                earlier += group_of[path]
                group_of |= dict.fromkeys(group_of[path], earlier)
    return [group for path, group in group_of.items() if group[0] == path]


def _end_to_end(
    frames: dict[Path, pd.DataFrame], tables: dict[Path, PriceTable]
) -> tuple[dict[Path, pd.DataFrame], set[Path]]:
    """Make one frame of the files that hold the same symbols in successive periods.

    Such a frame stands under the path of one of its files. Those paths are returned too.
    """
    symbols = {path: _symbols_of(table) for path, table in tables.items()}
    frames, stacked = dict(frames), set()
    for group in _by_shared_symbols(symbols):
        in_order = sorted(group, key=lambda path: frames[path].index[0])
        follow = (frames[a].index[-1] < frames[b].index[0] for a, b in pairwise(in_order))
        if len(group) == 1 or not all(follow):
            continue
        parts = [
            frames[path].rename(
                columns=dict(zip(tables[path].assets, symbols[path], strict=True)), level=0
            )
            for path in in_order
        ]
        have_the_same_fields = len({tuple(part.columns.unique(1)) for part in parts}) == 1
        if have_the_same_fields:  # a year of closes cannot go on as one of bids and asks
            frames[group[0]] = pd.concat(parts, sort=False)
            stacked.add(group[0])
            for path in group[1:]:
                del frames[path]
    return frames, stacked


def _warn_of_parts(frames: dict[Path, pd.DataFrame]) -> None:
    """Warn if the files fall into two periods, and have the same columns in both."""
    first, *others = sorted(frames, key=lambda path: frames[path].index[0])
    ends_last = first
    for path in others:
        earlier, later = frames[ends_last], frames[path]
        is_later = earlier.index[0] < later.index[0] and earlier.index[-1] <= later.index[0]
        if is_later and set(earlier.columns) & set(later.columns):
            warn(
                f"{ends_last} ends by the time that {path} begins, so they share no period, but "
                "they are taken for different assets. If they are parts of one history, put their "
                "rows in one file, or use pd.concat([read_prices(path) for path in paths])."
            )
            return
        ends_last = path if later.index[-1] > earlier.index[-1] else ends_last


def _side_by_side(frames: dict[Path, pd.DataFrame], named: set[Path]) -> pd.DataFrame:
    """Join on time; the n-th tick of one time meets the n-th tick of the other files.

    The assets of the `named` files keep their names even where they are alone in them.
    """
    every = pd.Index([name for frame in frames.values() for name in frame.columns.unique(0)])
    shared, parts = set(every[every.duplicated()]), []
    taken: list[str] = []
    passes = {path: second_pass(frame.index) for path, frame in frames.items()}
    for path, frame in frames.items():
        stem, tickers = _SUFFIXES.sub("", path.name) or path.name, frame.columns.unique(0)
        prefix = f"{stem}_" if shared.intersection(tickers) else ""
        takes_the_stem = len(tickers) == 1 and path not in named
        names = {name: stem if takes_the_stem else prefix + name for name in tickers}
        times = frame.index
        keys = [times.rename(None), frame.groupby(level=0).cumcount().to_numpy()]
        if any(again is not None for again in passes.values()):  # a repeated hour keeps its order
            again = np.zeros(len(times), bool) if passes[path] is None else passes[path]
            keys = [times.floor("h"), again, keys[0], frame.groupby([times, again]).cumcount()]
        parts.append(frame.rename(columns=names, level=0).set_axis(keys))
        taken += names.values()
    if twice := [name for name in set(taken) if taken.count(name) > 1]:
        raise ValueError(
            f"Two files would each give an asset named {listed(twice)}. Rename one of them."
        )
    joined = pd.concat(parts, axis=1, sort=True).sort_index()
    time_name = next(iter(frames.values())).index.name
    return joined.set_axis(joined.index.get_level_values(-2).rename(time_name))


def source_line(path: Path, table: PriceTable) -> str:
    """Say which columns of a file were taken for its prices."""
    return f"{path}: prices from {listed(table.names[column] for column in table.sources)}"


def join(tables: dict[Path, PriceTable], rate_names: Iterable[str]) -> Loaded:
    """Make one frame of all the files. In a join, a file's only asset is named after the file."""
    sources = [source_line(path, table) for path, table in tables.items()]
    frames = {path: _to_frame(table, rate_names) for path, table in tables.items()}
    if len(tables) == 1:
        (path,) = tables
        return Loaded(frames[path], sources, tables[path].rows.cells)
    if untimed := [str(path) for path, table in tables.items() if not table.timed]:
        raise ValueError(f"{listed(untimed)} has no times to be joined on. Add a time column.")
    frames, stacked = _end_to_end(_on_one_clock(frames), tables)
    _warn_of_parts(frames)
    return Loaded(_side_by_side(frames, named=stacked), sources)
