"""Small operations on arrays."""

from typing import Any

import numpy as np


def last_known(quotes: np.ndarray, firsts: np.ndarray | None = None) -> np.ndarray:
    """Fill each gap with the quote before it, but from no row before the latest of `firsts`."""
    gaps = np.isnan(quotes)
    if not gaps.any():
        return quotes
    if firsts is not None:
        gaps[firsts] = False
    rows = np.where(gaps, 0, np.arange(len(quotes)).reshape(-1, *[1] * (quotes.ndim - 1)))
    return np.take_along_axis(quotes, np.maximum.accumulate(rows, axis=0, out=rows), axis=0)


def ranges(firsts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The ranges of these sizes from these numbers, one after another."""
    return np.repeat(firsts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())


def unsort(values: np.ndarray, order: np.ndarray | slice) -> np.ndarray:
    """Undo ``values = original[order]``."""
    original = np.empty_like(values)
    original[order] = values
    return original


def take_rows(values: Any, rows: np.ndarray | slice) -> Any:
    """Some rows of a frame, a Series or an array."""
    return values.iloc[rows] if hasattr(values, "iloc") else values[rows]


def as_slice(rows: np.ndarray) -> np.ndarray | slice:
    """Positions as a slice where they follow one another, so that taking them copies nothing."""
    is_whole = len(rows) and rows[-1] - rows[0] + 1 == len(rows) and (np.diff(rows) == 1).all()
    return slice(int(rows[0]), int(rows[-1]) + 1) if is_whole else rows
