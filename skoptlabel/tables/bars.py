"""Recognise open, high, low and close by how they behave, whatever they are called."""

from itertools import combinations, permutations

import numpy as np

MOST_COLUMNS = 12
SAMPLE_ROWS = 300


def _mean_step(series: np.ndarray) -> float:
    return float(np.abs(np.diff(series)).mean())


def _hugs(bound: np.ndarray, body: np.ndarray) -> bool:
    """A high or low moves with the bar's body, at a distance that is noise. Between two assets
    the distance itself wanders."""
    moves = np.diff(bound), np.diff(body)
    if min(move.std() for move in moves) == 0 or np.corrcoef(*moves)[0, 1] < 0.3:
        return False
    gap = bound - body
    return _mean_step(gap) + 1e-4 * _mean_step(body) >= 0.8 * np.abs(gap - gap.mean()).mean()


def _are_bars(high: np.ndarray, low: np.ndarray, first: np.ndarray, second: np.ndarray) -> bool:
    step = max(_mean_step(first), _mean_step(second))
    if np.median(high - low) > min(8 * step, 0.5):
        return False
    if len(high) < 20:  # too few to judge by the bounds alone: a bar opens where the last closed
        jump = min(np.abs(a[1:] - b[:-1]).mean() for a, b in permutations((first, second)))
        if jump > 0.6 * step:
            return False
    return _hugs(high, np.maximum(first, second)) and _hugs(low, np.minimum(first, second))


def find_bars(prices: np.ndarray) -> list[int] | None:
    """Four columns that behave as the bars of one asset, if there are such."""
    if not 4 <= prices.shape[1] <= MOST_COLUMNS:
        return None
    sample = prices[:SAMPLE_ROWS]
    quoted = np.flatnonzero((sample > 0).mean(axis=0) > 0.5)
    sample = sample[:, quoted]
    logs = np.log(sample[(sample > 0).all(axis=1)]).T
    if logs.shape[1] < 5:
        return None
    above = (logs[:, np.newaxis] >= logs[np.newaxis]).mean(axis=2) >= 0.97  # allow bad ticks
    np.fill_diagonal(above, False)
    for high, low in np.argwhere(above):
        for first, second in combinations(np.flatnonzero(above[high] & above[:, low]), 2):
            if _are_bars(logs[high], logs[low], logs[first], logs[second]):
                return sorted(quoted[[high, low, first, second]].tolist())
    return None
