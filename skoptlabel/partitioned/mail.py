"""Send objects from partition to partition, with Dask's own shuffle.

A *mailbag* is a small frame with a row for each object: the number of the partition that it is
for, and its bytes. So what travels is compact, and the shuffle never converts a user's types.
"""

import pickle
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd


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
