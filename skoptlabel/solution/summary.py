"""The tables that describe trajectories: their trades, and their summary."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel.engine.accounts.replay import Ledger, buy_and_hold, in_units
from skoptlabel.engine.problem import Problem
from skoptlabel.market.market import Market


def _of_trajectory(market: Market, trajectory: int, ledger: Ledger) -> dict[str, np.ndarray]:
    trades, rows = ledger.trades, ledger.trades["row"]
    to = market.slots(ledger.held[rows], trajectory)
    before, era = ledger.amounts[rows], ledger.eras[rows]
    after = in_units(trades["after"], trades["era"] - era)
    sides = np.sign(ledger.held[rows]) * (market.problem.holdings["column"] >= 0)[to]
    return {
        "trajectory": np.full(len(rows), trajectory, np.int64),
        "time": market.table_rows(trajectory, rows),
        "from": np.concatenate([[0], to])[:-1],
        "to": to,
        "shares": in_units(trades["shares"] * sides, trades["era"]),
        "cost": in_units(np.maximum(before - after, 0.0), era),
        "wealth": in_units(before, era),
    }


def _of_pot(market: Market, trajectory: int, ledger: Ledger) -> dict[str, np.ndarray]:
    trades = ledger.trades
    return {
        "trajectory": np.full(len(trades), trajectory, np.int64),
        "time": trades["row"],
        "from": market.slots_of(trades["sold"] * (trades["asset"] + 1)),
        "to": market.slots_of(trades["bought"] * (trades["asset"] + 1)),
        "shares": in_units(trades["shares"] * trades["bought"], trades["era"]),
        "cost": in_units(np.maximum(trades["cost"], 0.0), trades["era"]),
        "wealth": ledger.wealth()[trades["row"]],
    }


def trade_table(market: Market, ledgers: Sequence[Ledger]) -> pd.DataFrame:
    """A row per trade, by trajectory and then by time."""
    columns_of = _of_pot if market.is_capped else _of_trajectory
    parts = [columns_of(market, *numbered) for numbered in enumerate(ledgers)]
    table = pd.DataFrame(
        {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    )
    table["trajectory"] = market.trajectory_names[table["trajectory"].to_numpy()]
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
        if ledger.n_trades:
            ranked.append((ledger.log_return(), code))
    return sorted(ranked, key=lambda item: -item[0])


def benchmarks(market: Market) -> list[tuple[float, int]]:
    """Each trajectory's buy-and-hold as (log return, code); (NaN, 0) where it has no asset."""
    nothing, n_trajectories = (np.nan, 0), market.n_trajectories
    if market.is_capped:
        return [(market.buy_and_hold(0, 1).log_return(), 1)]
    if market.terms.per_asset:
        problems = map(market.problem_of, range(n_trajectories))
        return [[*_ranked_assets(problem), nothing][0] for problem in problems]
    return (_ranked_assets(market.problem) + [nothing] * n_trajectories)[:n_trajectories]


def _figures(ledger: Ledger, benchmark: float) -> dict[str, float]:
    tally = ledger.tally[0]
    figures = {
        "total_return": ledger.gains(np.array([0], np.int64), np.array([-1], np.int64))[0],
        "n_trades": ledger.n_trades,
        "min_gap": tally["min_gap"] if tally["min_gap"] < np.inf else np.nan,
    }
    for name in ("gain", "hold"):
        mean = tally[f"{name}_sum"] / max(tally["n_stays"], 1)
        spread = {"mean": mean, "min": tally[f"{name}_min"], "max": tally[f"{name}_max"]}
        figures |= {f"{name}_{k}": v if tally["n_stays"] else np.nan for k, v in spread.items()}
    with np.errstate(over="ignore"):
        return figures | {"buy_and_hold_return": np.expm1(benchmark)}


def summary_rows(market: Market, ledgers: Sequence[Ledger]) -> list[dict[str, Any]]:
    """The name and the figures of each trajectory. The ends of each ledger are enough."""
    rows = zip(market.trajectory_names, ledgers, benchmarks(market), strict=True)
    return [{"trajectory": name} | _figures(ledger, kept) for name, ledger, (kept, _) in rows]


def summary_table(market: Market, ledgers: Sequence[Ledger]) -> pd.DataFrame:
    """The same as a frame."""
    table = pd.DataFrame(summary_rows(market, ledgers)).drop(columns="trajectory")
    return table.set_axis(market.trajectory_names)
