"""Cut a partition into a piece for each group of symbols, with only what the labeler reads."""

import zlib
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel.partitioned import passes
from skoptlabel.partitioned.keys import TimeReader, changed_table, find_in
from skoptlabel.tables.columns import column_names

# A group takes about 150 bytes a row while it is labelled. Every partition may send a piece to
# every group, so the groups of a very large table grow in size instead of in number.
ROWS_PER_GROUP = 2**19
_MOST_GROUPS = 256


class Piece(NamedTuple):
    """Some rows of the table, in its order."""

    symbols: np.ndarray  # their positions among all symbols
    times: np.ndarray  # the keys of a `TimeReader`
    columns: list[np.ndarray]

    def _numbers(self) -> list[np.ndarray]:
        arrays = self.symbols, self.times, *self.columns
        return [values for values in arrays if values.dtype.kind in "fiub"]

    def checksum(self) -> int:
        """Return a number that changes with the keys and the numbers of the rows."""
        checksum = 0
        for values in self._numbers():
            checksum = zlib.crc32(values.data, checksum)
        return checksum

    def hashes(self) -> np.ndarray:
        """Return 64 bits for each row, which change with its keys and its numbers.

        Columns count as floats, since a column of integers becomes one where partitions are joined.
        """
        symbols, times, *columns = self._numbers()
        hashes = pd.util.hash_array(symbols.astype(np.uint64))
        for values in (times, *(column.astype(np.float64) for column in columns)):
            hashes = pd.util.hash_array(hashes ^ values.view(np.uint64))
        return hashes

    def take(self, rows: np.ndarray | slice) -> "Piece":
        """Return some rows of this piece."""
        return Piece(self.symbols[rows], self.times[rows], [one[rows] for one in self.columns])

    @classmethod
    def joined(cls, pieces: "list[Piece]") -> "Piece":
        """Join the rows of these pieces, one piece after another."""
        symbols, times, columns = zip(*pieces, strict=True)
        joined_columns = [np.concatenate(parts) for parts in zip(*columns, strict=True)]
        return cls(np.concatenate(symbols, dtype=np.int32), np.concatenate(times), joined_columns)


def divide(n_rows: np.ndarray) -> np.ndarray:
    """Return the group of each symbol, given its number of rows. Neighbours share a group."""
    total = int(n_rows.sum())
    n_groups = min(-(-total // ROWS_PER_GROUP), _MOST_GROUPS)
    middles = np.cumsum(n_rows) - n_rows / 2
    groups = np.unique((middles * n_groups / total).astype(np.int64), return_inverse=True)[1]
    return groups.astype(np.int16)  # short keys get a radix sort


def _as_array(column: pd.Series) -> np.ndarray:
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy()
    if column.dtype.kind in "fiub":
        return column.to_numpy(np.float64, na_value=np.nan)
    return column.to_numpy(object, na_value=None)


class Cutter(NamedTuple):
    """Cuts every partition alike."""

    reader: TimeReader
    symbols: pd.Index  # as they are written, in the order of the whole table's assets
    n_rows: np.ndarray  # of each symbol
    groups: np.ndarray  # of each symbol
    columns: tuple[str, ...] = ()  # that the pieces take along, beside the keys

    @property
    def n_groups(self) -> int:
        """The number of groups, none of which is empty."""
        return int(self.groups[-1]) + 1

    def cut(self, frame: pd.DataFrame) -> Iterator[tuple[int, np.ndarray, Piece]]:
        """Yield each group that has rows in a partition, the positions of those rows, and its
        piece.
        """
        if not len(frame):
            return
        numbers, distinct = self.reader.names.symbols_of(frame)
        positions, names = find_in(self.symbols, distinct), column_names(frame)
        whole = Piece(
            positions.astype(np.min_scalar_type(len(self.symbols)))[numbers],
            self.reader.keys_of(frame),
            [_as_array(frame.iloc[:, names.index(name)]) for name in self.columns],
        )
        groups = self.groups[whole.symbols]
        order, ends = np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))
        by_group = whole.take(order)
        for group, (start, stop) in enumerate(pairwise([0, *ends.tolist()])):
            if start < stop:
                yield group, order[start:stop], by_group.take(slice(start, stop))

    def join(self, group: int, by_partition: dict[int, Piece]) -> Piece:
        """Return all rows of a group, from what `received_pieces` gives."""
        pieces = list(by_partition.values())
        if sum(len(piece.times) for piece in pieces) != self.n_rows[self.groups == group].sum():
            raise changed_table()
        return Piece.joined(pieces)


def _send(cutter: Cutter, frame: pd.DataFrame, partition_info: dict[str, Any]) -> pd.DataFrame:
    partition = partition_info["number"]
    return passes.pack((group, (partition, piece)) for group, _, piece in cutter.cut(frame))


def to_groups(X: Any, cutter: Cutter) -> Any:
    """Return a Dask frame with a mailbag for each group."""
    # With clear_divisions=True instead, Dask can miscount the partitions after `set_index`.
    bags = X.map_partitions(partial(_send, cutter), meta=passes.pack([])).clear_divisions()
    return passes.deliver(bags, cutter.n_groups)


def received_pieces(bag: pd.DataFrame) -> tuple[int, dict[int, Piece]]:
    """Return the group that a mailbag is for, and its pieces by partition, in the table's order."""
    if not len(bag):
        raise changed_table()
    return int(bag.index[0]), dict(sorted(passes.unpack(bag), key=itemgetter(0)))
