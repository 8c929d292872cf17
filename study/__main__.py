"""Print the tables of docs/study.md. Name parts to run only those.

Exits 1 where a model misses what that page says of it.
"""

import sys
import time

from joblib import Parallel

from study import few_assets, panels

PARTS = {
    "synthetic": few_assets.report_synthetic,
    "real": few_assets.report_real,
    "trap": few_assets.report_trap,
    "synthetic-panels": panels.report_synthetic,
    "real-panels": panels.report_real,
}


def main(wanted: list[str]) -> int:
    if not set(wanted) <= set(PARTS):
        sys.exit(f"Choose from {', '.join(PARTS)}.")
    start = time.perf_counter()
    with Parallel(n_jobs=-1) as parallel:
        missed = [name for name in wanted or PARTS if PARTS[name](parallel) is False]
    print(f"\n{time.perf_counter() - start:.0f} s; claims missed: {', '.join(missed) or 'none'}.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
