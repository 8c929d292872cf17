"""The arithmetic of money, shared by every search and by replay: trades, and very large amounts.

A missing quote is NaN and passes through each leg, so ``result > 0`` is the one test of whether
a trade is available.
"""

from typing import Any

import numpy as np

from skoptlabel.engine.jit import helper

#: One amount is better than another only where it exceeds it by this factor.
TIE_FACTOR = 1 + 1e-12

#: The same in log wealth: two amounts that are closer than this tie.
LOG_TIE = TIE_FACTOR - 1

# Cash that pays for exactly n shares buys n, even where the division falls a few bits short.
_NUDGE = 1 + 1e-15

# Carry over very many rows must not round to 0, which would read as a wipe-out.
_LEAST_DRIFT = 1e-100


@helper
def ask(price: Any, cost: Any) -> Any:
    """Return what one share costs. Outside kernels, this and `bid` also take arrays."""
    return price * (1 + cost)


@helper
def bid(price: Any, cost: Any) -> Any:
    """Return what one share, or one unit of a currency, brings."""
    return price * (1 - cost)


@helper
def sell(shares: float, rest: float, bid_price: float, fee: float) -> float:
    """Return the cash after leaving a holding of `shares` plus `rest` in cash."""
    return rest + shares * bid_price - fee


@helper
def exchange(cash: float, bid_rate: float, fee: float) -> float:
    """Return the cash after changing currency."""
    return cash * bid_rate - fee


@helper
def buy(cash: float, ask_price: float, fee: float, whole: bool) -> tuple[float, float]:
    """Return the shares that `cash` buys, and the cash left over."""
    shares = (cash - fee) / ask_price
    if not whole:
        return shares, 0.0
    shares = np.floor(shares * _NUDGE)
    return shares, max(cash - fee - shares * ask_price, 0.0)


@helper
def improves(shares: float, rest: float, old_shares: float, old_rest: float, price: float) -> bool:
    """Return whether a purchase replaces the path in its holding: more shares, then more cash."""
    more_cash = rest - old_rest > (TIE_FACTOR - 1) * shares * price
    return (shares > old_shares * TIE_FACTOR) | ((shares == old_shares) & (shares > 0) & more_cash)


@helper
def drift(price: float, last_quote: float, short: bool, carry: float, n_rows: int) -> float:
    """Return the factor by which a position's share count changes over `n_rows` rows and one quote.

    Carry is paid in shares. A short is kept as a positive number of shares, adjusted so that their
    value moves by minus the asset's return. It is 0 once the price has doubled in one step.
    """
    factor = 1 - carry if n_rows == 1 else max((1 - carry) ** float(n_rows), _LEAST_DRIFT)
    if short:
        change = (2 * last_quote - price) / price
        factor *= change if change > 0 else 0.0 if change <= 0 else 1.0  # 1 without both quotes
    return factor


@helper
def elapsed(clock: np.ndarray, row: int) -> int:
    """Return the number of rows since the one before; see `Problem.row_numbers`."""
    return clock[row] - clock[row - 1] if len(clock) > 0 and row > 0 else 1


@helper
def lag(lags: np.ndarray, row: int, min_wait: int) -> int:
    """Return how many rows before a trade at `row` the last one must lie; see `Problem.lags`."""
    return lags[row] if row < len(lags) else min_wait


@helper
def kept(keeps: np.ndarray, row: int, source: int, to: int) -> float:
    """Return the share that this row's own costs leave of an exchange; see `Problem.keeps`."""
    return keeps[row, source, to] if len(keeps) else 1.0


# Amounts beyond the range of float64.
#
# Hindsight compounds to e**4000 and a forced loser falls as far, so money is kept as ``amount *
# STEP**era``. Outside era 0 the stored amount stays so large (or so small) that a fixed fee and
# share rounding act on it as they would on the true one: neither ever needs scaling. Scaling by a
# power of two loses no bits.

STEP_BITS = 128
STEP = 2.0**STEP_BITS
HUGE = 2.0**300
LARGE = 2.0**150

#: Quotes and cash within this factor of 1 cannot overflow between two rescalings.
QUOTE_RANGE = 1e100


@helper
def rescale(amount: float, era: int) -> tuple[float, int]:
    """Move an amount to the era that suits it."""
    while amount > HUGE or (era < 0 and amount > 1 / LARGE):
        if amount / STEP == amount:  # infinite
            break
        amount, era = amount / STEP, era + 1
    while amount > 0 and (amount < 1 / HUGE or (era > 0 and amount < LARGE)):
        amount, era = amount * STEP, era - 1
    return amount, era


@helper
def in_era(amount: float, era: int, other_era: int) -> float:
    """Return an amount as `other_era` counts it."""
    for _ in range(min(abs(era - other_era), 16)):  # 16 steps span all of float64
        amount = amount * STEP if era > other_era else amount / STEP
    return amount


@helper
def beats(amount: float, era: int, other: float, other_era: int) -> bool:
    """Return whether `amount` exceeds `other` by more than rounding."""
    if era != other_era and other > 0:
        amount = in_era(amount, era, other_era)
    return amount > other * TIE_FACTOR
