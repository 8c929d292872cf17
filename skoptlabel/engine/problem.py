"""What the engine is asked to solve."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from skoptlabel._utils.arrays import arange64
from skoptlabel.engine.jit import frozen, helper, kernel

# The wait between trades, where it is not the same number of rows everywhere.


@kernel
def count_lags(
    clock: np.ndarray, starts: np.ndarray, is_break: np.ndarray, min_wait: int, lags: np.ndarray
) -> None:
    """Write `Problem.lags`. `clock` is empty where no rows are left out."""
    last_break = -min_wait
    for asset in range(len(starts) - 1):
        ready = starts[asset] - 1  # the latest row that lies a whole wait back on the clock
        for row in range(starts[asset], starts[asset + 1]):
            if is_break[row]:
                last_break = row
            latest = max(row - min_wait, last_break)
            if len(clock):
                while ready + 1 < row and clock[ready + 1] + min_wait <= clock[row]:
                    ready += 1
                latest = max(latest, ready)
            lags[row] = max(row - latest, 1)


# The problem and its limits.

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


#: A row's *gate* says what may be held after it: what was held before, anything, or the base
#: currency alone. At a BREAK, every holding that was ever quoted has a bid.
SHUT, OPEN, BREAK = range(3)
GATE = np.uint8

#: In `taken`: the earlier trajectory claims nothing at this row.
UNCLAIMED = -1

NO_ROWS = frozen(np.empty(0, np.int64))
_NO_KEEPS = frozen(np.empty((0, 0, 0)))


class Quotes(NamedTuple):
    """Some rows of a `Problem`, as kernels take them."""

    prices: np.ndarray
    asks: np.ndarray
    bids: np.ndarray
    rates: np.ndarray
    keeps: np.ndarray  # may be empty


class Problem(NamedTuple):
    """A market, oldest row first, with NaN for missing quotes. Its rows are those of the fills.

    A holding's position in `holdings` is its *slot*: currencies, then assets, then any shorts. The
    slot of a non-negative code is the code; that of a short is ``n_assets - code``.

    All that a trade costs at one row and not at another is in `asks`, `bids` and `keeps`, where NaN
    bars the leg. The constant costs of `holdings` and `exchanges` come on top.

    Under `per_asset`, the assets may each have rows of their own. These then follow one another in
    a single column, from `starts`, and the one rate column is that of each asset's own currency.
    """

    prices: np.ndarray  # (rows, assets), in any memory layout: what a share is worth
    rates: np.ndarray  # (rows, foreign currencies)
    holdings: np.ndarray
    exchanges: np.ndarray
    gates: np.ndarray
    cash: float  # what one trajectory starts with
    asks: np.ndarray | None = None  # like `prices`, which they are by default
    bids: np.ndarray | None = None
    keeps: np.ndarray | None = None  # (rows, from, to): the share that an exchange leaves
    clock: np.ndarray | None = None  # where rows are left out: the number of each that is here
    order_clock: np.ndarray | None = None  # the same for its order, which is what D counts
    starts: np.ndarray | None = None  # (assets + 1,)

    @property
    def n_assets(self) -> int:
        """The number of assets."""
        return self.prices.shape[1] if self.starts is None else len(self.starts) - 1

    @property
    def has_shorts(self) -> bool:
        """Whether assets can be held short."""
        return bool(self.holdings["code"][-1] < 0)

    @property
    def has_breaks(self) -> bool:
        """Whether any row forces the base currency."""
        return bool(self.gates.max() == BREAK)

    @property
    def holds_shares_only(self) -> bool:
        """Whether there is one currency, no short and no carry."""
        return not (len(self.exchanges) > 1 or self.has_shorts or self.holdings["carry"].any())

    @property
    def has_fees(self) -> bool:
        """Whether any leg has a fixed cost."""
        fees = self.holdings["buy_fee"], self.holdings["sell_fee"], self.exchanges["fee"]
        return any(fee.any() for fee in fees)

    @property
    def depends_on_cash_amount(self) -> bool:
        """Whether a fixed cost or share rounding makes the amount of money matter."""
        return self.has_fees or bool(self.holdings["whole"].any())

    def slots(self, codes: np.ndarray) -> np.ndarray:
        """Return the positions in `holdings` of these codes."""
        return np.where(codes < 0, self.n_assets - codes, codes)

    def without_fees(self) -> "Problem":
        """Return the market with the proportional costs of its assets alone."""
        holdings = self.holdings.copy()
        holdings["buy_fee"] = holdings["sell_fee"] = 0.0
        return self._replace(holdings=holdings)

    def fees_as_costs(self, cash: np.ndarray) -> "Problem":
        """Return the market with each fixed fee as its share of this much `cash`, given by
        currency.

        The amount of money then no longer matters, so shares are not rounded either.
        """
        holdings, exchanges, most = self.holdings.copy(), self.exchanges.copy(), 1 - 1e-9
        amounts = cash[holdings["currency"]]
        kept = 1 - np.minimum(holdings["buy_fee"] / amounts, most)
        holdings["buy_cost"] = (1 + holdings["buy_cost"]) / kept - 1
        holdings["sell_cost"] = np.minimum(
            holdings["sell_cost"] + holdings["sell_fee"] / amounts, most
        )
        exchanges["cost"] = np.minimum(
            exchanges["cost"] + exchanges["fee"] / cash[: len(exchanges)], most
        )
        holdings["buy_fee"] = holdings["sell_fee"] = exchanges["fee"] = 0.0
        holdings["whole"] = False
        return self._replace(holdings=holdings, exchanges=exchanges)

    def quotes(self, rows: slice = slice(None), by_column: bool = False) -> Quotes:
        """Return the quotes of these rows, as (rows, columns) or else transposed."""

        def part(values: np.ndarray) -> np.ndarray:
            return frozen(values[rows].T if by_column else values[rows])

        prices = part(self.prices)
        asks, bids = (
            prices if quotes is None else part(quotes) for quotes in (self.asks, self.bids)
        )
        keeps = _NO_KEEPS if self.keeps is None else frozen(self.keeps[rows])
        return Quotes(prices, asks, bids, part(self.rates), keeps)

    def row_numbers(self) -> np.ndarray:
        """Return `clock` for a kernel, which reads it with `legs.elapsed`."""
        return NO_ROWS if self.clock is None else frozen(self.clock)

    def lags(self, min_wait: int) -> np.ndarray:
        """Return how many rows before each the last trade must lie; empty where that is always
        `min_wait`.

        Kernels read it with `legs.lag`. Neither a break's exit nor a trade after it has to wait.
        """
        if min_wait == 1 or (self.order_clock is None and not self.has_breaks):
            return NO_ROWS
        lags = np.empty(len(self.gates), np.int64)
        clock = NO_ROWS if self.order_clock is None else frozen(self.order_clock)
        starts = np.array([0, len(lags)], np.int64) if self.starts is None else self.starts
        count_lags(clock, frozen(starts), frozen(self.gates == BREAK), min_wait, lags)
        return frozen(lags)

    def at(self, rows: slice | np.ndarray, columns: slice = slice(None)) -> "Problem":
        """Return the market with only these rows of every array, and these columns of
        the prices.
        """

        def part(values: Any, *more: slice) -> Any:
            if values is None or isinstance(rows, slice):
                return None if values is None else values[rows, *more]
            values = values[:, *more]
            if values.size > len(values):
                return values.take(rows, axis=0)
            picked = values.reshape(-1).take(rows if values.size else [])  # twice as quick
            return picked.reshape(len(rows), *values.shape[1:])

        return Problem(
            part(self.prices, columns),
            part(self.rates),
            self.holdings,
            self.exchanges,
            part(self.gates),
            self.cash,
            part(self.asks, columns),
            part(self.bids, columns),
            part(self.keeps),
            part(self.clock),
            part(self.order_clock),
        )

    def _of_assets(self, start: int, stop: int) -> "Problem":
        if self.starts is None:
            return self.at(slice(None), slice(start, stop))
        return self.at(slice(self.starts[start], self.starts[stop]))

    def only(self, assets: slice) -> "Problem":
        """Return the market with just these assets, which are given new codes."""
        start, stop, _ = assets.indices(self.n_assets)
        column = self.holdings["column"]
        holdings = self.holdings[(column < 0) | ((start <= column) & (column < stop))]
        kept = holdings[len(self.exchanges) :]
        kept["column"] -= start
        kept["code"] -= np.sign(kept["code"]) * start
        starts = None if self.starts is None else self.starts[start : stop + 1] - self.starts[start]
        return self._of_assets(start, stop)._replace(holdings=holdings, starts=starts)

    def alone(self, asset: int) -> "Problem":
        """Return the market of one asset against the base currency, with codes 0, 1 and -1."""
        slots = range(len(self.exchanges) + asset, len(self.holdings), self.n_assets)
        holdings = self.holdings.take([0, *slots])
        currency = int(holdings["currency"][1])
        holdings["code"] = (0, 1, -1)[: len(holdings)]
        holdings["column"][1:] = 0
        part = self._of_assets(asset, asset + 1)
        if not currency:
            rates, exchanges = part.rates[:, :0], self.exchanges[:1, :1]
            return part._replace(rates=rates, holdings=holdings, exchanges=exchanges, keeps=None)
        holdings["currency"][1:] = 1
        pair = np.ix_([0, currency], [0, currency])
        if self.starts is None:
            keeps = None if part.keeps is None else part.keeps[:, pair[0], pair[1]]
            part = part._replace(rates=part.rates[:, currency - 1 : currency], keeps=keeps)
        return part._replace(holdings=holdings, exchanges=self.exchanges[pair])


class Limits(NamedTuple):
    """The constraints on the trajectories."""

    max_trades: int | None
    min_wait: int
    n_trajectories: int
    synchronous: bool
    diverse_rows: np.ndarray  # True where no two trajectories may share a holding


# The flags of a `Listing`.
NO_ORDER = 1  # no order can be given for this fill
OUTSIDE = 2  # the asset is outside the universe, which is a break of its own
ENDED = 4  # its last quote lies before this row
LEAVES = 8  # at the first ENDED row: it leaves the universe here, so it may be held until now


class Listing(NamedTuple):
    """What binds an asset under `max_positions` beyond the problem, on the rows of the fills."""

    flags: np.ndarray  # (assets, rows); empty where no cell has any

    def of(self, asset: int) -> "Listing":
        """Return the listing of one asset."""
        return Listing(self.flags[asset : asset + 1])

    def without(self, flag: int) -> "Listing":
        """Return the listing with this flag cleared."""
        return Listing(self.flags & ~np.uint8(flag))

    def barred(self) -> np.ndarray:
        """Return True at the cells outside the universe, and from a delisted asset's
        last quote on.
        """
        barred = (self.flags & (OUTSIDE | ENDED)) != 0
        barred[:, :-1] |= (self.flags[:, 1:] & ENDED) != 0
        return barred


class Places(NamedTuple):
    """How many assets may be held at a row."""

    long: int
    short: int
    total: int

    @property
    def by_side(self) -> bool:
        """Whether each side has places of its own, rather than sharing them."""
        return self.long != self.total or self.short != self.total

    def hold(self, labels: np.ndarray) -> bool:
        """Return whether there is room for labels that are (assets,) or (assets, rows)."""
        n_long, n_short = (np.count_nonzero(labels == side, axis=0) for side in (1, -1))
        return bool(
            np.all(
                (n_long <= self.long) & (n_short <= self.short) & (n_long + n_short <= self.total)
            )
        )


def trade_rows(labels: np.ndarray) -> np.ndarray:
    """Return True at each row where the holding changes, starting from the base currency."""
    changes = np.empty(len(labels), bool)
    changes[0] = labels[0] != 0
    np.not_equal(labels[1:], labels[:-1], out=changes[1:])
    return changes


# Assets that are each solved on their own, laid end to end so that one kernel call takes many.

#: A kernel that takes a few nanoseconds a row returns to Python after this many.
ROWS_AT_ONCE = 2**22


class Panel(NamedTuple):
    """The arrays of a `Problem`, with one asset after another."""

    starts: np.ndarray
    prices: np.ndarray
    asks: np.ndarray
    bids: np.ndarray
    gates: np.ndarray
    clock: np.ndarray
    lags: np.ndarray
    holdings: np.ndarray  # the longs, then any shorts


@helper
def last_quote(prices: np.ndarray) -> float:
    """Return the price at which the asset is valued in the end; NaN if it has none."""
    row = len(prices) - 1
    while row > 0 and not prices[row] > 0:
        row -= 1
    return prices[row]


def starts_of(problem: Problem) -> np.ndarray:
    """Return where each asset's rows begin when all are laid end to end, and where the last ones
    end.
    """
    if problem.starts is not None:
        return problem.starts
    return arange64(problem.n_assets + 1) * len(problem.prices)


def panel_of(problem: Problem, min_wait: int) -> Panel:
    """Return the assets of a market in one currency."""
    n_columns = problem.prices.shape[1]
    quotes = (values.reshape(-1) for values in problem.quotes(by_column=True)[:3])
    by_row = (problem.gates, problem.row_numbers(), problem.lags(min_wait))
    calendar = (np.tile(values, n_columns) if n_columns > 1 else values for values in by_row)
    return Panel._make(map(frozen, (starts_of(problem), *quotes, *calendar, problem.holdings[1:])))
