"""`with_labels`: its memory in pandas, and on Dask beside the same job written by hand."""

import statistics
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.measure import EPSILON, Result, duration, peak_bytes, random_walks
from skoptlabel import OptimalTradeLabeler, with_labels

_MINUTES = 100_000
_ROWS_PER_FILE = 250_000
_LONGEST_JOB = 1800  # seconds; a worker that is out of memory may pause for ever


def beside_rows() -> Iterator[Result]:
    wide = random_walks(10_000, 200).rename_axis(index="time", columns="symbol")
    X = wide.stack().rename("close").reset_index()
    for name, output in (("labels", "holding"), ("the target", "target")):
        labelers = [OptimalTradeLabeler(D=D, per_asset=True, output=output) for D in (1, 5)]
        peak = max(peak_bytes(partial(with_labels, X, labeler)) for labeler in labelers)
        work = f"`with_labels` in pandas, 200 × 10,000, {name}, the worse of D = 1 and 5"
        yield Result(work, f"{peak / 1e6:.0f} MB", peak / len(X), " bytes a row", at_most=80)


def _write_bars(folder: Path, n_symbols: int) -> int:
    """Minute bars and a feature, in files that are cut by time. Returns their bytes in pandas."""
    rng, logs, n_bytes = np.random.default_rng(0), np.zeros((1, n_symbols)), 0
    symbols = pd.Index([f"S{number:04}" for number in range(n_symbols)])
    minutes, step = pd.date_range("2024", periods=_MINUTES, freq="min"), _ROWS_PER_FILE // n_symbols
    folder.mkdir()
    for first in range(0, _MINUTES, step):
        times = minutes[first : first + step]
        logs = logs[-1] + rng.normal(0, EPSILON, (len(times), n_symbols)).cumsum(axis=0)
        close = 100 * np.exp(logs).ravel()
        part = pd.MultiIndex.from_product([times, symbols], names=["time", "symbol"]).to_frame(
            False
        )
        part = part.assign(open=close * 1.0001, high=close * 1.001, low=close * 0.999, close=close)
        part = part.assign(
            volume=rng.integers(1, 1000, len(part)), signal=rng.normal(size=len(part))
        )
        part.to_parquet(folder / f"{first:06}.parquet")
        n_bytes += part.memory_usage(deep=True).sum()
    return n_bytes


class _Cost(NamedTuple):
    seconds: float
    peak: float


def _run(job: str, output: str, source: Path, worker_bytes: int = 0) -> _Cost:
    arguments = [job, output, source, source.with_name("labelled"), str(worker_bytes)]
    command = [sys.executable, "-m", "benchmarks.large_job", *arguments]
    return _Cost(*map(float, subprocess.check_output(command, timeout=_LONGEST_JOB).split()))


def _medians(rounds: int, *jobs: tuple[str, str, Path]) -> list[_Cost]:
    runs = [[_run(*job) for job in jobs] for _ in range(rounds)]
    by_job = zip(*runs, strict=True)
    return [_Cost(*map(statistics.median, zip(*costs, strict=True))) for costs in by_job]


def _compared(
    work: str, ours: _Cost, other: _Cost, unit: str, guards: tuple[float, float]
) -> Iterator[Result]:
    yield Result(
        work, duration(ours.seconds), ours.seconds / other.seconds, unit, at_most=guards[0]
    )
    peak = f"{ours.peak / 1e6:,.0f} MB"
    yield Result("the same, peak memory", peak, ours.peak / other.peak, unit, at_most=guards[1])


def on_dask() -> Iterator[Result]:
    if sys.platform != "linux":
        return
    with TemporaryDirectory() as folder:
        small, large = Path(folder, "small"), Path(folder, "large")
        _write_bars(small, 20)
        _write_bars(large, 200)
        for name, output in (("labels", "holding"), ("the target", "target")):
            _medians(1, ("ours", output, small), ("by_hand", output, small))  # to compile
            ours, by_hand = _medians(2, ("ours", output, large), ("by_hand", output, large))
            work = f"`with_labels` on Dask, 200 × {_MINUTES:,}, {name}"
            yield from _compared(work, ours, by_hand, "× `groupby.apply`", (1.5, 0.6))
        (tenth,) = _medians(3, ("ours", "target", small))
        yield from _compared("the target, 20 → 200 symbols", ours, tenth, "×", (12, 2))

        # A worker takes about 0.75 GB for any table, which is over half of the one above.
        n_bytes = _write_bars(Path(folder, "larger"), 400)
        seconds = _run("ours", "target", Path(folder, "larger"), n_bytes // 2).seconds
        work = f"the target, 400 symbols, on a worker with half their {n_bytes / 1e9:.1f} GB"
        yield Result(work, duration(seconds), seconds / ours.seconds, "× 200 on threads")


def huge_table() -> Iterator[Result]:
    """It takes up to half an hour and 20 GB of disk, so it runs only where it is named."""
    with TemporaryDirectory() as folder:
        small, large = Path(folder, "small"), Path(folder, "large")
        _write_bars(small, 200)
        half = _write_bars(large, 2000) // 2
        for where, worker_bytes in (("threads", 0), ("a worker", half)):
            tenth, ours = (_run("ours", "target", one, worker_bytes) for one in (small, large))
            work = f"the target on {where}, 200 → 2,000 symbols"
            yield from _compared(work, ours, tenth, "×", (12, 2))
