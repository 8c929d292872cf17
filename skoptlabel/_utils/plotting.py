"""What the plots share. matplotlib is imported only here, and only when a plot is drawn."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skoptlabel._utils.extras import require


def pyplot() -> Any:
    """``matplotlib.pyplot``, or an error that says how to install it."""
    return require("matplotlib.pyplot", "Plotting", "plot")


def panels(ax: Any, heights: Sequence[float], most: int) -> np.ndarray:
    """The user's Axes, or new ones of these heights in inches, stacked on a shared x axis."""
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
    """One Axes for one Axes, else the array."""
    return ax if isinstance(ax, pyplot().Axes) else axes


def plain(name: Any) -> str:
    """A user's name as a label: dollar signs would start a formula."""
    return str(name).replace("$", r"\$")
