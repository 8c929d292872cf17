"""What the engine is asked to solve."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from skoptlabel.engine.jit import frozen

#: One element of a structured array, read by attribute inside kernels.
Record: TypeAlias = Any

LABEL = np.int32

#: The terms of one holding. A currency is treated as an asset with a price of 1 and no costs.
HOLDING = np.dtype(
    [
        ("code", "i4"),  # its label; negative for a short
        ("currency", "i4"),  # 0 is the base currency, c is column c - 1 of the rates
        ("column", "i4"),  # its column of the prices; -1 for a currency
        ("whole", "?"),  # bought in whole shares
        ("buy_cost", "f8"),  # a "cost" is a fraction, a "fee" an amount
        ("buy_fee", "f8"),
        ("sell_cost", "f8"),
        ("sell_fee", "f8"),
        ("carry", "f8"),
    ],
    align=True,
)

#: The terms of one exchange, in a table indexed [from, to].
EXCHANGE = np.dtype([("cost", "f8"), ("fee", "f8")], align=True)


class Problem(NamedTuple):
    """A market, oldest row first, with NaN for missing quotes.

    A holding's place in `holdings` is its *slot*: currencies, then assets, then any shorts. The
    slot of a non-negative code is the code; that of a short is ``n_assets - code``.
    """

    prices: np.ndarray  # (rows, assets), in any memory layout
    rates: np.ndarray  # (rows, foreign currencies)
    holdings: np.ndarray
    exchanges: np.ndarray
    open_rows: np.ndarray  # True where trading is allowed
    cash: float  # what one trajectory starts with

    @property
    def is_plain(self) -> bool:
        """Whether there is one currency, no short and no carry."""
        return (
            self.rates.shape[1] == 0
            and len(self.holdings) == 1 + self.prices.shape[1]
            and not self.holdings["carry"].any()
        )

    @property
    def has_fees(self) -> bool:
        """Whether any leg has a fixed cost."""
        fees = self.holdings["buy_fee"], self.holdings["sell_fee"], self.exchanges["fee"]
        return any(fee.any() for fee in fees)

    @property
    def has_lumps(self) -> bool:
        """Whether a fixed cost or share rounding makes the amount of money matter."""
        return self.has_fees or bool(self.holdings["whole"].any())

    def frozen(self) -> "Problem":
        """The same, with arrays of the one type that kernels are compiled for."""
        return Problem._make([*map(frozen, self[:-1]), self.cash])

    def slots(self, codes: np.ndarray) -> np.ndarray:
        """The places in `holdings` of these codes."""
        return np.where(codes < 0, self.prices.shape[1] - codes, codes)

    def only(self, assets: slice) -> "Problem":
        """The market with just these assets, which are given new codes."""
        start, stop, _ = assets.indices(self.prices.shape[1])
        column = self.holdings["column"]
        holdings = self.holdings[(column < 0) | ((start <= column) & (column < stop))]
        kept = holdings[len(self.exchanges) :]
        kept["column"] -= start
        kept["code"] -= np.sign(kept["code"]) * start
        return self._replace(prices=self.prices[:, assets], holdings=holdings)

    def alone(self, asset: int) -> "Problem":
        """The market of one asset against the base currency, with codes 0, 1 and -1."""
        column = self.holdings["column"]
        holdings = self.holdings[(column == asset) | (self.holdings["code"] == 0)]
        currency = int(holdings["currency"][1])
        currencies = [0, currency] if currency else [0]
        holdings["code"] = np.sign(holdings["code"])
        holdings["column"][1:] = 0
        holdings["currency"][1:] = len(currencies) - 1
        return self._replace(
            prices=self.prices[:, asset : asset + 1],
            rates=self.rates[:, max(currency - 1, 0) : currency],
            holdings=holdings,
            exchanges=np.ascontiguousarray(self.exchanges[np.ix_(currencies, currencies)]),
        )


class Limits(NamedTuple):
    """The constraints on the trajectories."""

    max_trades: int | None
    min_wait: int
    n_trajectories: int
    synchronous: bool
    diverse_rows: np.ndarray  # True where no two trajectories may share a holding
