"""`read_prices` beside `pd.read_csv`."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.measure import Result, duration, medians, random_walks
from skoptlabel import read_prices
from tests.markets import bars

# The process's own peak, after the imports and a first small call.
_PEAK = """
import re, sys
from skoptlabel import read_prices
def size(key):
    return 1024 * int(re.search(key + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
read_prices(sys.argv[1])
before = size("VmRSS")
read_prices(sys.argv[2])
print(size("VmHWM") - before)
"""


def _bars(n_rows: int) -> pd.DataFrame:
    close = random_walks(n_rows, 1)["A0"]
    close = 100 * (close / 100) ** np.sqrt(1e6 / n_rows)
    return bars(close).round(2).rename_axis("Date")


def _tables() -> Iterator[tuple[str, pd.DataFrame]]:
    yield "bars, 1,000,000 rows", _bars(1_000_000)
    yield "wide, 50 × 100,000", random_walks(100_000, 50).round(4).rename_axis("Date")
    long = random_walks(10_000, 100).round(4).rename_axis(index="Date", columns="symbol")
    yield "long, 1,000,000 rows", long.stack().rename("close").reset_index(level=1)


def _corners(clean: Path, odd: Path) -> Iterator[Result]:
    """Files that differ from a clean one in one way, and must not take a slower way for that."""

    def beside_clean(work: str) -> Result:
        t = medians(5, odd=partial(read_prices, odd), clean=partial(read_prices, clean))
        ratio = t["odd"] / t["clean"]
        return Result(f"`read_prices`: {work}", duration(t["odd"]), ratio, "× clean", at_most=2)

    wide = random_walks(10_000, 500).rename_axis("Date")
    for words, separator in (("", ","), (", semicolons", ";")):
        wide.round(2).to_csv(clean, sep=separator)
        (100 * wide).round().astype(np.int64).to_csv(odd, sep=separator)
        yield beside_clean(f"whole numbers, 500 × 10,000{words}")
    lines = _bars(1_000_000).to_csv(lineterminator="\n").encode().splitlines(keepends=True)
    clean.write_bytes(b"".join(lines))
    odd.write_bytes(b"".join([*lines[:500_000], b"\n", *lines[500_000:]]))
    yield beside_clean("a blank line in 1,000,000 bars")


def reading() -> Iterator[Result]:
    with TemporaryDirectory() as folder:
        path, small, large = (Path(folder, name) for name in ("a.csv", "small.csv", "large.csv"))
        for name, table in _tables():
            for words, style in (("", {}), (", semicolons", {"sep": ";", "decimal": ","})):
                table.to_csv(path, **style)
                plain = partial(pd.read_csv, path, parse_dates=["Date"], **style)
                t = medians(5, ours=partial(read_prices, path), pandas=plain)
                work, ratio = f"`read_prices`: {name}{words}", t["ours"] / t["pandas"]
                yield Result(work, duration(t["ours"]), ratio, "× `pd.read_csv`", at_most=2.7)
            if sys.platform == "linux":
                table[:2000].to_csv(small)
                peak = int(subprocess.check_output([sys.executable, "-c", _PEAK, small, path]))
                ratio = peak / path.stat().st_size
                yield Result(
                    "the same, peak memory", f"{peak / 1e6:.0f} MB", ratio, "× the file", at_most=5
                )
        yield from _corners(path, small)
        _bars(1_000_000).to_csv(path)
        _bars(10_000_000).to_csv(large)
        t = medians(2, small=partial(read_prices, path), large=partial(read_prices, large))
        work, ratio = "`read_prices`: bars, 1,000,000 → 10,000,000 rows", t["large"] / t["small"]
        yield Result(work, duration(t["large"]), ratio, "× the time", at_most=17)
