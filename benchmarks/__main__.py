"""Print the figures of docs/performance.md, and exit 1 past a guard. Name cases to run only those.

A case that is past a guard runs again, as a busy neighbour passes and a regression does not.
"""

import os
import platform
import sys
from collections.abc import Callable, Iterator
from importlib.metadata import version

from benchmarks import peers
from benchmarks.cases import CASES, ONLY_IF_NAMED
from benchmarks.measure import Result


def _holds(case: Callable[[], Iterator[Result]]) -> bool:
    results = list(case())
    if not all(result.met for result in results):
        again = zip(results, case(), strict=True)
        results = [first if first.met else second for first, second in again]
    print(*results, sep="\n", flush=True)
    return all(result.met for result in results)


def main(wanted: list[str]) -> int:
    usual = [*(case.__name__ for case in CASES), "earnings"]
    known = [*usual, *(case.__name__ for case in ONLY_IF_NAMED)]
    if not set(wanted) <= set(known):
        sys.exit(f"Choose from {', '.join(known)}.")
    wanted = wanted or usual
    packages = (
        "numba",
        "numpy",
        "pandas",
        "scikit-learn",
        "dask",
        "vectorbt",
        "tstrends",
        "mlfinpy",
    )
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(", ".join(f"{name} {version(name)}" for name in packages))

    print("\n| work | ours | ratio | guard |\n| --- | ---: | --- | --- |")
    cases = [case for case in (*CASES, *ONLY_IF_NAMED) if case.__name__ in wanted]
    broken = [case for case in cases if not _holds(case)]
    if "earnings" in wanted:
        print(
            "\n| labels | log return | of the optimum | best setting |\n| --- | ---: | ---: | --- |"
        )
        print("\n".join(peers.earnings()))
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
