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
