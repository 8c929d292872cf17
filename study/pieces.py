"""Run the pieces of the study on all cores, and keep each result as soon as it is there."""

import gc
import hashlib
import warnings
from collections.abc import Callable, Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from joblib import Memory, Parallel, delayed
from threadpoolctl import threadpool_limits

ROOT = Path(__file__).parents[1]

_LIBRARIES = ("numpy", "pandas", "scikit-learn", "lightgbm")
_ONLY_PRINT = {"__main__.py", "few_assets.py", "panels.py", "tables.py"}  # of the study's files


def fingerprint(root: Path = ROOT) -> str:
    """Of all that a result depends on, so that no result of other code is taken for today's."""
    study = (path for path in (root / "study").glob("*.py") if path.name not in _ONLY_PRINT)
    digest = hashlib.sha256(" ".join(map(version, _LIBRARIES)).encode("utf-8"))
    for path in sorted([*study, *(root / "skoptlabel").rglob("*.py")]):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def _alone(piece: Callable[..., Any], arguments: Iterable[Any]) -> Any:
    """On one core. Short folds and flat prices give warnings that are of no interest here."""
    gc.collect()  # the cached fits of the piece before; joblib would take them for a leak
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=UserWarning):
        return piece(*arguments)


class Pieces:
    """Results lie in `folder`, so a run that was stopped goes on where it was."""

    def __init__(self, folder: Path, n_jobs: int = -1) -> None:
        self._memory, self._n_jobs = Memory(folder, verbose=0), n_jobs

    def run(self, piece: Callable[..., Any], arguments: Iterable[Iterable[Any]]) -> list[Any]:
        """The result of ``piece(*one)`` for each one of the `arguments`."""
        kept = self._memory.cache(piece)
        return list(Parallel(self._n_jobs)(delayed(_alone)(kept, one) for one in arguments))
