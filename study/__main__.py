"""Print the tables of docs/study.md. Name parts to run only those.

Results are kept in build/study, so a run that was stopped goes on where it was. It exits with 1
where a model misses what that page says of it.
"""

import sys
import time

from study import few_assets, panels, signals
from study.pieces import ROOT, Pieces, fingerprint

PARTS = {
    "synthetic": few_assets.report_synthetic,
    "wait": few_assets.report_wait,
    "signals": signals.report,
    "real": few_assets.report_real,
    "trap": few_assets.report_trap,
    "synthetic-panels": panels.report_synthetic,
    "real-panels": panels.report_real,
}


def main(wanted: list[str]) -> int:
    if not set(wanted) <= set(PARTS):
        sys.exit(f"Choose from {', '.join(PARTS)}.")
    pieces, missed = Pieces(ROOT / "build" / "study" / fingerprint()), []
    for name in wanted or PARTS:
        print(f"\n## {name}", flush=True)
        start = time.perf_counter()
        missed += [claim for claim, is_met in PARTS[name](pieces).items() if not is_met]
        print(f"\n{time.perf_counter() - start:.0f} s", flush=True)
    print(f"\nClaims missed: {'; '.join(missed) or 'none'}.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
