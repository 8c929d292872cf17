"""Send objects from partition to partition, with Dask's own shuffle.

A *mailbag* is a small frame with a row for each object: the number of the partition that it is
for, and its bytes. So what travels is compact, and the shuffle never converts a user's types.
"""

import pickle
from collections.abc import Iterable
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.dataframe.api import get_parallel_type
from dask.dataframe.dispatch import make_meta_dispatch


def pack(letters: Iterable[tuple[int, Any]]) -> pd.DataFrame:
    """A mailbag of these addresses and objects."""
    packed = [(to, pickle.dumps(content, pickle.HIGHEST_PROTOCOL)) for to, content in letters]
    addresses = np.array([to for to, _ in packed], np.int64)
    contents = pd.Series([content for _, content in packed], dtype=object)
    return pd.DataFrame({"to": addresses, "content": contents})


def unpack(bag: pd.DataFrame) -> list[Any]:
    """The objects in a mailbag that was delivered, in no particular order."""
    return [pickle.loads(content) for content in bag["content"]]


def deliver(bags: Any, n_addresses: int) -> Any:
    """From a Dask frame of mailbags, one whose n-th partition has all that is addressed to n.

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
    """From a Dask frame of delivered mailbags, return a collection with the `Letters` of each."""
    return bags.map_partitions(_open, meta=Letters(), enforce_metadata=False, clear_divisions=True)


def notice(content: Any) -> pd.DataFrame:
    """Return a frame of one row with this object, which is not turned into bytes."""
    return pd.DataFrame({"content": pd.Series([content], dtype=object)})


def _read_notices(notices: pd.DataFrame) -> Letters:
    return Letters(notices["content"])


def for_all(notices: Any) -> Any:
    """From a Dask frame of notices, return the `Letters` that every partition gets."""
    together = notices.repartition(npartitions=1)
    return together.map_partitions(_read_notices, meta=Letters(), enforce_metadata=False)


def for_each(contents: list[Any]) -> Any:
    """Return `Letters` that give the n-th partition the n-th of these objects."""
    with dask.config.set({"dataframe.convert-string": False}):
        notices = dd.from_map(notice, contents, meta=notice(None)[:0])
    return notices.map_partitions(_read_notices, meta=Letters(), enforce_metadata=False)
