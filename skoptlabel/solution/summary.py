"""The tables that describe trajectories: their trades, and their summary."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel.engine.accounts.replay import Ledger
from skoptlabel.market.market import Market


def trade_table(market: Market, ledgers: Sequence[Ledger]) -> pd.DataFrame:
    """A row per trade, by trajectory and then by time."""
    parts = [
        {"trajectory": np.full(len(ledger.trades), i, np.int64)} | market.trades_of(i, ledger)
        for i, ledger in enumerate(ledgers)
    ]
    table = pd.DataFrame(
        {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    )
    table["trajectory"] = market.trajectory_names[table["trajectory"].to_numpy()]
    table["time"] = market.table.rows.stamps[table["time"].to_numpy()].to_flat_index()
    for name in ("from", "to"):
        table[name] = pd.Categorical.from_codes(table[name], market.slot_names)
    return table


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
    rows = zip(market.trajectory_names, ledgers, market.benchmarks(), strict=True)
    return [{"trajectory": name} | _figures(ledger, kept) for name, ledger, (kept, _) in rows]


def summary_table(market: Market, ledgers: Sequence[Ledger]) -> pd.DataFrame:
    """The same as a frame."""
    table = pd.DataFrame(summary_rows(market, ledgers)).drop(columns="trajectory")
    return table.set_axis(market.trajectory_names)
