"""Hundreds of assets: the report, the best few, and one model for all."""

from collections.abc import Iterator

import numpy as np

from benchmarks import peers
from benchmarks.measure import (
    CUMSUM,
    Result,
    cumsum,
    duration,
    labelling,
    medians,
    peak_bytes,
    random_walks,
)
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


def best_few() -> Iterator[Result]:
    X, cap = random_walks(5_000, 500, move=0.015), {"per_asset": True, "max_positions": 50}
    for epsilon, guard in ((0.001, 60), (0.01, 150), (0.05, 400)):
        t = medians(5, cumsum=cumsum(X), ours=labelling(X, epsilon=epsilon, **cap))
        work = f"the best 50 of 500 × 5,000, ε = {epsilon:.1%}"
        yield Result(work, duration(t["ours"]), t["ours"] / t["cumsum"], CUMSUM, at_most=guard)
    peak = peak_bytes(labelling(X, **cap))
    ratio = peak / X.to_numpy().nbytes
    yield Result("the same, peak memory", f"{peak / 1e6:.3g} MB", ratio, "× the input", at_most=4)
    large = random_walks(50_000, 500, move=0.015)
    t = medians(
        2, small=labelling(X, epsilon=0.01, **cap), large=labelling(large, epsilon=0.01, **cap)
    )
    work = "the same at ε = 1 %, 5,000 → 50,000 rows"
    yield Result(work, duration(t["large"]), t["large"] / t["small"], "× the time", at_most=14)


def shared_cash() -> Iterator[Result]:
    """The account against vectorbt, whose orders share one pot and put the sales first."""
    X, epsilon, n_places = random_walks(1_000, 40, move=0.015), 0.002, 5
    labeler = OptimalTradeLabeler(epsilon, per_asset=True, max_positions=n_places)
    solution = labeler.replay(X, labeler.fit_transform(X).shift(fill_value=0))
    theirs = peers.vectorbt_account(X, solution.labels.to_numpy(), epsilon, n_places)
    gap = np.abs(theirs / solution.wealth["label"].iloc[-1] - 1)
    work = f"the account of {len(solution.trades):,} trades against vectorbt's"
    yield Result(work, f"{theirs:,.0f}", gap, " relative difference", at_most=1e-9)
