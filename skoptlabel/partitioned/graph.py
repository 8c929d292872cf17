"""The lazy frame: each partition's prices go to their groups, and the labels come back."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from dask.dataframe.utils import make_meta

from skoptlabel.market.settings import Settings
from skoptlabel.partitioned import mail
from skoptlabel.partitioned.groups import GroupLabeler
from skoptlabel.partitioned.keys import changed_table
from skoptlabel.partitioned.passes import readable_twice, warning_the_user
from skoptlabel.partitioned.pieces import Cutter, received_pieces, to_groups
from skoptlabel.partitioned.plan import plan
from skoptlabel.solution.target import WeightSum
from skoptlabel.tables.beside import beside


class _Reply(NamedTuple):
    """From a group to a partition."""

    group: int
    checksum: int | None  # of the piece that was labelled; None if the partition sent none
    columns: dict[str, np.ndarray]  # for the rows of that piece
    weight_sums: dict[str, WeightSum]  # of the whole group


def _label_group(labeler: GroupLabeler, n_partitions: int, bag: pd.DataFrame) -> pd.DataFrame:
    if not len(bag):
        raise changed_table()
    group, pieces = received_pieces(bag)
    with warning_the_user():
        labelled = labeler.label(labeler.whole.cutter.join(group, pieces))
    replies, start = {}, 0
    if labelled.weight_sums:  # every partition needs these, to find the mean of all weights
        replies = dict.fromkeys(range(n_partitions), _Reply(group, None, {}, labelled.weight_sums))
    for partition, piece in pieces.items():
        rows = slice(start, start + len(piece.times))
        start = rows.stop
        columns = {name: values[rows] for name, values in labelled.columns.items()}
        replies[partition] = _Reply(group, piece.checksum(), columns, labelled.weight_sums)
    return mail.pack(replies.items())


def _mean_weights(replies: list[_Reply]) -> dict[str, float]:
    """For each column of weights, its mean over the whole table."""
    sums = defaultdict(list)
    for reply in replies:
        for name, part in reply.weight_sums.items():
            sums[name].append(part)
    return {name: WeightSum.joined(parts).mean for name, parts in sums.items()}


def _replies_by_rows(
    frame: pd.DataFrame, replies: list[_Reply], cutter: Cutter
) -> Iterator[tuple[np.ndarray, _Reply]]:
    """Cut the partition again, to find which of its rows each reply is for."""
    by_group = {reply.group: reply for reply in replies if reply.checksum is not None}
    for group, rows, piece in cutter.cut(frame):
        reply = by_group.pop(group, None)
        if reply is None or reply.checksum != piece.checksum():
            raise changed_table()
        yield rows, reply
    if by_group:
        raise changed_table()


def _output_of_partition(
    frame: pd.DataFrame, replies: list[_Reply], cutter: Cutter, blank: pd.DataFrame
) -> pd.DataFrame:
    categorical = blank.select_dtypes("category").dtypes.to_dict()  # these travel as their codes
    columns = {
        name: np.empty(len(frame), np.int32 if name in categorical else dtype)
        for name, dtype in blank.dtypes.items()
    }
    for rows, reply in _replies_by_rows(frame, replies, cutter):
        for name, values in reply.columns.items():
            columns[name][rows] = values
    for name, mean in _mean_weights(replies).items():
        columns[name] /= mean
    for name, dtype in categorical.items():
        columns[name] = pd.Categorical.from_codes(columns[name], dtype=dtype)
    return pd.DataFrame(columns, copy=False)


def _attach(
    load: Callable[[pd.DataFrame], pd.DataFrame],
    cutter: Cutter,
    blank: pd.DataFrame,
    source: pd.DataFrame,
    bag: pd.DataFrame,
) -> pd.DataFrame:
    frame = load(source)
    return beside(frame, _output_of_partition(frame, mail.unpack(bag), cutter, blank))


def label_lazily(X: Any, settings: Settings) -> Any:
    """See `with_labels`."""
    labeler = plan(X, settings)
    sources, load = readable_twice(X)
    cutter, n_partitions = labeler.whole.cutter, sources.npartitions
    groups = to_groups(sources, cutter, load)
    replies = groups.map_partitions(
        partial(_label_group, labeler, n_partitions), meta=mail.pack([]), clear_divisions=True
    )
    return sources.map_partitions(
        partial(_attach, load, cutter, labeler.blank),
        mail.deliver(replies, n_partitions),
        meta=beside(make_meta(X), labeler.blank),
        align_dataframes=False,
        enforce_metadata=False,
    )
