"""How far a short that is rebalanced at every row is from one of a fixed number of shares."""

import numpy as np

from skoptlabel.engine.jit import kernel


@kernel
def largest_drift(
    held: np.ndarray, prices: np.ndarray, first_code: int
) -> tuple[int, int, float, float]:
    """The short stay whose two returns differ most: its column, its first row, and both returns.

    `prices` are (assets, rows), and `first_code` is that of the first asset. A stay that is wiped
    out comes before any other, with a rebalanced return of -1.
    """
    found, largest, row = (0, 0, 0.0, 0.0), 0.0, 0
    while row < len(held) - 1:
        code, first = held[row], row
        row += 1
        if code >= 0:
            continue
        quotes = prices[-code - first_code]
        last, rebalanced = quotes[first], 1.0
        while True:
            if quotes[row] > 0:
                rebalanced, last = rebalanced * (2 - quotes[row] / last), quotes[row]
            if rebalanced <= 0:
                return -code - first_code, first, -1.0, 1 - last / quotes[first]
            if held[row] != code or row == len(held) - 1:
                break
            row += 1
        fixed = 1 - last / quotes[first]
        if abs(rebalanced - 1 - fixed) > largest:
            largest = abs(rebalanced - 1 - fixed)
            found = (-code - first_code, first, rebalanced - 1, fixed)
    return found
