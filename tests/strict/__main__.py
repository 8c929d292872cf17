"""Run the cases on a commit and on the working tree, and exit with 1 if any outcome differs."""

import argparse
import pickle
import subprocess
import sys
import zlib
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.release.history import ROOT, environment_for, extract, fingerprint, git
from tests.strict.cases import FAMILIES
from tests.strict.outcomes import first_difference

# A commit's code and outcomes are kept, so that a second comparison runs only the working tree.
KEPT = ROOT / "build/strict"
SOURCES = [
    *(ROOT / "tests/strict" / f"{name}.py" for name in ("cases", "draws", "outcomes", "record")),
    ROOT / "tests/tables/layouts.py",
    ROOT / "tests/markets.py",
]
# Threads would add sums in any order, and the order of a set depends on the seed of its hashes.
REPEATABLE = {"OMP_NUM_THREADS": "1", "PYTHONHASHSEED": "0", "MPLBACKEND": "Agg"}


def record(families, folders):
    """Run the families that have no outcomes yet. `folders` maps each package to its outcomes."""
    runs = {}
    for code, outcomes in folders.items():
        missing = [name for name in families if not (outcomes / name).exists()]
        runs[code] = subprocess.Popen(
            [sys.executable, "-m", "tests.strict.record", *missing],
            cwd=outcomes,
            env=environment_for(code) | REPEATABLE,
            stdout=subprocess.PIPE,
            text=True,
        )
    printed = {code: run.communicate()[0].strip() for code, run in runs.items()}
    for code, package in printed.items():
        if package != str(code / "skoptlabel/__init__.py"):
            sys.exit(f"The cases did not run to their end on the package in {code}. {package}")


def report(family, before, now, most):
    """Print how the outcomes of a family differ. Return the number of cases that do."""
    differences = []
    for number, (old, new) in enumerate(zip(before, now, strict=True)):
        if difference := first_difference(old, new, f"{family} {number}"):
            differences.append(difference)
    calls = [outcome for case in now for outcome in case.values()]
    n_errors, n_warned = (sum(bool(call[part]) for call in calls) for part in ("error", "warnings"))
    print(
        f"{family}: {len(differences)} of {len(now)} cases differ "
        f"({len(calls):,} calls, of which {n_errors:,} raise and {n_warned:,} warn)"
    )
    for difference in differences[:most]:
        print(f"  {difference}")
    return len(differences)


def main():
    known = [family.__name__ for family in FAMILIES]
    parser = argparse.ArgumentParser("python -m tests.strict", description=__doc__)
    parser.add_argument("commit", help="the commit to compare the working tree with")
    parser.add_argument("--only", nargs="+", choices=known, default=known, help="these families")
    parser.add_argument("--most", type=int, default=5, help="differences to show for each family")
    given = parser.parse_args()
    try:
        commit = git("rev-parse", "--verify", f"{given.commit}^{{commit}}").decode().strip()
    except subprocess.CalledProcessError:
        parser.error(f"git knows no commit {given.commit!r}")

    code = KEPT / commit[:12]
    kept = code / f"outcomes-{fingerprint(SOURCES)}"
    kept.mkdir(parents=True, exist_ok=True)
    extract(commit, code)
    n_different = 0
    with TemporaryDirectory() as today:
        record(given.only, {code: kept, ROOT: Path(today)})
        for family in given.only:
            files = kept / family, Path(today, family)
            before, now = (pickle.loads(zlib.decompress(file.read_bytes())) for file in files)
            n_different += report(family, before, now, given.most)
    return 1 if n_different else 0


if __name__ == "__main__":
    sys.exit(main())
