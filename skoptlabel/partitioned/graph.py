"""The lazy frame: each partition's prices go to their groups, and the labels come back.

The result is ``X.map_partitions(...)`` on the user's own X. So Dask knows which files it reads, and
refuses to overwrite them; and it joins the result's columns to those of X row by row.

What needs care is that Dask's optimiser may cut X anew when the result is computed. It joins
Parquet files of which only some columns are read, and leaves out those that a filter excludes. How
it does so depends on what else is computed, so labels cannot be addressed to such a partition.
"""

from functools import partial
from typing import Any
from uuid import uuid4

import pandas as pd
from dask.dataframe.utils import make_meta

from skoptlabel._utils.checks import warn
from skoptlabel.market.settings import Settings
from skoptlabel.partitioned import mail
from skoptlabel.partitioned.groups import GroupLabeler
from skoptlabel.partitioned.passes import (
    optimised,
    twin_of,
    warning_the_user,
    with_idle_step,
)
from skoptlabel.partitioned.pieces import Cutter, received_pieces, to_groups
from skoptlabel.partitioned.plan import plan
from skoptlabel.partitioned.replies import (
    ByContent,
    ByPosition,
    Matching,
    output_of_partition,
    replies_to,
)
from skoptlabel.tables.beside import beside

#: Up to this size, every worker may hold the labels of the whole table, at up to 26 bytes a row.
MOST_ROWS_TO_SHARE = 10_000_000


def _reply_to_each(
    labeler: GroupLabeler, matching: Matching, n_partitions: int, bag: pd.DataFrame
) -> pd.DataFrame:
    group, pieces = received_pieces(bag)
    with warning_the_user():
        labelled = labeler.label(labeler.whole.cutter.join(group, pieces))
    return mail.pack(replies_to(pieces, group, labelled, matching, n_partitions).items())


def _reply_to_all(labeler: GroupLabeler, bag: pd.DataFrame) -> pd.DataFrame:
    group, pieces = received_pieces(bag)
    rows = labeler.whole.cutter.join(group, pieces)
    with warning_the_user():
        labelled = labeler.label(rows)
    return mail.notice(replies_to({0: rows}, group, labelled, ByContent, 1)[0])


def _attach(
    cutter: Cutter, blank: pd.DataFrame, frame: pd.DataFrame, replies: mail.Letters, _: pd.DataFrame
) -> pd.DataFrame:
    return beside(frame, output_of_partition(frame, replies.contents, cutter, blank))


def _no_row(frame: pd.DataFrame) -> pd.Series:
    return pd.Series(False, frame.index)


def _beside(X: Any, replies: Any, labeler: GroupLabeler) -> Any:
    # Given X[result["label"] == 1], the optimiser would move that filter before the last steps of
    # X, and so hand us other rows. It moves none where X has two filters, so we add an empty one.
    second_filter = X[X.map_partitions(_no_row, meta=(None, bool), enforce_metadata=False)]
    return X.map_partitions(
        partial(_attach, labeler.whole.cutter, labeler.blank),
        replies,
        second_filter,
        meta=beside(make_meta(X), labeler.blank),
        align_dataframes=False,
        enforce_metadata=False,
    )


def _with_own_labels(X: Any, labeler: GroupLabeler) -> Any:
    """Send each partition the labels of its own rows. The optimiser must leave X as it is cut."""
    twin = twin_of(X)
    # Without a twin, X may come from a shuffle. For `head` and the like, Dask runs that a second
    # time, and the rows then come in another order.
    matching = ByContent if twin is None else ByPosition
    groups = to_groups(X if twin is None else twin, labeler.whole.cutter)
    reply = partial(_reply_to_each, labeler, matching, X.npartitions)
    replies = groups.map_partitions(reply, meta=mail.pack([]), clear_divisions=True)
    return _beside(X, mail.opened(mail.deliver(replies, X.npartitions)), labeler)


def _with_shared_labels(X: Any, labeler: GroupLabeler) -> Any:
    """Let every partition look its rows up among all labels, however X is cut.

    That cannot work for ticks, as two that are alike may lie in different partitions.
    """
    twin = twin_of(X)
    groups = to_groups(X if twin is None else twin, labeler.whole.cutter)
    reply = partial(_reply_to_all, labeler)
    replies = groups.map_partitions(reply, meta=mail.notice(None)[:0], clear_divisions=True)
    return _beside(X, mail.for_all(replies), labeler)


def _with_labels_in_fixed_partitions(X: Any, labeler: GroupLabeler) -> Any:
    """Label a copy of X that the optimiser leaves as it is cut. It does not line up with X."""
    twin = twin_of(X)
    if twin is None or not X.known_divisions:  # otherwise Dask lines the two up by their index
        warn(
            f"Dask will join or skip some of the {X.npartitions} partitions of X, as it does where "
            "only some columns or rows of Parquet files are read. So the result of with_labels is "
            "right, but does not line up with X: X.assign(label=result['label']) would mix up the "
            "rows. Go on with the result, which has all columns of X. To avoid this warning, "
            "pass the table as it is read, and choose the columns afterwards."
        )
    result = _with_own_labels(optimised(X) if twin is None else twin, labeler)

    # The copy hides the files from Dask's check against overwriting. A column that is made of X
    # shows them again, and as it is dropped at once, it is never computed. The idle step keeps
    # `tail` from reaching it first.
    unused = uuid4().hex
    return with_idle_step(result.assign(**{unused: X.size}).drop(columns=unused))


def label_lazily(X: Any, settings: Settings) -> Any:
    """See `with_labels`."""
    labeler = plan(X, settings)
    if optimised(X).npartitions == X.npartitions:
        return _with_own_labels(X, labeler)
    if labeler.whole.cutter.n_rows.sum() <= MOST_ROWS_TO_SHARE and not labeler.whole.has_ticks:
        return _with_shared_labels(X, labeler)
    return _with_labels_in_fixed_partitions(X, labeler)
