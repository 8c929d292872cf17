"""The summary figures of a trajectory, kept up during its replay so that they need no arrays."""

import numpy as np

from skoptlabel.engine.eras import in_era
from skoptlabel.engine.jit import helper
from skoptlabel.engine.problem import Record

_START = {
    "n_trades": 0,
    "min_gap": np.inf,
    "n_stays": 0,
    "gain_sum": 0.0,
    "gain_min": np.inf,
    "gain_max": -np.inf,
    "hold_sum": 0.0,
    "hold_min": np.inf,
    "hold_max": -np.inf,
    "last_row": -1,  # of the last trade, by the clock, with the wealth before it
    "last_amount": 0.0,
    "last_era": 0,
}
_TALLY = np.dtype([(name, type(value)) for name, value in _START.items()])


def new_tally() -> np.ndarray:
    """An array of one record, for a trajectory that has not traded."""
    return np.array([tuple(_START.values())], _TALLY)


@helper
def count_gain(tally: Record, gain: float, hold: int) -> None:
    """Count a stay in an asset, of this many rows."""
    tally.n_stays += 1
    tally.gain_sum += gain
    tally.gain_min, tally.gain_max = min(tally.gain_min, gain), max(tally.gain_max, gain)
    tally.hold_sum += hold
    tally.hold_min, tally.hold_max = min(tally.hold_min, hold), max(tally.hold_max, hold)


@helper
def count_stay(tally: Record, row: int, amount: float, era: int) -> None:
    """Count a stay that began with the last trade and ends with this wealth."""
    count_gain(
        tally, in_era(amount / tally.last_amount, era, tally.last_era) - 1, row - tally.last_row
    )


@helper
def count_trade(tally: Record, row: int, amount: float, era: int) -> None:
    """Count a trade that is made with this wealth."""
    if tally.n_trades:
        tally.min_gap = min(tally.min_gap, row - tally.last_row)
    tally.n_trades += 1
    tally.last_row, tally.last_amount, tally.last_era = row, amount, era
