"""A market in which each asset is traded on its own against the base currency."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from joblib import effective_n_jobs

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.checks import listed
from skoptlabel._utils.parallel import run_all
from skoptlabel.engine.problem import LABEL, Limits, Problem, starts_of
from skoptlabel.engine.replay import Ledger
from skoptlabel.engine.search.choice import solve_per_asset
from skoptlabel.market.market import NO_BENCHMARK, Market, is_too_dear, ranked_assets

_CELLS_PER_JOB = 2**19  # enough work to hide the dispatch, and little enough to stay in cache


class PerAssetMarket(Market):
    """Each asset is a trajectory with an account of its own, and has the labels 1, 0 and -1."""

    def problem_of(self, trajectory: int) -> Problem:
        return self.problem.alone(trajectory)

    def codes_of(self, trajectory: int, labels: Any) -> Any:
        return labels * (self.n_currencies + trajectory)

    def positions(self, labels: np.ndarray) -> np.ndarray:
        return labels

    @property
    def trajectory_names(self) -> pd.Index:
        return pd.Index(self.table.assets, name="trajectory")

    @property
    def label_columns(self) -> list[str]:
        if self.cells.in_long_rows:
            return ["label"]
        return [f"label_{asset}" for asset in self.table.assets]

    def position_columns(self, output: str) -> list[str]:
        return [output] if self.cells.in_long_rows else self.table.assets

    def slot_columns(self, first: int) -> pd.Index:
        assets, n_sides = self.table.assets, 1 + self.terms.allow_short
        if first and self.cells.in_long_rows:
            return pd.Index(["long", "short"][:n_sides])
        if first:  # without the base currency, each has a name of its own
            return pd.Index([side + asset for asset in assets for side in ["", "short "][:n_sides]])
        positions = pd.Index([0, 1, -1][: 1 + n_sides], name="position")
        if self.cells.in_long_rows:
            return positions
        return pd.MultiIndex.from_product([assets, positions], names=["asset", "position"])

    def search(self, limits: Limits, n_jobs: int | None) -> np.ndarray:
        problem, assets = self.problem, self.table.assets
        labels = _label_per_asset(problem, limits, n_jobs).reshape(-1, self.cells.n_rows)
        if problem.depends_on_cash_amount:
            idle = [i for i, codes in enumerate(self.cells.split(labels)) if not codes.any()]
            if dear := [assets[i] for i in idle if is_too_dear(problem.alone(i), [1])]:
                self._warn_of_little_cash(f"any of {listed(dear)}")
        return labels

    def benchmarks(self) -> list[tuple[float, int]]:
        problems = map(self.problem_of, range(self.n_trajectories))
        return [[*ranked_assets(problem), NO_BENCHMARK][0] for problem in problems]

    def quoted_trajectories(self) -> list[int]:
        table, own = self.table, self.table.rows.own
        offered = table.prices > 0
        if own is None:
            quoted = offered.any(axis=0)
        else:
            quoted = np.logical_or.reduceat(offered[:, 0], own.starts[:-1])
        return np.flatnonzero(quoted).tolist() or super().quoted_trajectories()

    # Assets that lie end to end have ledgers of different rows, which must be lined up for a total.

    def total_log_wealth(self, ledgers: Iterable[tuple[int, Ledger]]) -> np.ndarray:
        if self.cells.own is None:
            return super().total_log_wealth(ledgers)
        ledgers = list(ledgers)
        if all(self._moves_at_own_rows(ledger) for _, ledger in ledgers):
            return self._log_of_summed_changes(ledgers)
        total = np.full(len(self.table.rows.index), -np.inf)
        for asset, ledger in ledgers:
            np.logaddexp(total, self._log_wealth_at_every_row(asset, ledger), out=total)
        return total

    def total_share(
        self, parts: Iterable[tuple[int, Ledger, np.ndarray]], log_total: np.ndarray
    ) -> np.ndarray:
        if self.cells.own is None:
            return super().total_share(parts, log_total)
        total, changes = np.zeros(len(log_total)), np.zeros(len(log_total), np.longdouble)
        for asset, ledger, fractions in parts:
            own = self.cells.table_rows(asset, arange64(len(fractions)))
            if self._moves_at_own_rows(ledger) and np.ptp(log_total[own]) < 10:
                changes[own] += np.diff(ledger.after() * fractions, prepend=0.0)
                continue
            logs = self._log_wealth_at_every_row(asset, ledger)
            logs[own] = ledger.log_after()
            alive = np.flatnonzero(logs[own[0] :] > -np.inf) + own[0]
            latest = np.searchsorted(own, alive, side="right") - 1
            total[alive] += np.exp(logs[alive] - log_total[alive]) * fractions[latest]
        sums = changes.cumsum().astype(float)
        return total + sums * np.exp(-log_total.clip(-700, 700))

    def _moves_at_own_rows(self, ledger: Ledger) -> bool:
        drifts = self.terms.fx or self.terms.long_carry or self.terms.short_carry
        return not (drifts or ledger.eras.any()) and ledger.amounts.min() > 0

    def _log_of_summed_changes(self, ledgers: list[tuple[int, Ledger]]) -> np.ndarray:
        """Add up wealths that move only at their own rows, in a time linear in those rows."""
        changes = np.zeros(len(self.table.rows.index), np.longdouble)
        for asset, ledger in ledgers:
            rows, after = self.cells.table_rows(asset, arange64(len(ledger.held))), ledger.after()
            changes[0] += ledger.amounts[0]
            changes[rows[:-1] + 1] += (after - ledger.amounts)[:-1]
            changes[rows[1:]] += ledger.amounts[1:] - after[:-1]
        return np.log(changes.cumsum()).astype(float)

    def _log_wealth_at_every_row(self, asset: int, ledger: Ledger) -> np.ndarray:
        """Fill in the rows between an asset's own, where it pays carry and its currency moves."""
        own = self.cells.table_rows(asset, arange64(len(ledger.held)))
        rows = arange64(own[0], own[-1] + 1)
        before = np.searchsorted(own, rows, side="right") - 1
        holdings = self.problem_of(asset).holdings
        logs = np.full(len(self.table.rows.index), np.log(self.terms.cash))
        logs[rows] = ledger.log_after()[before]
        logs[rows] += np.log1p(-holdings["carry"])[ledger.held[before]] * (rows - own[before])
        if currency := self.problem.holdings["currency"][self.n_currencies + asset]:
            rates = np.log(self.table.known_rates[:, currency - 1])
            logs[rows] += np.where(ledger.held[before], rates[own[before]] - rates[rows], 0.0)
        logs[own] = ledger.log_wealth()
        return logs


def _solve_assets(problem: Problem, limits: Limits) -> np.ndarray:
    labels = np.empty(problem.prices.size, LABEL)
    solve_per_asset(problem, limits, labels)
    return labels


def _label_per_asset(problem: Problem, limits: Limits, n_jobs: int | None) -> np.ndarray:
    starts, n_assets = starts_of(problem), problem.n_assets
    fit_in_cache = _CELLS_PER_JOB * n_assets // int(starts[-1])
    n_jobs = effective_n_jobs(n_jobs)
    size = max(1, min(fit_in_cache, -(-n_assets // n_jobs)))
    if size >= n_assets or (n_jobs == 1 and problem.prices.flags.f_contiguous):
        labels = _solve_assets(problem, limits)
    else:
        firsts = range(0, n_assets, size)
        jobs = [(problem.only(slice(first, first + size)), limits) for first in firsts]
        labels = np.empty(starts[-1], LABEL)
        for first, part in zip(firsts, run_all(_solve_assets, jobs, n_jobs), strict=True):
            labels[starts[first] : starts[first] + len(part)] = part
    return labels
