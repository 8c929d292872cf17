"""Small operations on arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def arange64(*bounds: int) -> np.ndarray:
    """Return `np.arange` in int64. On Windows, NumPy 1 gives 32 bits, which silently overflow."""
    return np.arange(*bounds, dtype=np.int64)


def last_known(quotes: np.ndarray, firsts: np.ndarray | None = None) -> np.ndarray:
    """Fill each gap with the last quote. The filling starts afresh at each row in `firsts`."""
    gaps = np.isnan(quotes)
    if not gaps.any():
        return quotes
    if firsts is not None:
        gaps[firsts] = False
    rows = np.where(gaps, 0, arange64(len(quotes)).reshape(-1, *[1] * (quotes.ndim - 1)))
    return np.take_along_axis(quotes, np.maximum.accumulate(rows, axis=0, out=rows), axis=0)


def ranges(firsts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Concatenate ranges, given the first number and the size of each."""
    return np.repeat(firsts - np.cumsum(sizes) + sizes, sizes) + arange64(sizes.sum())


def unsort(values: np.ndarray, order: np.ndarray | slice) -> np.ndarray:
    """Undo ``values = original[order]``."""
    original = np.empty_like(values)
    original[order] = values
    return original


def take_rows(values: Any, rows: np.ndarray | slice) -> Any:
    """Return some rows of a frame, a Series or an array."""
    return values.iloc[rows] if hasattr(values, "iloc") else values[rows]


def take_columns(frame: Any, columns: Sequence[int]) -> Any:
    """Return a frame's columns at these positions. pandas takes neighbours much faster
    as a slice.
    """
    positions = list(columns)
    if positions and positions == list(range(positions[0], positions[0] + len(positions))):
        is_whole = len(positions) == frame.shape[1]
        return frame if is_whole else frame.iloc[:, positions[0] : positions[-1] + 1]
    return frame.iloc[:, positions]


def as_slice(rows: np.ndarray) -> np.ndarray | slice:
    """Turn positions that follow one another into a slice, so that taking them copies nothing."""
    is_whole = len(rows) and rows[-1] - rows[0] + 1 == len(rows) and (np.diff(rows) == 1).all()
    return slice(int(rows[0]), int(rows[-1]) + 1) if is_whole else rows


def column_means(values: np.ndarray) -> np.ndarray:
    """Return the mean of each column without its NaN; 0 for a column that has nothing else."""
    is_known = ~np.isnan(values)
    return values.sum(axis=0, where=is_known) / np.count_nonzero(is_known, axis=0).clip(1)
