"""Label a group of symbols as the whole table would have them labelled."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64, unsort
from skoptlabel._utils.checks import listed
from skoptlabel.market.gaps import warn_of_dropped_rows
from skoptlabel.market.rows import Cells
from skoptlabel.market.settings import Settings
from skoptlabel.market.table import PriceTable
from skoptlabel.partitioned.calendar import Calendar
from skoptlabel.partitioned.keys import changed_table
from skoptlabel.partitioned.pieces import Cutter, Piece
from skoptlabel.solution.target import WeightSum, target_table, unscaled_target
from skoptlabel.tables.columns import KeyColumn, column_names
from skoptlabel.tables.layout import Layout
from skoptlabel.tables.load import check_table
from skoptlabel.tables.order import warn_of_wrong_times
from skoptlabel.tables.pivot import ParsedKeys, Pivot, tally_rows, tick_rows
from skoptlabel.tables.read import read_table
from skoptlabel.tables.values import with_adjusted_open
from skoptlabel.task import Task, options_of


class Labelled(NamedTuple):
    """The output for a group's rows."""

    columns: dict[str, np.ndarray]  # names are given as their codes, and weights are not scaled
    weight_sums: dict[str, WeightSum]  # for each column of weights


class WholeTable(NamedTuple):
    """All that a worker needs to know of the table, beside the rows of its group."""

    settings: Settings
    cutter: Cutter
    symbols: list[str]  # those of the cutter, as text
    layout: Layout
    calendar: Calendar
    has_all_times: bool  # if not, the calendar has only the first and the last
    has_ticks: bool  # some symbol has several rows at one time
    runs_backwards: bool  # the ticks of one time are newest first
    is_unordered: bool  # see `Pivot`

    def symbols_in(self, rows: Piece) -> list[str]:
        """Return the symbols of a group, which are neighbours among all symbols."""
        return self.symbols[int(rows.symbols.min()) : int(rows.symbols.max()) + 1]

    def _pivot(self, rows: Piece) -> tuple[Pivot, pd.Index]:
        """Lay out rows that are in time order. Also returns a name for each, for messages."""
        columns, symbols = rows.symbols - rows.symbols.min(), self.symbols_in(rows)
        ranks, ticks, *_ = tally_rows(columns, rows.times)
        calendar = self.calendar
        if not self.has_all_times:
            calendar = Calendar.joined([calendar, Calendar.of_rows(rows.times, ticks)])
        when = calendar.times.searchsorted(rows.times).clip(max=len(calendar.times) - 1)
        if (calendar.times[when] != rows.times).any() or (ticks >= calendar.n_ticks[when]).any():
            raise changed_table()

        labels = self.cutter.reader.labels_of(calendar.times)
        pivot = Pivot(
            rows=tick_rows(when, ticks, calendar.n_ticks),
            columns=columns,
            ranks=ranks,
            symbols=symbols,
            times=labels.repeat(calendar.n_ticks),
            tick_times=when if ticks.any() else None,
        )
        return pivot, pd.MultiIndex([symbols, labels], [columns, when], verify_integrity=False)

    def read(self, rows: Piece, assets: list[str] | None = None) -> PriceTable:
        """Return the checked quotes of rows that are in time order.

        The assets are those of `price_columns`, unless they are given.
        """
        pivot, index = self._pivot(rows)
        options = options_of(self.settings)
        frame = pd.DataFrame(dict(zip(self.cutter.columns, rows.columns, strict=True)), copy=False)
        frame = frame.set_axis(index)
        frame = with_adjusted_open(frame, column_names(frame), options.wanted or [])
        symbol = self.cutter.reader.names.symbol  # here it is the first level of the index
        symbol_column = KeyColumn(symbol, index.get_level_values(0), None, "level_0")
        keys = ParsedKeys(self.cutter.reader.example, symbol_column, pivot)
        layout = self.layout._replace(columns=tuple(column_names(frame)))
        to_read = options if assets is None else options._replace(price_columns=assets)
        table = read_table(frame, layout, keys, to_read)
        check_table(frame, table, keys, options)
        return table


class GroupLabeler(NamedTuple):
    """Labels any group."""

    whole: WholeTable
    assets: frozenset[str]
    blank: pd.DataFrame  # the output of the whole table, without rows

    def label(self, rows: Piece) -> Labelled:
        """Label all rows of a group, which are in the table's order."""
        assets = [symbol for symbol in self.whole.symbols_in(rows) if symbol in self.assets]
        if not assets:
            return self._of_no_asset(len(rows.times))
        order = _time_order(rows.times, self.whole.runs_backwards)
        table = self.whole.read(rows.take(order), assets)
        if self.whole.is_unordered:
            warn_of_wrong_times(_as_given(table, order), rows.times)
        settings = replace(self.whole.settings.for_assets(set(assets), str), n_jobs=1)
        warn_of_dropped_rows(table, settings.makes_targets)
        try:
            output, weight_sums = _output_of(Task(settings, table))
        except MemoryError as error:
            raise MemoryError(f"For {listed(assets, 3)}: {error}") from None
        columns = {name: unsort(self._as_numbers(output[name]), order) for name in output}
        return Labelled(columns, weight_sums)

    def _as_numbers(self, column: pd.Series) -> np.ndarray:
        dtype = self.blank[column.name].dtype
        if isinstance(dtype, pd.CategoricalDtype):
            return column.cat.set_categories(dtype.categories).cat.codes.to_numpy()
        return column.to_numpy(np.int8 if dtype.kind == "i" else dtype)  # all lie within ±2

    def _of_no_asset(self, n_rows: int) -> Labelled:
        fill = np.nan if self.whole.settings.output == "advantage" else 0
        dtypes = {name: self._as_numbers(column).dtype for name, column in self.blank.items()}
        return Labelled({name: np.full(n_rows, fill, dtype) for name, dtype in dtypes.items()}, {})


def _as_given(table: PriceTable, order: np.ndarray) -> PriceTable:
    """Undo the sorting by `order` in the table's record of the user's rows."""
    assert table.rows.cells is not None
    positions = unsort(arange64(len(order)), order)
    cells = Cells(*(part[positions] for part in table.rows.cells))
    return replace(table, rows=replace(table.rows, cells=cells))


def _time_order(times: np.ndarray, runs_backwards: bool) -> np.ndarray:
    if runs_backwards:
        return len(times) - 1 - np.argsort(times[::-1], kind="stable")
    return np.argsort(times, kind="stable")


def _output_of(task: Task) -> tuple[pd.DataFrame, dict[str, WeightSum]]:
    if task.settings.output != "target":
        return task.output(), {}
    target, own = unscaled_target(task.market, task.target_limits), task.market.cells.own
    assert own is not None
    output = target_table(task.market, target)
    sums = (WeightSum.of(weights, own.starts[:-1]) for weights in target.weight)
    return output, dict(zip(output.columns[1::2], sums, strict=True))


# A group's labels go back to the partitions as replies, which are matched to the rows there.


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
