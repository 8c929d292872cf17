"""The lazy frame: each partition's prices go to their groups, and the labels come back.

As a rule, each partition is sent the labels of its own rows. But Dask's optimiser may cut X anew
when the result is computed: it joins Parquet files of which only some columns are read, and skips
those that a filter excludes. How it does so depends on what else is computed, so labels cannot be
addressed to such a partition. Then all partitions share all labels, or else we label a copy of X.
"""

from functools import partial
from typing import Any
from uuid import uuid4

import pandas as pd

from skoptlabel._utils.checks import warn
from skoptlabel.market.settings import Settings
from skoptlabel.partitioned import mail
from skoptlabel.partitioned.groups import GroupLabeler
from skoptlabel.partitioned.lining_up import beside_a_second_reading, beside_x
from skoptlabel.partitioned.passes import (
    optimised,
    recipes_of,
    twin_of,
    warning_the_user,
    with_idle_step,
)
from skoptlabel.partitioned.pieces import received_pieces, to_groups
from skoptlabel.partitioned.plan import plan
from skoptlabel.partitioned.replies import (
    ByContent,
    ByPosition,
    Matching,
    replies_to,
)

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


def _own_replies(X: Any, labeler: GroupLabeler, matching: Matching) -> Any:
    """Label X, and return the `Letters` that give each partition the labels of its own rows."""
    reply = partial(_reply_to_each, labeler, matching, X.npartitions)
    groups = to_groups(X, labeler.whole.cutter)
    replies = groups.map_partitions(reply, meta=mail.pack([]), clear_divisions=True)
    return mail.opened(mail.deliver(replies, X.npartitions))


def _shared_replies(X: Any, labeler: GroupLabeler) -> Any:
    """Label X, and return the `Letters` in which any partition can look its rows up.

    That cannot work for ticks, as two that are alike may lie in different partitions.
    """
    twin, reply = twin_of(X), partial(_reply_to_all, labeler)
    groups = to_groups(X if twin is None else twin, labeler.whole.cutter)
    return mail.for_all(
        groups.map_partitions(reply, meta=mail.notice(None)[:0], clear_divisions=True)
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
    """See `with_labels`."""
    labeler = plan(X, settings)
    if optimised(X).npartitions == X.npartitions:
        return _with_own_labels(X, labeler)
    if labeler.whole.cutter.n_rows.sum() <= MOST_ROWS_TO_SHARE and not labeler.whole.has_ticks:
        return beside_x(X, _shared_replies(X, labeler), labeler)
    return _with_labels_in_fixed_partitions(X, labeler)
