"""Ways through the partitions of a Dask frame, which know nothing of labels."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

import dask
import dask.dataframe as dd
import pandas as pd
from dask.core import get_deps

from skoptlabel._utils.checks import holding_warnings
from skoptlabel._utils.parallel import dask_worker

Finding = TypeVar("Finding")

_JOINED_AT_ONCE = 8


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


class _Recipe:
    """The tasks that make one partition, kept out of the scheduler's sight."""

    def __init__(self, tasks: dict[Any, Any], key: Any) -> None:
        self._tasks, self._key = tasks, key

    def run(self) -> pd.DataFrame:
        return dask.get(self._tasks, self._key)


def _recipes(X: Any) -> list[_Recipe] | None:
    """One for each partition, where each can be made on its own.

    None if a task's result is used more than once, as in a shuffle, or if X is persisted on a
    cluster.
    """
    distributed = sys.modules.get("distributed")
    parts = X.to_delayed(optimize_graph=False)
    if distributed and distributed.futures_of(X):
        return None
    tasks = dict(parts[0].dask)
    needs, needed_by = get_deps(tasks)
    if any(len(others) > 1 for others in needed_by.values()):
        return None
    recipes = []
    for part in parts:
        keys = [part.key]
        for key in keys:  # which grows as it is read
            keys.extend(needs[key])
        recipes.append(_Recipe({key: tasks[key] for key in keys}, part.key))
    return recipes


def _in_a_frame(recipe: _Recipe) -> pd.DataFrame:
    return pd.DataFrame({"recipe": [recipe]})


def _run_recipe(frame: pd.DataFrame) -> pd.DataFrame:
    return frame["recipe"].iloc[0].run()


def _as_it_is(frame: pd.DataFrame) -> pd.DataFrame:
    return frame


def readable_twice(X: Any) -> tuple[Any, Callable[[pd.DataFrame], pd.DataFrame]]:
    """A stand-in for `X`, and a function that turns each of its partitions into that of X.

    Dask keeps a partition in memory from its first use to its last. So where each can be made on
    its own, as from a file, the stand-in has only the recipes, and each use makes it again.
    """
    X = X.optimize()  # which may join small files, and must do so alike for both uses
    if (recipes := _recipes(X)) is None:
        return X, _as_it_is
    meta = pd.DataFrame({"recipe": pd.Series(dtype=object)})
    with dask.config.set({"dataframe.convert-string": False}):
        frames = dd.from_map(_in_a_frame, recipes, meta=meta, divisions=X.divisions)
    return frames, _run_recipe


@contextmanager
def warning_the_user() -> Iterator[None]:
    """Within a task: issue our warnings where the user is, also from the worker of a cluster."""
    issue = warnings.warn if dask_worker() is None else sys.modules["distributed"].warn
    with holding_warnings() as held:
        yield
    for message, category in held:
        issue(message, category)
