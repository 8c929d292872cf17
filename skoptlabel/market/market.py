"""A table and the terms of trading become the engine's problem, with names for its codes."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np

from skoptlabel._utils.checks import listed
from skoptlabel.engine.problem import EXCHANGE, HOLDING, Problem
from skoptlabel.engine.replay import Ledger, follow
from skoptlabel.market.fees import Fees, spread
from skoptlabel.market.table import PriceTable


@dataclass(frozen=True)
class Terms:
    """The checked parameters that say what can be traded, and at what cost."""

    epsilon: Fees
    beta: Fees
    long_carry: float
    short_carry: float
    cash: float  # of one trajectory
    whole_shares: bool
    allow_short: bool
    per_asset: bool
    base_currency: str
    fx: dict[str, Any]
    currencies: dict[Any, str]
    trade_at: Collection[Any] | None


@dataclass(frozen=True)
class Market:
    """Everything that prices a trade."""

    table: PriceTable
    terms: Terms
    problem: Problem
    holdings: list[str]  # the names of the codes from 0 up

    @property
    def n_currencies(self) -> int:
        """The number of currencies, which is also the code of the first asset."""
        return len(self.problem.exchanges)

    @property
    def slot_names(self) -> list[str]:
        """The names of all holdings, shorts last."""
        shorts = self.table.assets if self.terms.allow_short else []
        return self.holdings + [f"short {asset}" for asset in shorts]

    @property
    def is_long_column(self) -> bool:
        """Whether results come as one column, aligned to the rows of a long table."""
        return self.terms.per_asset and self.table.rows.cells is not None

    def problem_of(self, trajectory: int) -> Problem:
        """The market as one trajectory sees it."""
        return self.problem.alone(trajectory) if self.terms.per_asset else self.problem

    def replay(self, labels: np.ndarray, ends_only: bool = False) -> list[Ledger]:
        """The accounts of each trajectory, for labels laid out as (trajectories, rows)."""
        return [follow(self.problem_of(i), codes, ends_only) for i, codes in enumerate(labels)]

    def slots(self, labels: np.ndarray, trajectory: int) -> np.ndarray:
        """The places in `slot_names` of one trajectory's labels."""
        if self.terms.per_asset:
            labels = labels * (self.n_currencies + trajectory)
        return self.problem.slots(labels)


def _asset_currencies(table: PriceTable, terms: Terms, currencies: list[str]) -> np.ndarray:
    codes = np.zeros(len(table.assets), np.int32)
    for key, currency in terms.currencies.items():
        asset = table.asset_name(key)
        if asset not in table.assets:
            raise ValueError(
                f"currencies names {key!r}, which is not an asset. "
                f"Choose from {listed(table.assets)}."
            )
        if currency not in currencies:
            raise ValueError(
                f"currencies puts {key!r} in {currency!r}, which is neither base_currency "
                f"({terms.base_currency!r}) nor in fx. Add its rate column to fx."
            )
        codes[table.assets.index(asset)] = currencies.index(currency)
    return codes


def _holdings(table: PriceTable, terms: Terms, currencies: list[str]) -> np.ndarray:
    n_currencies, n_assets = len(currencies), len(table.assets)
    holdings = np.zeros(n_currencies + n_assets * (1 + terms.allow_short), HOLDING)
    holdings["code"] = np.arange(len(holdings))
    holdings["column"][:n_currencies] = -1
    holdings["currency"][:n_currencies] = np.arange(n_currencies)

    longs, shorts = np.split(holdings[n_currencies:], [n_assets])
    longs["column"] = np.arange(n_assets)
    longs["currency"] = _asset_currencies(table, terms, currencies)
    longs["whole"], longs["carry"] = terms.whole_shares, terms.long_carry
    for name, fees, kind in (("epsilon", terms.epsilon, "cost"), ("beta", terms.beta, "fee")):
        for leg in ("buy", "sell"):
            costs = getattr(fees, leg)
            longs[f"{leg}_{kind}"] = spread(f"{name}.{leg}", costs, table.assets, table.asset_name)
    if terms.allow_short:
        shorts[:] = longs
        shorts["code"], shorts["carry"] = -longs["code"], terms.short_carry
    return holdings


def _exchanges(terms: Terms, currencies: list[str]) -> np.ndarray:
    exchanges = np.zeros((len(currencies), len(currencies)), EXCHANGE)
    pairs, off_diagonal = list(permutations(currencies, 2)), ~np.eye(len(currencies), dtype=bool)
    for name, fees, kind in (("epsilon", terms.epsilon, "cost"), ("beta", terms.beta, "fee")):
        exchanges[kind][off_diagonal] = spread(f"{name}.fx", fees.fx, pairs, lambda pair: pair)
    return exchanges


def build_market(table: PriceTable, terms: Terms) -> Market:
    """Check the names in `terms` against the table, and lay out the costs."""
    currencies = [terms.base_currency, *terms.fx]
    if terms.per_asset and not table.assets:
        raise ValueError("per_asset=True needs an asset, but every column of X is a rate in fx.")
    if clashes := set(currencies).intersection(table.assets):
        raise ValueError(
            f"{listed(clashes)} is both an asset and a currency. Rename the column, or choose "
            "another name in base_currency or fx."
        )
    open_rows = (
        np.ones(len(table.prices), bool)
        if terms.trade_at is None
        else table.rows.mask("trade_at", terms.trade_at)
    )
    problem = Problem(
        table.prices,
        table.rates,
        _holdings(table, terms, currencies),
        _exchanges(terms, currencies),
        open_rows,
        terms.cash,
    )
    return Market(table, terms, problem, currencies + table.assets)
