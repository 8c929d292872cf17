"""The one way from a labeler's parameters and a table to a market, its limits and its labels."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel.engine.problem import Limits
from skoptlabel.market.building import build_market
from skoptlabel.market.schedule import warn_of_idle_rows
from skoptlabel.market.settings import Settings, check_settings
from skoptlabel.market.table import PriceTable
from skoptlabel.solution import Solution
from skoptlabel.solution.advantage import advantage_table
from skoptlabel.solution.caveats import warn_of_caveats
from skoptlabel.solution.labels import output_frame, read_labels, warn_of_actions
from skoptlabel.solution.target import target_of, target_table
from skoptlabel.tables.layout import ReadOptions, Shape
from skoptlabel.tables.load import load_table

# A Q above the number of holdings is fine in a replay, so usually only the search refuses it. Above
# this, it is refused at once, as the mere names of so many columns could fill the memory.
_MOST_REPLAYED = 10**6


def options_of(settings: Settings) -> ReadOptions:
    """Return how a table is to be read under these settings."""
    terms, shape = settings.terms, Shape.PORTFOLIO
    if terms.per_asset:
        shape = Shape.BEST_FEW if terms.places else Shape.PER_ASSET
    return ReadOptions(
        price_columns=settings.price_columns,
        fx=terms.fx,
        bid_ask=settings.bid_ask,
        costs=settings.cost_columns,
        universe=settings.universe,
        time_column=settings.time_column,
        symbol_column=settings.symbol_column,
        named_assets=settings.named_assets,
        shape=shape,
        is_fold=settings.is_fold,
        max_gap=terms.max_gap,
    )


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
        settings = settings.within(table) if settings.is_fold else settings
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

    @cached_property
    def limits(self) -> Limits:
        """The constraints, checked against the market."""
        return self.settings.limits(self.market)

    @cached_property
    def target_limits(self) -> Limits:
        """The constraints on the target, which takes more settings than the labels do."""
        return self.settings.target_limits(self.market)

    @property  # in Python 3.11, a cached_property would let only one thread search at a time
    def fills(self) -> np.ndarray:
        """The optimal labels, on the rows where they are filled."""
        if self._fills is None:
            self._fills = self.market.search(self.limits, self.settings.n_jobs)
        return self._fills

    @fills.setter
    def fills(self, labels: np.ndarray) -> None:
        self._fills = labels

    @property
    def free_fills(self) -> np.ndarray:
        """The optimal labels without K and D: the most that any replay can earn."""
        if self._free_fills is None:
            free = replace(self.settings, max_trades=None, min_wait=1)
            self._free_fills = self.market.search(free.target_limits(self.market), free.n_jobs)
        return self._free_fills

    @property
    def labels(self) -> np.ndarray:
        """The optimal labels, on the rows of their orders."""
        return self.market.to_orders(self.fills)

    def output(self) -> pd.DataFrame:
        """Return what the labeler's ``output`` selects. It may share memory with `fills`."""
        if self.settings.output == "target":
            return target_table(self.market, target_of(self.market, self.target_limits))
        if self.settings.output == "advantage":
            return advantage_table(self.market, self.limits)
        return output_frame(self.market, self.labels, self.settings.output)

    def solve(self) -> Solution:
        """Return the optimal labels with their accounts."""
        return Solution(self.market, self.fills, self.limits)

    def fills_of(self, labels: Any) -> np.ndarray:
        """Return a user's labels, checked and laid out like `fills`."""
        return self.market.schedule.to_fills(read_labels(self.market, labels))

    def replay(self, labels: Any) -> Solution:
        """Return the accounts of a user's labels."""
        fills = self.fills_of(labels)
        warn_of_actions(self.market, labels, fills)
        warn_of_caveats(self.market, fills, predicted=False)
        return Solution(self.market, fills, None)
