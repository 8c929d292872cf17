"""Put the replies beside the rows of X, in such a way that Dask knows where the result comes from.

The result is made of the user's own X by `map_partitions`. So Dask knows which files it reads, and
refuses to overwrite them; and it joins the result's columns to those of X row by row.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
from dask.dataframe.utils import make_meta

from skoptlabel.partitioned import mail
from skoptlabel.partitioned.groups import GroupLabeler
from skoptlabel.partitioned.keys import changed_table
from skoptlabel.partitioned.passes import Recipe, with_idle_step
from skoptlabel.partitioned.pieces import Cutter
from skoptlabel.partitioned.replies import output_of_partition
from skoptlabel.tables.beside import beside


def _no_row(frame: pd.DataFrame) -> pd.Series:
    return pd.Series(False, frame.index)


def _second_filter(X: Any) -> Any:
    """Return a filter of X that keeps no row, to be passed along as an unused argument.

    Given ``X[result["label"] == 1]``, the optimiser would move that filter before the last steps of
    X, and so hand us other rows. It moves none where X has two filters.
    """
    return X[X.map_partitions(_no_row, meta=(None, bool), enforce_metadata=False)]


def _map(function: Any, X: Any, *arguments: Any, meta: pd.DataFrame) -> Any:
    options = {"align_dataframes": False, "enforce_metadata": False}
    return X.map_partitions(function, *arguments, meta=meta, **options)


def _attach(
    cutter: Cutter, blank: pd.DataFrame, frame: pd.DataFrame, replies: mail.Letters, *_: Any
) -> pd.DataFrame:
    return beside(frame, output_of_partition(frame, replies.contents, cutter, blank))


def beside_x(X: Any, replies: Any, labeler: GroupLabeler) -> Any:
    """Put the labels beside the partitions of X itself, which Dask keeps until they come."""
    attach = partial(_attach, labeler.whole.cutter, labeler.blank)
    return _map(attach, X, replies, _second_filter(X), meta=beside(make_meta(X), labeler.blank))


class _Stub(NamedTuple):
    """What is kept of a partition of X until it is read again."""

    checksums: list[int]  # of about a hundred of its rows
    # The rows of a filtered file are numbered anew if Dask filters them as it reads. Whether it
    # does depends on what else is computed, so the second reading may get other numbers.
    row_numbers: pd.Index | None

    @classmethod
    def of(cls, frame: pd.DataFrame, cutter: Cutter) -> "_Stub":
        some_rows = frame.iloc[:: 1 + len(frame) // 100]
        checksums = [len(frame), *(piece.checksum() for *_, piece in cutter.cut(some_rows))]
        is_numbered = frame.index.name is None and frame.index.dtype.kind == "i"
        return cls(checksums, frame.index if is_numbered else None)


def _keep_stub(cutter: Cutter, frame: pd.DataFrame, *_: Any) -> pd.DataFrame:
    return mail.notice(_Stub.of(frame, cutter))


def _read_and_attach(
    cutter: Cutter,
    blank: pd.DataFrame,
    kept: pd.DataFrame,
    recipes: mail.Letters,
    replies: mail.Letters,
) -> pd.DataFrame:
    (stub,), (recipe,) = kept["content"], recipes.contents
    frame = recipe.run()
    if _Stub.of(frame, cutter).checksums != stub.checksums:
        raise changed_table()
    result = _attach(cutter, blank, frame, replies)
    return result if stub.row_numbers is None else result.set_axis(stub.row_numbers)


def beside_a_second_reading(
    X: Any, recipes: list[Recipe], label: Callable[[Any], Any], labeler: GroupLabeler
) -> Any:
    """Read each partition again when its labels have come, so that none is kept in memory.

    The result is made of stubs of X, which is how Dask knows that it lines up with X. Had it been
    made of X itself, idle threads would read partitions long before their labels come.
    `label` is given a frame like X, and returns the `Letters` with each partition's labels.
    """
    cutter, meta = labeler.whole.cutter, make_meta(X)
    stubs = _map(partial(_keep_stub, cutter), X, _second_filter(X), meta=meta)
    # The prices are sent only after the stub is made, so Dask can drop the partition right then.
    replies = label(with_idle_step(X, stubs))
    attach = partial(_read_and_attach, cutter, labeler.blank)
    return _map(attach, stubs, mail.for_each(recipes), replies, meta=beside(meta, labeler.blank))
