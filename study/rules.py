"""The plain rules that the rivals trade by, and the plain account that tunes them."""

from collections.abc import Callable

import numba
import numpy as np
from scipy.signal import lfilter


def bands(n: int) -> np.ndarray:
    """No-trade bands, in standard deviations of a score."""
    return np.append(0, np.geomspace(0.15, 4, n - 1))


@numba.njit
def with_band(scores: np.ndarray, band: float, held: int, wait: int) -> np.ndarray:
    """Cash scores 0. Move where the gain in score exceeds the band once for each leg."""
    codes, free_from = np.empty(len(scores), np.int64), 0
    for row in range(len(scores)):
        best, most = held, scores[row, held - 1] if held else 0.0
        for code in range(scores.shape[1] + 1 if row >= free_from else 0):
            worth = (scores[row, code - 1] if code else 0.0) - band * ((held > 0) + (code > 0))
            if worth > most:
                best, most = code, worth
        free_from = free_from if best == held else row + wait
        codes[row] = held = best
    return codes


@numba.njit
def net_log_return(moves: np.ndarray, codes: np.ndarray, epsilon: float) -> float:
    """`moves[t]` is what the order of row t earns. The results come from a real replay."""
    total, held = 0.0, 0
    for row in range(min(len(moves), len(codes))):
        if codes[row] != held:
            total -= epsilon * ((held > 0) + (codes[row] > 0))
            held = codes[row]
        total += moves[row, held - 1] if held else 0.0
    return total


def best_band(
    scores: np.ndarray, moves: np.ndarray, epsilon: float, wait: int
) -> tuple[float, float]:
    """What the best of 40 bands, or never trading, earns on these moves; and that band."""
    tried = [*scores.std() * bands(40), 1e9]
    return max((net_log_return(moves, with_band(scores, b, 0, wait), epsilon), b) for b in tried)


def discounted(forecast: np.ndarray) -> np.ndarray:
    """The mean of each row's later forecasts, each worth 0.7 of the one before."""
    return lfilter([0.3], [1, -0.7], forecast[::-1], axis=0)[::-1]


def reliability(fit: Callable[[slice], np.ndarray], y: np.ndarray) -> float:
    """The estimate of our two models. `fit` learns from some rows, and forecasts all."""
    agreement = swings = 0.0
    halves = slice(len(y) // 2), slice(len(y) // 2, len(y))
    for seen, unseen in (halves, halves[::-1]):
        found = fit(seen)[unseen]
        found = found - found.mean(axis=0)
        agreement, swings = agreement + (found * y[unseen]).sum(), swings + (found**2).sum()
    return 1 / (1 + max(swings / agreement - 1, 0) / 2) if agreement > 0 else 0.0
