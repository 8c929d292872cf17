"""What the plots share. matplotlib is imported only here, and only when a plot is drawn."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.checks import require
from skoptlabel._utils.times import to_naive

BUCKETS = 2000  # across the time axis
COLOURS = ("C0", "C1", "C2", "C4", "C5", "C6", "C8", "C9")  # red is for shorts and losses


def pyplot() -> Any:
    """Return ``matplotlib.pyplot``, or an error that says how to install it."""
    return require("matplotlib.pyplot", "Plotting", "plot")


def panels(ax: Any, heights: Sequence[float], most: int) -> np.ndarray:
    """Return the user's Axes, or new ones of these heights in inches, stacked on a
    shared x axis.
    """
    if ax is None:
        size = (10, sum(heights) + 0.6)
        _, axes = pyplot().subplots(
            len(heights), sharex=True, figsize=size, height_ratios=heights, layout="constrained"
        )
        return axes
    axes = np.ravel(ax)
    if not (1 <= len(axes) <= most and all(isinstance(one, pyplot().Axes) for one in axes)):
        raise ValueError(f"ax must be a matplotlib Axes, or up to {most} of them, got {ax!r}.")
    return axes


def as_given(ax: Any, axes: np.ndarray) -> Any:
    """Return the single Axes if the user passed one, and else the array of all."""
    return ax if isinstance(ax, pyplot().Axes) else axes


def plain(name: Any) -> str:
    """Escape the dollar signs in a name, which matplotlib would read as a formula."""
    return str(name).replace("$", r"\$")


def x_values(times: pd.Index) -> np.ndarray:
    """Return where each row lies on the x axis: at its time or number, or else at its position."""
    times = to_naive(times)
    if isinstance(times, pd.DatetimeIndex):
        return times.to_numpy()
    if times.dtype.kind in "fiu" and times.is_monotonic_increasing:
        return times.to_numpy()
    return arange64(len(times))


def format_dates(ax: Any, x: np.ndarray) -> None:
    """Give the x axis short labels, if its values are dates."""
    if x.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))


def extremes(values: np.ndarray) -> np.ndarray:
    """Return the rows to draw: all, or the lowest and highest of each bucket."""
    size = len(values) // BUCKETS
    if size < 2:
        return arange64(len(values))
    starts = arange64(0, len(values) - size + 1, size)
    grid = np.nan_to_num(values[: len(starts) * size]).reshape(-1, size)
    rows = [[0], starts + grid.argmin(axis=1), starts + grid.argmax(axis=1), [len(values) - 1]]
    return np.unique(np.concatenate(rows))


def legend_above(ax: Any, key: dict[str, Any], n_columns: int) -> None:
    """Draw the legend above the Axes, where it covers no line."""
    corner = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.1}
    ax.legend(key.values(), key, ncols=n_columns, fontsize="small", frameon=False, **corner)
