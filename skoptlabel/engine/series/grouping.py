"""The rows of a long table, counted by symbol in one pass."""

import numpy as np

from skoptlabel.engine.jit import kernel

# Of each symbol: its rows so far, its latest time, and its earlier ticks at that time.
_COUNT, _TIME, _TICK = range(3)


@kernel
def count_by_symbol(
    symbols: np.ndarray, times: np.ndarray, n_symbols: int, ranks: np.ndarray, ticks: np.ndarray
) -> tuple[int, int, int]:
    """For each row, count its symbol's earlier rows, and those of them that have its own time.

    Returns how often a symbol's time rises, stays and falls from one of its rows to the next.
    """
    state = np.zeros((n_symbols, 3), np.int64)
    n_rises = n_stays = n_falls = 0
    for row in range(len(symbols)):
        symbol, time = symbols[row], times[row]
        count, last = state[symbol, _COUNT], state[symbol, _TIME]
        stays = count > 0 and time == last
        n_rises += count > 0 and time > last
        n_falls += count > 0 and time < last
        n_stays += stays
        tick = state[symbol, _TICK] + 1 if stays else 0
        state[symbol, _COUNT], state[symbol, _TIME], state[symbol, _TICK] = count + 1, time, tick
        ranks[row] = count
        if stays:
            ticks[row] = tick
    return n_rises, n_stays, n_falls


@kernel
def first_rows(rows: np.ndarray, out: np.ndarray) -> None:
    """For each row of the wide table, the first long row that lies in it."""
    for long_row in range(len(rows) - 1, -1, -1):
        out[rows[long_row]] = long_row


@kernel
def count_rows(assets: np.ndarray, rows: np.ndarray, n_rows: int, out: np.ndarray) -> None:
    """Add up the rows of each asset, and those of them that lie in the wide table's last."""
    for i in range(len(assets)):
        if assets[i] >= 0:
            out[0, assets[i]] += 1
            if rows[i] == n_rows - 1:
                out[1, assets[i]] += 1


@kernel
def lay_out(
    assets: np.ndarray,
    rows: np.ndarray,
    ranks: np.ndarray,
    starts: np.ndarray,
    clock: np.ndarray,
    positions: np.ndarray,
) -> None:
    """Put each long row at its rank among those of its asset; -1 where it has none."""
    for i in range(len(assets)):
        positions[i] = starts[assets[i]] + ranks[i] if assets[i] >= 0 else -1
        if assets[i] >= 0:
            clock[positions[i]] = rows[i]
