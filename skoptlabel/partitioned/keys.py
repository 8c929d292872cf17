"""Read the time and the symbol of any partition alike."""

import threading
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.times import to_naive
from skoptlabel.tables.columns import column_names, named_column, of_column
from skoptlabel.tables.dates import second_pass
from skoptlabel.tables.frames import describe_row
from skoptlabel.tables.infer.time import read_named_time
from skoptlabel.tables.pivot import number_symbols
from skoptlabel.tables.times import Times, time_ranks

# A pandas index builds its hash table when it is first used, and two threads must not both do so.
_LOOKING_UP = threading.Lock()


def refuse_repeated_hour(labels: pd.Index, coarse: bool) -> None:
    """Refuse local times that pass twice through an autumn hour. They are in the rows' order."""
    if not coarse and second_pass(labels) is not None:
        raise ValueError(
            "The times of X have no zone, and step back by an hour in a night when the clocks "
            "change. Only the order of the rows tells the two hours apart, which is lost across "
            "partitions. Give the times a zone, or store them in UTC."
        )


class KeyNames(NamedTuple):
    """The columns or index levels that hold the keys, as `KeyColumn.label` has them."""

    time: tuple[str, ...]  # later ones refine the first
    symbol: str

    def symbols_of(self, frame: pd.DataFrame) -> tuple[np.ndarray, pd.Index]:
        """Return the number of each row's symbol, and the distinct symbols that those count."""
        column = named_column(frame, column_names(frame), "symbol_column", self.symbol)
        numbers, distinct = number_symbols(column, frame.index)
        return numbers, pd.Index(distinct.to_numpy(object), dtype=object)

    def written_times(self, frame: pd.DataFrame) -> list[pd.Index]:
        """Return the values of each part of the time."""
        names = column_names(frame)
        columns = [named_column(frame, names, "time_column", label) for label in self.time]
        for column in columns:
            if column.values.hasnans:
                row = int(np.argmax(column.values.isna()))
                numbers, symbols = self.symbols_of(frame)
                raise ValueError(
                    f"The time is missing in {column}, {describe_row(frame.index, row)}, of "
                    f"{symbols[numbers[row]]!r}. Fill it in, or drop the row."
                )
        return [column.values.rename(column.label) for column in columns]


def _as_one_index(parts: list[pd.Index]) -> pd.Index:
    return parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts)


class Datetimes(NamedTuple):
    """Times that are datetimes already. The key of each is its number of units since 1970."""

    names: KeyNames
    example: Times  # of some rows, which shows the unit and the zone

    def keys_of(self, frame: pd.DataFrame) -> np.ndarray:
        """Return numbers that sort like the times of the rows, and mean the same in every
        partition.
        """
        (times,) = self.names.written_times(frame)
        like = self.example.labels
        if isinstance(times, pd.DatetimeIndex) and (times.tz is None) == (like.tz is None):
            given = to_naive(times).to_numpy()
            keys = given.astype(f"M8[{like.unit}]", copy=False)
            if keys is given or (keys == given).all():
                return keys.view(np.int64)
        raise ValueError(
            f"The times of X are of type {like.dtype} in one partition, and {times.dtype} in "
            "another. Give all one type, with astype."
        )

    def labels_of(self, keys: np.ndarray) -> pd.Index:
        """Return the times that these keys stand for."""
        like = self.example.labels
        times = pd.DatetimeIndex(keys.view(f"M8[{like.unit}]"), name=like.name)
        return times if like.tz is None else times.tz_localize("UTC").tz_convert(like.tz)


class ListedTimes(NamedTuple):
    """Times that are text, numbers or in parts. The key of each is its rank among all of them.

    A partition alone may not show whether the day or the month comes first, or what a number
    counts. So the distinct times of the whole table are listed and read once, and then looked up.
    """

    names: KeyNames
    example: Times  # of one row for each rank, oldest first
    written: pd.Index  # each distinct time, as it stands in the table
    ranks: np.ndarray  # of each of those

    @classmethod
    def of(cls, names: KeyNames, written: pd.Index, n_named: int) -> "ListedTimes":
        """Read the distinct times. The user has named the first `n_named` of their parts."""
        frame = written.to_frame(index=False)
        parts = [of_column(frame, name, i) for i, name in enumerate(names.time)]
        times = read_named_time(parts[:n_named], parts, written, None)
        refuse_repeated_hour(times.labels, times.coarse)
        ranks = time_ranks(times.keys).astype(np.int64)
        firsts = np.unique(ranks, return_index=True)[1]
        example = times._replace(keys=ranks[firsts], labels=times.labels[firsts])
        return cls(names, example, written, ranks)

    def keys_of(self, frame: pd.DataFrame) -> np.ndarray:
        """Return numbers that sort like the times of the rows, as `Datetimes` does."""
        return self.ranks[find_in(self.written, _as_one_index(self.names.written_times(frame)))]

    def labels_of(self, keys: np.ndarray) -> pd.Index:
        """Return the times that these keys stand for."""
        return self.example.labels[keys]


TimeReader = Datetimes | ListedTimes


def distinct_times(frame: pd.DataFrame, names: KeyNames) -> pd.Index:
    """Return the times of a partition as they are written, in the order in which they
    first occur.
    """
    return _as_one_index(names.written_times(frame)).unique()


def join_distinct_times(parts: Iterable[pd.Index]) -> pd.Index:
    """Join the distinct times of several partitions."""
    first, *others = parts
    return first.append(others).unique()


def find_in(known: pd.Index, values: pd.Index) -> np.ndarray:
    """Return the position of each value among those that the whole table was found to have."""
    with _LOOKING_UP:
        positions = known.get_indexer(values)
    if positions.min() < 0:
        raise changed_table()
    return positions


def changed_table() -> ValueError:
    """Return the error for a table that is not the same each time that it is computed."""
    return ValueError(
        "X has given other rows than before, so the labels would not fit them. Its files have "
        "changed, or one of its steps is random. Write X to Parquet or persist it, and call "
        "with_labels again."
    )
