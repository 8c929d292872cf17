"""The usual labels, beside the fastest peer for each."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import vectorbt
from mlfinpy.labeling import trend_scanning_labels

from benchmarks.measure import (
    CUMSUM,
    Result,
    cumsum,
    duration,
    medians,
    peak_bytes,
    random_walks,
)
from benchmarks.peers import faster, on_both_engines
from skoptlabel.baselines import FixedHorizon, TrendScanning, TripleBarrier

HORIZON = 20
_FEW_ROWS = 2_000  # mlfinpy would take a quarter of an hour for a million


def _vectorbt_barriers(prices: pd.Series) -> pd.Series:
    """BOLB says which barrier is touched first. It takes them as simple returns."""
    width = np.sqrt(HORIZON) * np.log(prices).diff().ewm(span=100).std().to_numpy()
    return vectorbt.BOLB.run(prices, HORIZON, np.expm1(width), -np.expm1(-width)).labels


def usual_labels() -> Iterator[Result]:
    X = random_walks(1_000_000, 1)
    prices = X["A0"]
    for ours, most_passes, peer in (
        (FixedHorizon(HORIZON), 10, lambda: vectorbt.FIXLB.run(prices, HORIZON).labels),
        (TripleBarrier(HORIZON), 100, partial(_vectorbt_barriers, prices)),
        (TrendScanning(5, HORIZON), 100, None),
    ):
        peers = on_both_engines(peer) if peer else {}
        t = medians(9, ours=partial(ours, prices), cumsum=cumsum(X), **peers)
        work, seconds = f"`{ours}`, 1 × 1,000,000", duration(t["ours"])
        yield Result(work, seconds, t["ours"] / t["cumsum"], CUMSUM, at_most=most_passes)
        if peers:
            yield Result(work, seconds, faster(t) / t["ours"], "× faster than vectorbt", at_least=1)

        peak = peak_bytes(partial(ours, prices))
        yield Result(work, f"{peak / 1e6:.0f} MB", peak / prices.nbytes, "× the input", at_most=9)
        ours.set_params(**{"horizon" if peer else "max_horizon": 10 * HORIZON})
        ratio = peak_bytes(partial(ours, prices)) / peak
        yield Result("the same, at ten times the horizon", "", ratio, "× the memory", at_most=1.01)

    # mlfinpy counts points, not steps, and stops one short of its window. With these settings it
    # fits the same lines as we do.
    lines = {"min_sample_length": 5 + 1, "look_forward_window": HORIZON + 2}
    few = prices[:_FEW_ROWS]
    t = medians(
        3,
        ours=lambda: TrendScanning(5, HORIZON)(few),
        peer=lambda: trend_scanning_labels(np.log(few), **lines),
    )
    work, ratio = f"`TrendScanning()`, 1 × {_FEW_ROWS:,}", t["peer"] / t["ours"]
    yield Result(work, duration(t["ours"]), ratio, "× faster than mlfinpy", at_least=1000)
