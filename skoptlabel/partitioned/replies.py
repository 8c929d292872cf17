"""A group's labels go back to the partitions as replies, which are matched to the rows there."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64, unsort
from skoptlabel.partitioned.groups import Labelled
from skoptlabel.partitioned.keys import changed_table
from skoptlabel.partitioned.pieces import Cutter, Piece
from skoptlabel.solution.target import WeightSum


class ByPosition(NamedTuple):
    """Matches labels to a piece that comes again with the same rows in the same order."""

    checksum: int

    @classmethod
    def of(cls, piece: Piece) -> tuple["ByPosition", slice]:
        """Return the match for this piece, and the order in which to send its labels."""
        return cls(piece.checksum()), slice(None)

    def find(self, piece: Piece) -> slice:
        """Return where each row's label stands among those that were sent."""
        if piece.checksum() != self.checksum:
            raise changed_table()
        return slice(None)


class ByContent(NamedTuple):
    """Matches labels to rows that come again in any order. It takes 8 more bytes for each row."""

    hashes: np.ndarray  # of the rows that were labelled, in rising order

    @classmethod
    def of(cls, piece: Piece) -> tuple["ByContent", np.ndarray]:
        """Return the match for this piece, and the order in which to send its labels."""
        hashes = piece.hashes()
        order = np.argsort(hashes, kind="stable")
        return cls(hashes[order]), order

    def find(self, piece: Piece) -> np.ndarray:
        """Return where each row's label stands among those that were sent.

        Ticks that are alike in everything get their labels in turn.
        """
        (wanted,), order = self.of(piece)
        n_alike_before = arange64(len(wanted)) - wanted.searchsorted(wanted)
        positions = self.hashes.searchsorted(wanted) + n_alike_before
        if positions[-1] >= len(self.hashes) or (self.hashes[positions] != wanted).any():
            raise changed_table()
        return unsort(positions, order)


Matching = type[ByPosition] | type[ByContent]


class Reply(NamedTuple):
    """What a group sends to a partition."""

    group: int
    match: ByPosition | ByContent | None  # None if the partition has no row of this group
    columns: dict[str, np.ndarray]
    weight_sums: dict[str, WeightSum]  # of the whole group


def replies_to(
    pieces: dict[int, Piece], group: int, labelled: Labelled, matching: Matching, n_partitions: int
) -> dict[int, Reply]:
    """Return a group's reply to each partition, given the pieces that were labelled together."""
    replies, start = {}, 0
    if labelled.weight_sums:  # every partition needs these, to find the mean of all weights
        replies = dict.fromkeys(range(n_partitions), Reply(group, None, {}, labelled.weight_sums))
    for partition, piece in pieces.items():
        rows = slice(start, start + len(piece.times))
        start = rows.stop
        match, order = matching.of(piece)
        columns = {name: values[rows][order] for name, values in labelled.columns.items()}
        replies[partition] = Reply(group, match, columns, labelled.weight_sums)
    return replies


def _mean_weights(replies: list[Reply]) -> dict[str, float]:
    """Return the mean of each column of weights over the whole table."""
    sums = defaultdict(list)
    for reply in replies:
        for name, part in reply.weight_sums.items():
            sums[name].append(part)
    return {name: WeightSum.joined(parts).mean for name, parts in sums.items()}


def _labels_by_rows(
    frame: pd.DataFrame, replies: list[Reply], cutter: Cutter
) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
    """Cut the partition again. For each group, yield the positions of its rows and their labels."""
    by_group = {reply.group: reply for reply in replies}
    for group, rows, piece in cutter.cut(frame):
        reply = by_group.pop(group, None)
        if reply is None or reply.match is None:
            raise changed_table()
        found = reply.match.find(piece)
        yield rows, {name: values[found] for name, values in reply.columns.items()}
    if any(isinstance(reply.match, ByPosition) for reply in by_group.values()):
        raise changed_table()  # a piece that was labelled has not come again


def output_of_partition(
    frame: pd.DataFrame, replies: list[Reply], cutter: Cutter, blank: pd.DataFrame
) -> pd.DataFrame:
    """Return the labeler's output for the rows of a partition, with the columns of `blank`."""
    categorical = blank.select_dtypes("category").dtypes.to_dict()  # these travel as their codes
    columns = {
        name: np.empty(len(frame), np.int32 if name in categorical else dtype)
        for name, dtype in blank.dtypes.items()
    }
    for rows, labels in _labels_by_rows(frame, replies, cutter):
        for name, values in labels.items():
            columns[name][rows] = values
    for name, mean in _mean_weights(replies).items():
        columns[name] /= mean
    for name, dtype in categorical.items():
        columns[name] = pd.Categorical.from_codes(columns[name], dtype=dtype)
    return pd.DataFrame(columns, copy=False)
