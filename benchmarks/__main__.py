"""Print the figures of docs/performance.md. Name cases to run only those. It
exits 1 past a guard."""

import os
import platform
import sys
from importlib.metadata import version

from benchmarks import peers
from benchmarks.cases import CASES


def main(wanted: list[str]) -> int:
    known = [*(case.__name__ for case in CASES), "earnings"]
    if not set(wanted) <= set(known):
        sys.exit(f"Choose from {', '.join(known)}.")
    wanted = wanted or known
    packages = ("numba", "numpy", "pandas", "scikit-learn", "vectorbt", "tstrends")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(", ".join(f"{name} {version(name)}" for name in packages))

    print("\n| work | ours | ratio | guard |\n| --- | ---: | --- | --- |")
    all_met = True
    for case in CASES:
        for result in case() if case.__name__ in wanted else ():
            print(result, flush=True)
            all_met &= result.met
    if "earnings" in wanted:
        print(
            "\n| labels | log return | of the optimum | best setting |\n| --- | ---: | ---: | --- |"
        )
        print("\n".join(peers.earnings()))
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
