"""The picture of a sweep: a few quantities of each grid point, against the cost."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.plotting import as_given, log_scale, panels, plain

_MOST_IN_LEGEND = 10
_LARGEST_RETURN = 20  # above it, the smaller returns could no longer be told apart
_WIDE_RANGE = 50  # values that differ by this factor get a logarithmic axis


class Quantity(NamedTuple):
    """One value for each grid point, and its name on the axis."""

    name: str
    values: np.ndarray
    may_be_logarithmic: bool = True


def _medians(points: pd.DataFrame, summary: pd.DataFrame, column: str) -> np.ndarray:
    """Return, for each point, the median of a column of the summary over its trajectories."""
    # Both frames have the parameters' values in the same order, so they get the same numbers.
    of_points, of_rows = (
        frame.groupby(list(points), dropna=False, sort=False).ngroup()
        for frame in (points, summary)
    )
    return summary[column].groupby(of_rows).median()[of_points].to_numpy()


def label_quantities(
    points: pd.DataFrame, summary: pd.DataFrame, log_returns: np.ndarray, n_trades: np.ndarray
) -> list[Quantity]:
    """Return what to draw of a sweep of labels."""
    if log_returns.max() > np.log1p(_LARGEST_RETURN):
        returns = Quantity("log return", log_returns, may_be_logarithmic=False)
    else:
        returns = Quantity(
            "total return (1 = 100 %)", np.expm1(log_returns), may_be_logarithmic=False
        )
    holding_times = Quantity("holding time (rows)", _medians(points, summary, "hold_mean"))
    return [returns, Quantity("trades", n_trades), holding_times]


def target_quantities(points: pd.DataFrame, summary: pd.DataFrame) -> list[Quantity]:
    """Return what to draw of a sweep of targets."""
    return [
        Quantity("look_ahead (rows)", _medians(points, summary, "look_ahead")),
        Quantity("run_length (rows)", _medians(points, summary, "run_length")),
        Quantity(
            "effective_rows", _medians(points, summary, "effective_rows"), may_be_logarithmic=False
        ),
    ]


def _draw(ax: Any, x: pd.Series, lines: np.ndarray, quantity: Quantity, style: str) -> None:
    """Draw a quantity against `x`, with a line for each name in `lines`."""
    for number, (name, part) in enumerate(x.groupby(lines, sort=False)):
        part = part.sort_values() if x.dtype.kind in "fiu" else part
        y = quantity.values[part.index]
        ax.plot(part, y, style, ms=4, color=f"C{number}", label=plain(name))
    known = quantity.values[~np.isnan(quantity.values)]
    if not len(known):
        ax.text(0.5, 0.5, "not known under these settings", ha="center", transform=ax.transAxes)
        ax.set_yticks([])
    elif quantity.may_be_logarithmic and _ranges_widely(known):
        log_scale(ax, "y", known)
    ax.set_ylabel(quantity.name)


def _ranges_widely(values: Any) -> bool:
    return bool((values > 0).any() and values.max() >= _WIDE_RANGE * values[values > 0].min())


def plot_sweep(points: pd.DataFrame, quantities: list[Quantity], ax: Any) -> Any:
    """Draw what `SweepResult.plot` shows."""
    varying = [name for name in points if points[name].nunique(dropna=False) > 1]
    along, *others = sorted(
        varying or points.columns[:1], key=lambda name: (name != "epsilon", name != "beta")
    )
    is_numeric = points[along].dtype.kind in "fiu"
    x = points[along] if is_numeric else points[along].map(plain)
    lines = np.array([", ".join(f"{n}={points[n][i]}" for n in others) for i in points.index])

    axes = panels(ax, [2.4, 1.9, 1.9], most=3)
    for one, quantity in zip(axes, quantities, strict=False):
        _draw(one, x, lines, quantity, "o-")
        one.grid(color="0.92")
        if is_numeric and _ranges_widely(x):
            log_scale(one, "x", x.to_numpy())
    if len(axes) == 1:
        second = quantities[1]._replace(name=f"{quantities[1].name}, dotted")
        _draw(axes[0].twinx(), x, lines, second, "s:")
    axes[-1].set_xlabel(along)
    if others and len(set(lines)) <= _MOST_IN_LEGEND:
        axes[0].legend(fontsize="small", frameon=False)
    # Programs written for 0.5.0 unpack two Axes, so a new figure's third is not returned.
    return axes[:2] if ax is None else as_given(ax, axes)
