"""Hundreds of assets: the report, the best few, and one model for all."""

from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Result, duration, medians, peak_bytes, random_walks
from skoptlabel import OptimalTradeLabeler


def report() -> Iterator[Result]:
    X = random_walks(5_000, 500)
    for name, parameters in (("one portfolio", {}), ("`per_asset`", {"per_asset": True})):
        labeler = OptimalTradeLabeler(**parameters)
        labels = np.roll(labeler.fit_transform(X), 1, axis=0)
        fresh = iter([labeler.replay(X, labels) for _ in range(8)])
        t = medians(
            5,
            replay=lambda labeler=labeler, labels=labels: labeler.replay(X, labels),
            report=lambda fresh=fresh: next(fresh).report(),
        )
        work, ratio = f"`report` of 500 × 5,000, {name}", t["report"] / t["replay"]
        yield Result(work, duration(t["report"]), ratio, "× the replay", at_most=3)
        peak = peak_bytes(lambda fresh=fresh: next(fresh).report())
        ratio = peak / X.to_numpy().nbytes
        yield Result(
            "the same, peak memory", f"{peak / 1e6:.3g} MB", ratio, "× the input", at_most=4
        )
