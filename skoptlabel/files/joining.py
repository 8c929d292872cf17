"""The tables of one file or several become one frame."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import listed
from skoptlabel.market.rows import Cells
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.dates import second_pass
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


def _side_by_side(frames: dict[Path, pd.DataFrame]) -> pd.DataFrame:
    """Join on time; the n-th tick of one time meets the n-th tick of the other files."""
    indexes = [frame.index for frame in frames.values()]
    daily = all(isinstance(index, pd.DatetimeIndex) and index.is_normalized for index in indexes)
    if daily and len({str(index.tz) for index in indexes}) > 1:  # each date stays what it is
        frames = {path: frame.tz_localize(None) for path, frame in frames.items()}
    _check_joinable(frames)
    zones = {str(getattr(frame.index, "tz", None)) for frame in frames.values()}
    every = pd.Index([name for frame in frames.values() for name in frame.columns.unique(0)])
    shared, parts = set(every[every.duplicated()]), []
    taken: list[str] = []
    passes = {path: second_pass(frame.index) for path, frame in frames.items()}
    for path, frame in frames.items():
        stem, tickers = _SUFFIXES.sub("", path.name) or path.name, frame.columns.unique(0)
        prefix = f"{stem}_" if shared.intersection(tickers) else ""
        names = {name: stem if len(tickers) == 1 else prefix + name for name in tickers}
        times = frame.index.tz_convert("UTC") if len(zones) > 1 else frame.index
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
    return joined.set_axis(joined.index.get_level_values(-2).rename(indexes[0].name))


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
    return Loaded(_side_by_side(frames), sources)
