"""The advantage of one asset, and of its short, under a wait between trades and a penalty on each.

A backward pass keeps the best log final wealth of a trader who is *free* to trade at a row, in each
holding. One who has *just traded* earns the holding's growth until the wait is over, and is free
from then on. The advantage compares two who have just traded.

The worth of a position is kept less its *level*, which is its growth from the row to the end.
Holding then changes nothing, so the pass takes the same time whatever the wait is.
"""

from typing import Any, NamedTuple

import numpy as np

from skoptlabel._utils.progress import spans
from skoptlabel.engine.factors import Factors
from skoptlabel.engine.jit import frozen, helper, kernel
from skoptlabel.engine.legs import LOG_TIE
from skoptlabel.engine.problem import BREAK, OPEN, ROWS_AT_ONCE, SHUT
from skoptlabel.engine.search.least_penalty import Path

_NO_OUTPUT = np.empty((0, 0))
_CASH, _LONG, _SHORT = range(3)

# Two worths that are equal can differ by a few roundings, each of 2.2e-16 times their size.
_ROUNDING = 16 * float(np.finfo(np.float64).eps)


class _Rows(NamedTuple):
    """A leg has one value where it is the same at all rows, and is -inf where it is barred."""

    growth: np.ndarray  # (rows, slots)
    quoted: np.ndarray  # (rows, slots)
    gates: np.ndarray
    lags: np.ndarray
    enter: np.ndarray  # from the base currency, on either side
    leave: np.ndarray
    flip: np.ndarray  # from one side to the other
    is_uniform: bool  # there are no lags, and one can trade at every row, at the same costs


class _State(NamedTuple):
    """What a pass carries from one block of rows to the next.

    A ring holds the latest rows, as (slots, rows), and its size is a power of two.
    """

    worth: np.ndarray  # a ring: of a free trader, less the level
    n_trades: np.ndarray  # a ring: how often that trader will trade; one row if nobody asks
    levels: np.ndarray  # by slot
    marks: np.ndarray  # the row at which the wait is over, and the next that wipes a short out


@helper
def _recall(state: _State, slot: int, row: int) -> tuple[float, int]:
    """Look up the worth and the number of trades of a free trader in the rings."""
    worth, n_trades = state.worth, state.n_trades
    return (
        worth[slot, np.uint64(row & (worth.shape[1] - 1))],
        n_trades[slot, np.uint64(row & (n_trades.shape[1] - 1))],
    )


@helper
def _remember(state: _State, slot: int, row: int, worth: float, n_trades: int) -> None:
    state.worth[slot, np.uint64(row & (state.worth.shape[1] - 1))] = worth
    state.n_trades[slot, np.uint64(row & (state.n_trades.shape[1] - 1))] = n_trades


@helper
def _better(worth: float, n_trades: int, offer: float, n_later: int) -> tuple[float, int]:
    """Choose between staying, and a trade after which `n_later` more follow."""
    # The sign fills all bits. A second test would compile to a branch that no processor predicts.
    trades: Any = np.float64(worth - offer).view(np.int64) >> 63
    return offer if offer > worth else worth, n_trades + (trades & (n_later + 1 - n_trades))


@helper
def _lead(worth: float, of_cash: float) -> float:
    """Return by how much a worth is ahead of that of cash, and exactly 0 where the two tie."""
    lead = worth - of_cash
    return lead if abs(lead) > LOG_TIE + _ROUNDING * of_cash else 0.0


@helper
def _step_back(
    rows: _Rows,
    min_wait: int,
    penalty: float,
    state: _State,
    start: int,
    stop: int,
    out: np.ndarray,
    is_uniform: bool,
    has_short: bool,
) -> None:
    """Do the work of `_go_back`. Where `is_uniform` is true, it need not look at most of `rows`."""
    growth, quoted, gates, lags, enters, leaves, flips, _ = rows
    has_lags = not is_uniform and len(lags) > 0
    cash, n_cash = _recall(state, _CASH, stop)
    long, n_long = _recall(state, _LONG, stop)
    short, n_short = _recall(state, _SHORT, stop)
    _, long_level, short_level = state.levels
    free, wiped_out = state.marks
    enter, leave = enters[0] - penalty, leaves[0] - penalty
    for row in range(stop - 1, start - 1, -1):
        at, after = np.uint64(row), np.uint64(row + 1)  # unsigned: no test for a negative index
        long_level += growth[after, _LONG]
        if has_short and growth[after, _SHORT] == -np.inf:
            short, wiped_out = -np.inf, row + 1
        elif has_short:
            short_level += growth[after, _SHORT]

        # What each holding is worth to one who trades into it at this row, and is free at `free`.
        free = free if has_lags else min(free, row + min_wait)
        while has_lags and free - 1 - lags[free - 1] >= row:
            free -= 1
        to_cash, after_cash = _recall(state, _CASH, free)
        to_long, after_long = _recall(state, _LONG, free)
        to_short, after_short = -np.inf, 0
        if has_short and free < wiped_out:
            to_short, after_short = _recall(state, _SHORT, free)
        if not is_uniform and gates[at] == BREAK:
            long = short = to_long = to_short = -np.inf
        if len(out):
            out[0, at] = _lead(to_long + long_level, to_cash)
            if has_short:
                out[1, at] = _lead(to_short + short_level, to_cash)

        if is_uniform or (gates[at] != SHUT and quoted[at, _LONG]):
            if not is_uniform:
                enter = enters[np.uint64(min(row, len(enters) - 1))] - penalty
                leave = leaves[np.uint64(min(row, len(leaves) - 1))] - penalty
            cash, n_cash = _better(cash, n_cash, to_long + (enter + long_level), after_long)
            long, n_long = _better(long, n_long, to_cash + (leave - long_level), after_cash)
            if has_short:
                flip = flips[np.uint64(min(row, len(flips) - 1))] - penalty
                spread = short_level - long_level
                cash, n_cash = _better(cash, n_cash, to_short + (enter + short_level), after_short)
                long, n_long = _better(long, n_long, to_short + (flip + spread), after_short)
                short, n_short = _better(
                    short, n_short, to_cash + (leave - short_level), after_cash
                )
                short, n_short = _better(short, n_short, to_long + (flip - spread), after_long)
        _remember(state, _CASH, row, cash, n_cash)
        _remember(state, _LONG, row, long, n_long)
        if has_short:
            _remember(state, _SHORT, row, short, n_short)
    state.levels[_LONG], state.levels[_SHORT] = long_level, short_level
    state.marks[0], state.marks[1] = free, wiped_out


@kernel
def _go_back(
    rows: _Rows,
    min_wait: int,
    penalty: float,
    state: _State,
    start: int,
    stop: int,
    out: np.ndarray,
) -> None:
    """Go from the row before `stop` back to `start`.

    `out` gets the advantages, unless it is empty.
    """
    # Given the last two arguments as constants, the compiler makes a leaner loop.
    has_short = rows.growth.shape[1] > _SHORT
    if not rows.is_uniform:
        _step_back(rows, min_wait, penalty, state, start, stop, out, False, has_short)
    elif has_short:
        _step_back(rows, min_wait, penalty, state, start, stop, out, True, True)
    else:
        _step_back(rows, min_wait, penalty, state, start, stop, out, True, False)


@kernel
def _keep_trades(rows: _Rows, ahead: np.ndarray, kept: np.ndarray, growth: np.ndarray) -> int:
    """List the first row, the last, the breaks, and the rows at which following `ahead` trades.

    `growth` gets the asset's from each of these to the next. Returns how many there are.
    """
    enters, leaves, last = rows.enter, rows.leave, len(ahead) - 1
    n_kept, held, since_kept = 0, 0, 0.0
    for row in range(last + 1):
        at, gate = np.uint64(row), rows.gates[np.uint64(row)]
        buys = np.int64(ahead[at] + enters[np.uint64(min(row, len(enters) - 1))] > 0)
        sells = np.int64(ahead[at] < leaves[np.uint64(min(row, len(leaves) - 1))])
        trades = (held & sells | ~held & buys) & rows.quoted[at, _LONG] & (gate != SHUT)
        is_kept = trades | (gate == BREAK) | (row == 0) | (row == last)
        since_kept += rows.growth[at, _LONG]
        kept[np.uint64(n_kept)], growth[np.uint64(n_kept), _LONG] = row, since_kept
        held, n_kept, since_kept = held ^ trades, n_kept + is_kept, since_kept * (1 - is_kept)
    return n_kept


class OneAsset(NamedTuple):
    """Backward passes over a market of cash, one holding and perhaps its short."""

    rows: _Rows
    min_wait: int

    @classmethod
    def of(cls, factors: Factors, min_wait: int, lags: np.ndarray) -> "OneAsset":
        """Prepare the passes over a market. `lags` are those of `Problem.lags`."""
        enter, leave = factors.enter[:, _LONG], factors.leave[:, _LONG]
        flip = leave + enter
        if currency := factors.currencies[_LONG]:
            has_rate = factors.convertible[:, currency]
            enter = np.where(has_rate, enter + factors.exchange[:, 0, currency], -np.inf)
            leave = np.where(has_rate, leave + factors.exchange[:, currency, 0], -np.inf)
        arrays = factors.growth, factors.quoted, factors.gates, lags, enter, leave, flip
        is_uniform = (
            not len(lags)
            and len(enter) == len(leave) == 1
            and (factors.gates[:-1] == OPEN).all()
            and factors.quoted[:-1, _LONG].all()
        )
        return cls(_Rows._make([*map(frozen, arrays), bool(is_uniform)]), min_wait)

    def _run(self, penalty: float, out: np.ndarray) -> Path:
        last = len(self.rows.gates) - 1  # at which every holding is valued, and none is traded
        size = 2 ** min(self.min_wait - 1, last).bit_length()
        state = _State(
            worth=np.zeros((3, size)),
            n_trades=np.zeros((3, 1 if len(out) else size), np.int64),
            levels=np.zeros(3),
            marks=np.array([last, last + 1], np.int64),
        )
        for done, until in spans(last, ROWS_AT_ONCE):
            _go_back(self.rows, self.min_wait, penalty, state, last - until, last - done, out)
        n_trades = int(state.n_trades[_CASH, 0])
        return Path(float(state.worth[_CASH, 0]) + penalty * n_trades, n_trades)

    def best_path(self, penalty: float) -> Path:
        """Return the best path where each trade also costs `penalty` in log wealth."""
        return self._run(penalty, _NO_OUTPUT)

    def advantage(self, penalty: float) -> np.ndarray:
        """Return the advantages as (sides, rows), where each trade also costs `penalty`."""
        ahead = np.zeros(self.rows.growth.T[1:].shape)
        self._run(penalty, ahead)
        return ahead

    def thinned(self) -> "OneAsset":
        """Return these passes with fewer rows where that is safe.

        The `best_path` stays the same at every penalty.

        Without a wait or a short, a penalty only takes trades away.
        """
        growth, quoted, gates, lags, *legs, is_uniform = self.rows
        if self.min_wait > 1 or growth.shape[1] > _SHORT or len(gates) == 1:
            return self
        kept, merged = np.empty(len(gates), np.int64), np.zeros(growth.shape)
        n_kept = _keep_trades(self.rows, frozen(self.advantage(0.0)[0]), kept, merged)
        kept, merged = kept[:n_kept], merged[:n_kept]
        legs = [leg if len(leg) == 1 else leg[kept] for leg in legs]
        arrays = merged, quoted.take(kept, axis=0), gates[kept], lags, *legs
        return self._replace(rows=_Rows._make([*map(frozen, arrays), is_uniform]))
