"""The tables that describe trajectories: their trades, and their summary."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from skoptlabel.engine.problem import Problem
from skoptlabel.engine.replay import Ledger, buy_and_hold, in_units
from skoptlabel.market.market import Market
from skoptlabel.solution.views import trajectory_names


def trade_table(market: Market, ledgers: Sequence[Ledger]) -> pd.DataFrame:
    """A row per trade, by trajectory and then by time."""
    parts: dict[str, list[np.ndarray]] = {}
    is_asset = market.problem.holdings["column"] >= 0
    for trajectory, ledger in enumerate(ledgers):
        trades, rows = ledger.trades, ledger.trades["row"]
        to = market.slots(ledger.held[rows], trajectory)
        before, era = ledger.amounts[rows], ledger.eras[rows]
        after = in_units(trades["after"], trades["era"] - era)
        sides = np.sign(ledger.held[rows]) * is_asset[to]
        part = {
            "trajectory": np.full(len(rows), trajectory),
            "time": rows,
            "from": np.concatenate([[0], to])[:-1],
            "to": to,
            "shares": in_units(trades["shares"] * sides, trades["era"]),
            "cost": in_units(np.maximum(before - after, 0.0), era),
            "wealth": in_units(before, era),
        }
        for name, values in part.items():
            parts.setdefault(name, []).append(values)
    table = pd.DataFrame({name: np.concatenate(values) for name, values in parts.items()})
    table["trajectory"] = trajectory_names(market, len(ledgers))[table["trajectory"].to_numpy()]
    table["time"] = market.table.rows.stamps[table["time"].to_numpy()].to_flat_index()
    for name in ("from", "to"):
        table[name] = pd.Categorical.from_codes(table[name], market.slot_names)
    return table


def _ranked_assets(problem: Problem) -> list[tuple[float, int]]:
    """(log return, code) of buying and keeping each asset that can be bought, best first."""
    holdings = problem.holdings
    ranked = []
    for code in holdings["code"][(holdings["column"] >= 0) & (holdings["code"] > 0)].tolist():
        ledger = buy_and_hold(problem, code)
        if len(ledger.trades):
            ranked.append((ledger.log_return(), code))
    return sorted(ranked, key=lambda item: -item[0])


def benchmarks(market: Market, n_trajectories: int) -> list[tuple[float, int]]:
    """Each trajectory's buy-and-hold as (log return, code); (NaN, 0) where it has no asset."""
    nothing = (np.nan, 0)
    if market.terms.per_asset:
        problems = map(market.problem_of, range(n_trajectories))
        return [[*_ranked_assets(problem), nothing][0] for problem in problems]
    return (_ranked_assets(market.problem) + [nothing] * n_trajectories)[:n_trajectories]


def _spread(name: str, values: np.ndarray) -> dict[str, float]:
    statistics: dict[str, Callable[[np.ndarray], float]] = {
        "mean": np.mean,
        "min": np.min,
        "max": np.max,
    }
    return {
        f"{name}_{key}": float(statistic(values)) if len(values) else np.nan
        for key, statistic in statistics.items()
    }


def _figures(ledger: Ledger, first_asset: int, benchmark: float) -> dict[str, float]:
    rows, last = np.ascontiguousarray(ledger.trades["row"]), len(ledger.held) - 1
    stays = np.flatnonzero(np.abs(ledger.held[rows]) >= first_asset)
    bought, left = rows[stays], np.append(rows, last)[stays + 1]
    with np.errstate(over="ignore"):
        return {
            "total_return": ledger.gains(np.array([0]), np.array([last]))[0],
            "n_trades": len(rows),
            "min_gap": float(np.diff(rows).min()) if len(rows) > 1 else np.nan,
            **_spread("gain", ledger.gains(bought, left)),
            **_spread("hold", left - bought),
            "buy_and_hold_return": np.expm1(benchmark),
        }


def summary_table(market: Market, ledgers: Sequence[Ledger]) -> pd.DataFrame:
    """A row of figures per trajectory."""
    first_asset = 1 if market.terms.per_asset else market.n_currencies
    figures = [
        _figures(ledger, first_asset, benchmark)
        for ledger, (benchmark, _) in zip(ledgers, benchmarks(market, len(ledgers)), strict=True)
    ]
    return pd.DataFrame(figures, index=trajectory_names(market, len(ledgers)))
