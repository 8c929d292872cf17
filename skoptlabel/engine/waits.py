"""The wait between trades, where it is not the same number of rows everywhere."""

import numpy as np

from skoptlabel.engine.jit import kernel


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
