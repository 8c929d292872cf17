"""The other labellers, and what their labels earn under our accounting."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import vectorbt
from tstrends.trend_labelling import OracleBinaryTrendLabeller

from benchmarks.measure import EPSILON, Work, random_walks
from skoptlabel import OptimalTradeLabeler


def on_both_engines(work: Work) -> dict[str, Work]:
    """Some work of vectorbt, once for each of its engines."""

    def run(engine: str) -> Any:
        vectorbt.settings["engine"] = engine
        return work()

    return {engine: partial(run, engine) for engine in ("numba", "rust")}


def vectorbt_engines(X: pd.DataFrame, cost: Any = EPSILON) -> dict[str, Work]:
    """TRENDLB, with the thresholds at which a round trip at `cost` (or at each) breaks even."""
    round_trip = (1 + cost) / (1 - cost)
    rise, fall = (np.asarray(x).tolist() for x in (round_trip - 1, 1 - 1 / round_trip))
    return on_both_engines(lambda: vectorbt.TRENDLB.run(X, rise, fall).labels)


def faster(seconds: dict[str, float]) -> float:
    """The time of the faster engine."""
    return min(seconds["numba"], seconds["rust"])


def vectorbt_account(X: pd.DataFrame, labels: np.ndarray, cost: float, n_places: int) -> float:
    """The final wealth of long labels that fit their places, from 100,000."""
    changes = np.diff(labels, axis=0, prepend=0)
    bought = changes > 0
    free = (
        n_places - (labels > 0).sum(axis=1, keepdims=True) + bought[:, ::-1].cumsum(axis=1)[:, ::-1]
    )
    # Its percent orders buy with a share of the cash, and sell a share of the position.
    sizes = np.where(bought, 1 / np.maximum(free, 1), np.where(changes < 0, -1.0, np.nan))
    vectorbt.settings["engine"] = "numba"
    portfolio = vectorbt.Portfolio.from_orders(
        X,
        sizes,
        size_type="percent",
        direction="longonly",
        fees=cost,
        init_cash=100_000,
        cash_sharing=True,
        group_by=True,
        call_seq=np.argsort(bought, axis=1, kind="stable"),
    )
    return float(portfolio.final_value())


def vectorbt_wealth(X: pd.DataFrame, trades: pd.DataFrame, cost: float) -> np.ndarray:
    """The wealth after each row's trades, from 100,000, for our numbers of shares."""
    names = trades["to"].astype(str).where(trades["to"] != "cash", trades["from"].astype(str))
    held = trades.assign(asset=names.str.removeprefix("short ")).groupby(["time", "asset"]).last()
    targets = held["shares"].unstack().reindex(index=X.index, columns=X.columns)
    vectorbt.settings["engine"] = "numba"
    portfolio = vectorbt.Portfolio.from_orders(
        X,
        targets,
        size_type="targetamount",
        direction="both",
        fees=cost,
        init_cash=100_000,
        cash_sharing=True,
        group_by=True,
        call_seq="auto",
    )
    return portfolio.value().to_numpy()


def tstrends_labels(X: pd.DataFrame, cost: float = EPSILON) -> Work:
    """The oracle labeller. It takes a list, and the conversion is not timed."""
    prices = X.iloc[:, 0].tolist()
    return lambda: OracleBinaryTrendLabeller(transaction_cost=float(cost)).get_labels(prices)


def earnings() -> Iterator[str]:
    """Rows of a table: each peer's labels, held as its own source defines them."""
    X, labeler = random_walks(50_000, 1), OptimalTradeLabeler(EPSILON)

    def log_return(held: np.ndarray) -> float:
        wealth = labeler.replay(X, held.astype(int)).log_wealth["label"]
        return float(wealth.iloc[-1] - wealth.iloc[0])

    def by_vectorbt(cost: float) -> np.ndarray:
        labels = vectorbt_engines(X, cost)["numba"]
        rising = np.ravel(labels())  # 1 from a trough up to the next peak
        return max(rising == 1, rising != 0, key=log_return)  # with the unlabelled ends, or without

    def by_tstrends(cost: float) -> np.ndarray:
        up = np.array(tstrends_labels(X, cost)()) > 0
        return up & np.append(up[1:], up[-1])  # it earns a move where both of its rows are up

    best = log_return(labeler.fit_transform(X).to_numpy())
    yield f"| skoptlabel | {best:.4f} | 100 % | |"
    factors = (0.25, 0.5, 0.75, 0.9, 1, 1.1, 1.25, 1.5, 2, 3, 4)
    for name, peer in (("vectorbt", by_vectorbt), ("tstrends", by_tstrends)):
        earned, factor = max((log_return(peer(factor * EPSILON)), factor) for factor in factors)
        yield f"| {name} | {earned:.4f} | {100 * earned / best:.3f} % | {factor:g} ε |"
