"""The lazy frame: each partition's prices go to their groups, and the labels come back.

As a rule, each partition is sent the labels of its own rows. But Dask's optimiser may cut X anew
when the result is computed: it joins Parquet files of which only some columns are read, and skips
those that a filter excludes. How it does so depends on what else is computed, so labels cannot be
addressed to such a partition. Then all partitions share all labels, or else we label a copy of X.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple
from uuid import uuid4

import pandas as pd
from dask.dataframe.utils import make_meta

from skoptlabel._utils.checks import warn
from skoptlabel.market.settings import Settings
from skoptlabel.partitioned import passes
from skoptlabel.partitioned.groups import (
    ByContent,
    ByPosition,
    GroupLabeler,
    Matching,
    output_of_partition,
    replies_to,
)
from skoptlabel.partitioned.keys import changed_table
from skoptlabel.partitioned.passes import (
    Recipe,
    optimised,
    recipes_of,
    twin_of,
    warning_the_user,
    with_idle_step,
)
from skoptlabel.partitioned.pieces import Cutter, received_pieces, to_groups
from skoptlabel.partitioned.plan import plan
from skoptlabel.tables.frames import beside

# Put the replies beside the rows of X, in such a way that Dask knows where the result comes from.
#
# The result is made of the user's own X by `map_partitions`. So Dask knows which files it reads,
# and refuses to overwrite them; and it joins the result's columns to those of X row by row.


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
    cutter: Cutter, blank: pd.DataFrame, frame: pd.DataFrame, replies: passes.Letters, *_: Any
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


def _keep_stub(
    cutter: Cutter, frame: pd.DataFrame, recipes: passes.Letters, *_: Any
) -> pd.DataFrame:
    (recipe,) = recipes.contents
    return passes.notice((_Stub.of(frame, cutter), recipe))


def _read_and_attach(
    cutter: Cutter, blank: pd.DataFrame, kept: pd.DataFrame, replies: passes.Letters
) -> pd.DataFrame:
    stub, recipe = kept["content"].item()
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
    # Each recipe is kept with its stub, so that the last step waits for nothing but its labels. A
    # cluster puts off tasks without inputs, and would hold all labels until the recipes came.
    keep = partial(_keep_stub, cutter)
    stubs = _map(keep, X, passes.for_each(recipes), _second_filter(X), meta=meta)
    # The prices are sent only after the stub is made, so Dask can drop the partition right then.
    replies = label(with_idle_step(X, stubs))
    attach = partial(_read_and_attach, cutter, labeler.blank)
    return _map(attach, stubs, replies, meta=beside(meta, labeler.blank))


# The steps of the lazy frame.

#: Up to this size, every worker may hold the labels of the whole table, at up to 26 bytes a row.
MOST_ROWS_TO_SHARE = 10_000_000


def _reply_to_each(
    labeler: GroupLabeler, matching: Matching, n_partitions: int, bag: pd.DataFrame
) -> pd.DataFrame:
    group, pieces = received_pieces(bag)
    with warning_the_user():
        labelled = labeler.label(labeler.whole.cutter.join(group, pieces))
    return passes.pack(replies_to(pieces, group, labelled, matching, n_partitions).items())


def _reply_to_all(labeler: GroupLabeler, bag: pd.DataFrame) -> pd.DataFrame:
    group, pieces = received_pieces(bag)
    rows = labeler.whole.cutter.join(group, pieces)
    with warning_the_user():
        labelled = labeler.label(rows)
    return passes.notice(replies_to({0: rows}, group, labelled, ByContent, 1)[0])


def _own_replies(X: Any, labeler: GroupLabeler, matching: Matching) -> Any:
    """Label X, and return the `Letters` that give each partition the labels of its own rows."""
    reply = partial(_reply_to_each, labeler, matching, X.npartitions)
    groups = to_groups(X, labeler.whole.cutter)
    replies = groups.map_partitions(reply, meta=passes.pack([]), clear_divisions=True)
    return passes.opened(passes.deliver(replies, X.npartitions))


def _shared_replies(X: Any, labeler: GroupLabeler) -> Any:
    """Label X, and return the `Letters` in which any partition can look its rows up.

    That cannot work for ticks, as two that are alike may lie in different partitions.
    """
    twin, reply = twin_of(X), partial(_reply_to_all, labeler)
    groups = to_groups(X if twin is None else twin, labeler.whole.cutter)
    return passes.for_all(
        groups.map_partitions(reply, meta=passes.notice(None)[:0], clear_divisions=True)
    )


def _with_own_labels(X: Any, labeler: GroupLabeler) -> Any:
    """Send each partition the labels of its own rows. The optimiser must leave X as it is cut."""
    if (recipes := recipes_of(X)) is not None:
        label = partial(_own_replies, labeler=labeler, matching=ByPosition)
        return beside_a_second_reading(X, recipes, label, labeler)
    # X may come from a shuffle. For `head` and the like, Dask runs that a second time, and the rows
    # then come in another order.
    return beside_x(X, _own_replies(X, labeler, ByContent), labeler)


def _with_labels_in_fixed_partitions(X: Any, labeler: GroupLabeler) -> Any:
    """Label a copy of X that the optimiser leaves as it is cut. It does not line up with X."""
    twin = twin_of(X)
    if twin is None or not X.known_divisions:  # otherwise Dask lines the two up by their index
        warn(
            f"Dask will join or skip some of the {X.npartitions} partitions of X, as it does where "
            "only some columns or rows of Parquet files are read. So the result of with_labels is "
            "right, but does not line up with X: X.assign(label=result['label']) would mix up the "
            "rows. Go on with the result, which has all columns of X. To avoid this warning, "
            "read all columns, without filesystem='arrow', and choose among them afterwards."
        )
    result = _with_own_labels(optimised(X) if twin is None else twin, labeler)

    # The copy hides the files from Dask's check against overwriting. A column that is made of X
    # shows them again, and as it is dropped at once, it is never computed. The idle step keeps
    # `tail` from reaching it first.
    unused = uuid4().hex
    return with_idle_step(result.assign(**{unused: X.size}).drop(columns=unused))


def label_lazily(X: Any, settings: Settings) -> Any:
    """Do what `with_labels` does for a Dask frame."""
    labeler = plan(X, settings)
    if optimised(X).npartitions == X.npartitions:
        return _with_own_labels(X, labeler)
    if labeler.whole.cutter.n_rows.sum() <= MOST_ROWS_TO_SHARE and not labeler.whole.has_ticks:
        return beside_x(X, _shared_replies(X, labeler), labeler)
    return _with_labels_in_fixed_partitions(X, labeler)
