"""How everything is measured and reported."""

import statistics
import time
import tracemalloc
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel import OptimalTradeLabeler

EPSILON = 0.001
CUMSUM = "× cumsum"

Work = Callable[[], Any]


class Result(NamedTuple):
    """One row of the report. Most guards lie about a half beyond today's figure, for noise."""

    work: str
    ours: str
    ratio: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        return (self.at_least or 0) <= self.ratio <= (self.at_most or np.inf)

    def __str__(self) -> str:
        guard = (
            f"≥ {self.at_least:g}"
            if self.at_least
            else f"≤ {self.at_most:g}"
            if self.at_most
            else "none"
        )
        ratio = f"{self.ratio:,.0f}" if self.ratio >= 100 else f"{self.ratio:.3g}"
        broken = "" if self.met else " **regressed**"
        return f"| {self.work} | {self.ours} | {ratio}{self.unit} | {guard}{broken} |"


def random_walks(n_rows: int, n_assets: int, move: float = EPSILON) -> pd.DataFrame:
    """Seeded walks whose moves are by default about the size of the cost."""
    moves = np.random.default_rng(0).normal(0, move, (n_rows, n_assets))
    index = pd.date_range("2000-01-01", periods=n_rows, freq="min")
    return pd.DataFrame(
        100 * np.exp(moves.cumsum(axis=0)), index, [f"A{i}" for i in range(n_assets)]
    )


def labelling(X: pd.DataFrame, **parameters: Any) -> Work:
    """The public call, with all its checks."""
    return lambda: OptimalTradeLabeler(**{"epsilon": EPSILON} | parameters).fit_transform(X)


def cumsum(X: pd.DataFrame) -> Work:
    """The price of one sequential pass. Flattening is not timed."""
    values = X.to_numpy().ravel("K")
    return lambda: np.cumsum(values)


def medians(rounds: int, **contenders: Work) -> dict[str, float]:
    """Median seconds of each contender: one warm-up, then all in turn in each round."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds + 1):
        for name, work in contenders.items():
            start = time.perf_counter()
            work()
            seconds[name].append(time.perf_counter() - start)
    return {name: statistics.median(times[1:]) for name, times in seconds.items()}


def peak_bytes(work: Work) -> int:
    """The most memory that `work` has allocated at once, its result included."""
    work()
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"
