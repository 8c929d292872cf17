"""Ways through the partitions of a Dask frame, which know nothing of labels."""

import pickle
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.core import get_deps
from dask.dataframe.api import get_parallel_type
from dask.dataframe.dispatch import make_meta_dispatch
from dask.dataframe.utils import make_meta

from skoptlabel._utils.checks import holding_warnings
from skoptlabel._utils.workers import dask_worker

Finding = TypeVar("Finding")

_JOINED_AT_ONCE = 8

# The kinds of step in a Dask frame whose tasks are known to run anywhere: those that work on each
# partition alone, and those that only pick or join partitions. If Dask renames one, that costs
# memory, but changes no result.
_PLAIN_STEPS = {"Blockwise", "Partitions", "RepartitionToFewer", "StackPartition", "DelayedsExpr"}


def _if_any_rows(find: Callable[[pd.DataFrame], Finding], frame: pd.DataFrame) -> Finding | None:
    return find(frame) if len(frame) else None


def _join_any(join: Callable[[list[Finding]], Finding], *found: Finding | None) -> Finding | None:
    present = [one for one in found if one is not None]
    return join(present) if present else None


def fold(
    X: Any, find: Callable[[pd.DataFrame], Finding], join: Callable[[list[Finding]], Finding]
) -> Finding:
    """Run now: `find` something in each partition that has rows, and `join` neighbours in order."""
    found = [dask.delayed(partial(_if_any_rows, find))(part) for part in X.to_delayed()]
    while len(found) > 1:
        firsts = range(0, len(found), _JOINED_AT_ONCE)
        joining = dask.delayed(partial(_join_any, join))
        found = [joining(*found[first : first + _JOINED_AT_ONCE]) for first in firsts]
    return found[0].compute()


class Recipe:
    """The tasks that make one partition, kept out of the scheduler's sight.

    Dask keeps a partition in memory from its first use to its last. A use that runs the recipe
    instead makes the partition again, so nothing is kept in between.
    """

    def __init__(self, tasks: dict[Any, Any], key: Any) -> None:
        self._tasks, self._key = tasks, key

    def run(self) -> pd.DataFrame:
        """Compute the partition in this thread."""
        return dask.get(self._tasks, self._key)


def _as_it_is(frame: pd.DataFrame, *_: Any) -> pd.DataFrame:
    return frame


def with_idle_step(X: Any, *waits_for: Any) -> Any:
    """Return X after a step that changes nothing, and that Dask's optimiser cannot look into.

    Each partition passes that step only once the same partition of all `waits_for` is computed.
    """
    return X.map_partitions(_as_it_is, *waits_for, meta=make_meta(X), enforce_metadata=False)


def optimised(X: Any) -> Any:
    """Return X in the partitions that a further step would get, which Dask then leaves as they are.

    ``X.optimize()`` is not enough, as the optimiser joins files only for a step that follows them.
    """
    return with_idle_step(X).optimize()


def _is_plain_step(step: Any) -> bool:
    return any(kind.__name__ in _PLAIN_STEPS for kind in type(step).__mro__)


def recipes_of(X: Any) -> list[Recipe] | None:
    """Return a recipe for each partition; None unless each is known to be made on its own.

    That is so if every task is a source or belongs to a plain step, and no result is used twice.
    Anything else may need the scheduler, as a shuffle does even where it has only one output.
    """
    X, distributed = X.optimize(), sys.modules.get("distributed")
    if distributed and distributed.futures_of(X):  # the data lies on a cluster
        return None
    parts = X.to_delayed(optimize_graph=False)
    tasks = dict(parts[0].dask)
    needs, needed_by = get_deps(tasks)
    plain = {key for step in filter(_is_plain_step, X.expr.walk()) for key in step.__dask_keys__()}
    if any(len(needed_by[key]) > 1 or (needs[key] and key not in plain) for key in tasks):
        return None
    recipes = []
    for part in parts:
        keys = [part.key]
        for key in keys:  # which grows as it is read
            keys.extend(needs[key])
        recipes.append(Recipe({key: tasks[key] for key in keys}, part.key))
    return recipes


def has_independent_partitions(X: Any) -> bool:
    """Return whether each partition is known to be made on its own, as when it is read
    from a file.
    """
    return recipes_of(X) is not None


def twin_of(X: Any) -> Any:
    """Return a frame that runs the recipes of X; None if X has none."""
    if (recipes := recipes_of(X)) is None:
        return None
    like = {"meta": make_meta(X), "divisions": X.optimize().divisions}
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_map(Recipe.run, recipes, **like, enforce_metadata=False)


@contextmanager
def warning_the_user() -> Iterator[None]:
    """Let a task issue our warnings where the user is, also from the worker of a cluster."""
    issue = warnings.warn if dask_worker() is None else sys.modules["distributed"].warn
    with holding_warnings() as held:
        yield
    for message, category in held:
        issue(message, category)


# Send objects from partition to partition, with Dask's own shuffle.
#
# A *mailbag* is a small frame with a row for each object: the number of the partition that it is
# for, and its bytes. So what travels is compact, and the shuffle never converts a user's types.


def pack(letters: Iterable[tuple[int, Any]]) -> pd.DataFrame:
    """Make a mailbag of these addresses and objects."""
    packed = [(to, pickle.dumps(content, pickle.HIGHEST_PROTOCOL)) for to, content in letters]
    addresses = np.array([to for to, _ in packed], np.int64)
    contents = pd.Series([content for _, content in packed], dtype=object)
    return pd.DataFrame({"to": addresses, "content": contents})


def unpack(bag: pd.DataFrame) -> list[Any]:
    """Return the objects in a mailbag that was delivered, in no particular order."""
    return [pickle.loads(content) for content in bag["content"]]


def deliver(bags: Any, n_addresses: int) -> Any:
    """Shuffle a Dask frame of mailbags, so that its n-th partition has all that is addressed to n.

    A shuffle's time grows with its inputs × its outputs. So it has no more outputs than there are
    bags, and those are split afterwards; fewer still would be quicker, but take far more memory. It
    has at least two, as Dask forgets the divisions of a single one.
    """
    step = -(-n_addresses // max(bags.npartitions, 2))
    divisions = [*range(0, n_addresses, step), n_addresses]
    delivered = bags.set_index("to", divisions=divisions)
    return delivered if step == 1 else delivered.repartition(divisions=[*range(n_addresses + 1)])


class Letters:
    """The objects for one partition, as a further argument of its `map_partitions`.

    Dask joins the columns of two frames row by row only if both come from the same source. A frame
    of mailbags would be a second source, so the result would be joined to X by its index instead,
    which may repeat. An argument without dimensions, such as this, does not count as a source.
    """

    def __init__(self, contents: Iterable[Any] = ()) -> None:
        self.contents = list(contents)


# These let a Dask collection have such objects as its partitions.
make_meta_dispatch.register(Letters, lambda letters, index=None: Letters())
get_parallel_type.register(Letters, lambda letters: dd.Series)
dd.get_collection_type.register(Letters, lambda letters: dd.Series)


def _open(bag: pd.DataFrame) -> Letters:
    return Letters(unpack(bag))


def opened(bags: Any) -> Any:
    """Turn a Dask frame of delivered mailbags into a collection with the `Letters` of each."""
    return bags.map_partitions(_open, meta=Letters(), enforce_metadata=False, clear_divisions=True)


def notice(content: Any) -> pd.DataFrame:
    """Return a frame of one row with this object, which is not turned into bytes."""
    return pd.DataFrame({"content": pd.Series([content], dtype=object)})


def _read_notices(notices: pd.DataFrame) -> Letters:
    return Letters(notices["content"])


def for_all(notices: Any) -> Any:
    """Turn a Dask frame of notices into the `Letters` that every partition gets."""
    together = notices.repartition(npartitions=1)
    return together.map_partitions(_read_notices, meta=Letters(), enforce_metadata=False)


def for_each(contents: list[Any]) -> Any:
    """Return `Letters` that give the n-th partition the n-th of these objects."""
    with dask.config.set({"dataframe.convert-string": False}):
        notices = dd.from_map(notice, contents, meta=notice(None)[:0])
    return notices.map_partitions(_read_notices, meta=Letters(), enforce_metadata=False)
