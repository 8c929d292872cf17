"""Returns over windows that look backwards."""

import numpy as np

from skoptlabel.engine.jit import kernel


@kernel
def trailing(
    prices: np.ndarray, clock: np.ndarray, firsts: np.ndarray, window: int, out: np.ndarray
) -> None:
    """The return from the last quote `window` rows before, or else from its stretch's first quote.

    `clock` numbers the rows where some are left out, and is otherwise empty.
    """
    for stretch in range(len(firsts)):
        stop = firsts[stretch + 1] if stretch + 1 < len(firsts) else len(prices)
        earlier, base, quote = firsts[stretch], np.nan, np.nan
        for row in range(firsts[stretch], stop):
            while clock[earlier] <= clock[row] - window if len(clock) else earlier <= row - window:
                base = prices[earlier] if prices[earlier] > 0 else base
                earlier += 1
            if prices[row] > 0:
                quote, base = prices[row], base if base > 0 else prices[row]
            out[row] = quote / base - 1 if quote > 0 else 0.0


@kernel
def rank(values: np.ndarray, order: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
    """Rank from -1 to 1 within each group, whose members are ``order[start:next start]``."""
    for group in range(len(starts) - 1):
        members = order[starts[group] : starts[group + 1]]
        members = members[np.argsort(values[members])]
        n, first = len(members), 0
        for last in range(n):
            if last + 1 == n or values[members[last + 1]] != values[members[last]]:
                for tied in members[first : last + 1]:
                    out[tied] = (first + last) / (n - 1) - 1 if n > 1 else 0.0
                first = last + 1
