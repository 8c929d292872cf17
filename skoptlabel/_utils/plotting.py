"""What the plots share. matplotlib is imported only here, and only when a plot is drawn."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.checks import require
from skoptlabel._utils.times import to_naive

BUCKETS = 2000  # across the time axis
COLOURS = ("C0", "C1", "C2", "C4", "C5", "C6", "C8", "C9")
RED = "C3"  # for shorts and losses


def pyplot() -> Any:
    """Return ``matplotlib.pyplot``, or an error that says how to install it."""
    return require("matplotlib.pyplot", "Plotting", "plot")


def new_panels(heights: Sequence[float], share_x: bool = True) -> np.ndarray:
    """Return the Axes of a new figure, one above the other, with these heights in inches."""
    size = (10, sum(heights) + 0.6)
    _, axes = pyplot().subplots(
        len(heights), sharex=share_x, figsize=size, height_ratios=heights, layout="constrained"
    )
    return axes


def panels(ax: Any, heights: Sequence[float], most: int) -> np.ndarray:
    """Return the user's Axes, or else `new_panels` of these heights."""
    if ax is None:
        return new_panels(heights)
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


def log_scale(ax: Any, axis: str, values: np.ndarray) -> None:
    """Make the "x" or "y" axis logarithmic, with plain numbers, and with room for a value of 0."""
    from matplotlib.ticker import LogLocator

    set_scale, ticks = getattr(ax, f"set_{axis}scale"), getattr(ax, f"{axis}axis")
    least = values[values > 0].min()
    if values.min() <= 0:
        set_scale("symlog", linthresh=10 ** np.floor(np.log10(least)), linscale=0.4)
    else:
        set_scale("log")
        if values.max() < 1000 * least:  # there is room for 2 and 5 between the powers of ten
            ticks.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=12))
    ticks.set_major_formatter("{x:,.12g}")


def legend_above(ax: Any, key: dict[str, Any], n_columns: int) -> None:
    """Draw the legend above the Axes, where it covers no line."""
    corner = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.1}
    ax.legend(key.values(), key, ncols=n_columns, fontsize="small", frameon=False, **corner)
