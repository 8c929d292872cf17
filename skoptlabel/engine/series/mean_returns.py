"""The mean return of the assets that are listed at each row."""

import numpy as np

from skoptlabel.engine.jit import kernel


@kernel
def add_returns(
    prices: np.ndarray,
    clock: np.ndarray,
    rates: np.ndarray,
    stretches: np.ndarray,
    sums: np.ndarray,
    arrivals: np.ndarray,
) -> None:
    """Add an asset's returns to `sums`. `arrivals` gets 1 after its first quote, -1 after its last.

    `clock` and `rates` are empty where it has all rows and the base currency. A return arrives with
    the next quote, unless a break lies between them: `stretches` numbers the rows between breaks.
    """
    last, last_row, last_rate = np.nan, -1, np.nan
    for i in range(len(prices)):
        row = clock[i] if len(clock) else i
        if not prices[i] > 0 or (len(rates) and not rates[row] > 0):
            continue
        if last_row < 0:
            arrivals[row + 1] += 1
        else:
            move = prices[i] / last if stretches[row] == stretches[last_row] else 1.0
            if len(rates):  # which move while it has no quote, too
                for between in range(last_row + 1, row):
                    sums[between] += last_rate / rates[between] - 1
                    last_rate = rates[between]
                move *= last_rate / rates[row]
            sums[row] += move - 1
        last, last_row, last_rate = prices[i], row, rates[row] if len(rates) else 1.0
    if last_row >= 0:
        arrivals[last_row + 1] -= 1


@kernel
def add_member_returns(
    prices: np.ndarray,
    is_member: np.ndarray,
    clock: np.ndarray,
    rates: np.ndarray,
    stretches: np.ndarray,
    sums: np.ndarray,
    arrivals: np.ndarray,
) -> None:
    """The same, but an asset counts only at the rows that follow one at which it was a member."""
    last_quote = len(prices) - 1
    while last_quote >= 0 and not prices[last_quote] > 0:
        last_quote -= 1
    price = np.nan  # the latest since it became a member, and since a break
    for i in range(last_quote + 1):
        row = clock[i] if len(clock) else i
        price = prices[i] if prices[i] > 0 else price
        if row + 1 == len(sums):
            break
        has_next_row = not len(clock) or clock[i + 1] == row + 1
        exchange = rates[row] / rates[row + 1] if len(rates) else 1.0
        if is_member[i] and price > 0 and exchange > 0:
            move = prices[i + 1] / price if has_next_row and prices[i + 1] > 0 else 1.0
            sums[row + 1] += move * exchange - 1
            arrivals[row + 1] += 1
            arrivals[row + 2] -= 1
        if not (is_member[i] and has_next_row and stretches[row] == stretches[row + 1]):
            price = np.nan
