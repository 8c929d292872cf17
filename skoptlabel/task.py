"""The one way from a labeler's parameters and a table to a market, its limits and its labels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from joblib import effective_n_jobs

from skoptlabel._utils.checks import listed, warn
from skoptlabel._utils.parallel import run_all
from skoptlabel.engine.accounts.replay import buy_and_hold
from skoptlabel.engine.panel import starts_of
from skoptlabel.engine.problem import LABEL, Limits, Problem
from skoptlabel.engine.search import best_few
from skoptlabel.engine.search.choice import solve_per_asset, solve_together
from skoptlabel.market.building import build_market
from skoptlabel.market.capped import CappedMarket
from skoptlabel.market.market import Market
from skoptlabel.market.schedule import warn_of_idle_rows
from skoptlabel.market.settings import Settings, check_settings
from skoptlabel.market.table import PriceTable
from skoptlabel.solution import Solution
from skoptlabel.solution.advantage import advantage_table
from skoptlabel.solution.caveats import warn_of_caveats
from skoptlabel.solution.given_labels import read_labels, warn_of_actions
from skoptlabel.solution.target import target_of, target_table
from skoptlabel.solution.views import output_frame
from skoptlabel.tables.load import load_table
from skoptlabel.tables.options import NamedColumns, ReadOptions, Shape

_CELLS_PER_PIECE = 2**19  # enough work to hide the dispatch, and little enough to stay in cache

# A Q above the number of holdings is fine in a replay, so usually only the search refuses it. Above
# this, it is refused at once, as the mere names of so many columns could fill the memory.
_MOST_REPLAYED = 10**6


def options_of(settings: Settings, is_fold: bool = False) -> ReadOptions:
    """How to read a table under these settings."""
    terms = settings.terms
    named = NamedColumns(
        price_columns=settings.price_columns,
        fx=terms.fx,
        bid_ask=settings.bid_ask,
        costs=settings.cost_columns,
        universe=settings.universe,
        time_column=settings.time_column,
        symbol_column=settings.symbol_column,
        assets=settings.named_assets,
    )
    shape = Shape.PORTFOLIO
    if terms.per_asset:
        shape = Shape.BEST_FEW if terms.places else Shape.PER_ASSET
    return ReadOptions(named, shape, is_fold=is_fold, max_gap=terms.max_gap)


def _named_after_its_symbol(table: PriceTable, settings: Settings) -> PriceTable:
    """Name the only asset of a table after the only symbol in its ``symbol_column``.

    Such a table is read as a wide one, whose asset has the name of its column, such as "close".
    It keeps that name where other settings refer to it.
    """
    symbol, terms = table.single_symbol, settings.terms
    if settings.symbol_column is None or symbol is None or len(table.assets) != 1:
        return table
    is_referred_to = settings.named_assets or isinstance(settings.bid_ask, dict)
    is_a_currency = symbol in (terms.base_currency, *terms.fx)
    return table if is_referred_to or is_a_currency else replace(table, assets=[symbol])


class Task:
    """A table under a labeler's parameters. Every entry point labels and replays through this."""

    def __init__(self, settings: Settings, table: PriceTable) -> None:
        table = _named_after_its_symbol(table, settings)
        self.settings, self.table = settings, table
        self.market = build_market(table, settings.terms, settings.n_trajectories)
        if settings.n_trajectories > _MOST_REPLAYED:
            settings.check_trajectories(self.market)
        warn_of_idle_rows(self.market.schedule, settings.terms.delay)
        self._fills: np.ndarray | None = None
        self._free_fills: np.ndarray | None = None

    @classmethod
    def of(cls, parameters: Mapping[str, Any], X: Any) -> "Task":
        """Check a labeler's parameters and read `X`.

        The task has its own copy of the quotes, as a `Solution` computes its views later.
        """
        settings = check_settings(parameters)
        return cls(settings, load_table(X, options_of(settings)).snapshot())

    @classmethod
    def of_fold(cls, settings: Settings, table: PriceTable) -> "Task":
        """For a part of a history: rows and symbols that the settings name may lie outside it."""
        return cls(settings.within(table), table)

    @cached_property
    def limits(self) -> Limits:
        """The constraints, checked against the market."""
        return self.settings.limits(self.market)

    @cached_property
    def target_limits(self) -> Limits:
        """The same for the target, which takes more settings than the labels do."""
        return self.settings.target_limits(self.market)

    def _search(self, limits: Limits) -> np.ndarray:
        if isinstance(self.market, CappedMarket):
            return _label_best_few(self.market)
        if self.settings.terms.per_asset:
            fills = _label_per_asset(self.market.problem, limits, self.settings.n_jobs)
            fills = fills.reshape(self.table.prices.shape[1], -1)
        else:
            fills = solve_together(self.market.problem, limits)
        _warn_if_cash_is_short(self.market, fills)
        return fills

    @property  # in Python 3.11, a cached_property would let only one thread search at a time
    def fills(self) -> np.ndarray:
        """The optimal labels, on the rows where they are filled."""
        if self._fills is None:
            self._fills = self._search(self.limits)
        return self._fills

    @fills.setter
    def fills(self, labels: np.ndarray) -> None:
        self._fills = labels

    @property
    def free_fills(self) -> np.ndarray:
        """The optimal labels without K and D: the most that any replay can earn."""
        if self._free_fills is None and isinstance(self.market, CappedMarket):
            self._free_fills = _label_best_few(self.market)  # which passes over beta
        if self._free_fills is None:
            free = replace(self.settings, max_trades=None, min_wait=1)
            self._free_fills = self._search(free.limits(self.market))
        return self._free_fills

    @property
    def labels(self) -> np.ndarray:
        """The optimal labels, on the rows of their orders."""
        return self.market.to_orders(self.fills)

    def output(self) -> pd.DataFrame:
        """What the labeler's ``output`` selects. It may share memory with `fills`."""
        if self.settings.output == "target":
            return target_table(self.market, target_of(self.market, self.target_limits))
        if self.settings.output == "advantage":
            return advantage_table(self.market, self.limits)
        return output_frame(self.market, self.labels, self.settings.output)

    def solve(self) -> Solution:
        """The optimal labels with their accounts."""
        return Solution(self.market, self.fills, self.limits)

    def fills_of(self, labels: Any) -> np.ndarray:
        """A user's labels, checked and laid out like `fills`."""
        return self.market.schedule.to_fills(read_labels(self.market, labels))

    def replay(self, labels: Any) -> Solution:
        """The accounts of a user's labels."""
        fills = self.fills_of(labels)
        warn_of_actions(self.market, labels, fills)
        warn_of_caveats(self.market, fills, predicted=False)
        return Solution(self.market, fills, None)


def _solve_piece(problem: Problem, limits: Limits) -> np.ndarray:
    labels = np.empty(problem.prices.size, LABEL)
    solve_per_asset(problem, limits, labels)
    return labels


def _label_per_asset(problem: Problem, limits: Limits, n_jobs: int | None) -> np.ndarray:
    starts, n_assets = starts_of(problem), problem.n_assets
    fit_in_cache = _CELLS_PER_PIECE * n_assets // int(starts[-1])
    n_jobs = effective_n_jobs(n_jobs)
    size = max(1, min(fit_in_cache, -(-n_assets // n_jobs)))
    if size >= n_assets or (n_jobs == 1 and problem.prices.flags.f_contiguous):
        labels = _solve_piece(problem, limits)
    else:
        firsts = range(0, n_assets, size)
        pieces = [(problem.only(slice(first, first + size)), limits) for first in firsts]
        labels = np.empty(starts[-1], LABEL)
        for first, part in zip(firsts, run_all(_solve_piece, pieces, n_jobs), strict=True):
            labels[starts[first] : starts[first] + len(part)] = part
    return labels


def _label_best_few(market: CappedMarket) -> np.ndarray:
    problem = market.problem.without_fees()
    labels, shortfall = best_few.search(problem, market.cap, market.listing)
    if shortfall > 1e-9:
        warn(
            f"The labels' sum of log returns may be up to {shortfall:.3g} below the optimum, as "
            "these costs often make it cheaper to hold an asset long and short at once than to "
            "leave it. They are exact without allow_short."
        )
    return labels


def _too_dear(problem: Problem, codes: Sequence[int]) -> bool:
    """Whether there is too little cash to buy any of these, after fees and rounding."""

    def can_enter(cash: float) -> bool:
        return any(buy_and_hold(problem._replace(cash=cash), code).n_trades for code in codes)

    return not can_enter(problem.cash) and can_enter(np.inf)


def _warn_if_cash_is_short(market: Market, labels: np.ndarray) -> None:
    problem, assets = market.problem, market.table.assets
    if not problem.has_lumps:
        return
    if market.terms.per_asset:
        idle = [asset for asset, codes in enumerate(market.split(labels)) if not codes.any()]
        dear = [assets[asset] for asset in idle if _too_dear(problem.alone(asset), [1])]
        what = f"any of {listed(dear)}" if dear else None
    else:
        first = market.n_currencies if assets else 1
        if labels.max() >= first or labels.min() < 0:
            return
        problem = problem._replace(prices=np.asfortranarray(problem.prices))
        what = "anything" if _too_dear(problem, range(first, len(market.holdings))) else None
    if what:
        warn(
            f"initial_cash gives each trajectory {problem.cash:g}, which is too small to buy "
            f"{what} after beta and whole_shares, so those labels stay in cash. "
            "Raise initial_cash, lower beta, or set whole_shares=False."
        )
