"""Run families of cases on the package that is on the path, and store each family's outcomes.

Usage: python -m tests.strict.record FAMILY...
"""

import contextlib
import pickle
import sys
import zlib
from pathlib import Path
from tempfile import TemporaryDirectory

import dask
import numpy as np

import skoptlabel
from tests.strict.cases import FAMILIES
from tests.strict.outcomes import Recorder


def outcomes_of(family, number):
    """Run one case in an empty folder. Its seed depends on no other case."""
    see, rng = Recorder(), np.random.default_rng([zlib.crc32(family.__name__.encode()), number])
    with (
        TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        dask.config.set(scheduler="sync"),  # so that warnings come in one order
    ):
        family(see, rng, number)
    return see.outcomes


if __name__ == "__main__":
    for family, n_cases in FAMILIES.items():
        if family.__name__ in sys.argv[1:]:
            outcomes = [outcomes_of(family, number) for number in range(n_cases)]
            draft = Path("draft")  # an interrupted run leaves no file that looks complete
            draft.write_bytes(zlib.compress(pickle.dumps(outcomes), 1))
            draft.replace(family.__name__)
    print(skoptlabel.__file__)
