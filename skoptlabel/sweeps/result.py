"""The result of a sweep."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._compat import Versioned
from skoptlabel._utils.plotting import as_given, panels, plain
from skoptlabel._utils.public import public

_MOST_IN_LEGEND = 10


class Outcome(NamedTuple):
    """What one grid point gives."""

    labels: pd.DataFrame
    summary: list[dict[str, Any]]
    log_return: float  # of all trajectories together


def _as_key(value: Any) -> Any:
    """A parameter's value as a column label: itself where that can be, else its text."""
    return value if pd.api.types.is_hashable(value) and not isinstance(value, tuple) else str(value)


def _as_column(values: list[Any]) -> pd.Series:
    """Keep ``K=None`` as None, and the other values of K as integers."""
    return pd.Series(values, dtype=object if any(value is None for value in values) else None)


@public
class SweepResult(Versioned):
    """The labels and figures of each point of a `sweep`.

    Attributes
    ----------
    labels : DataFrame
        Its rows are those of `Solution.labels`.
        The column levels are the grid's parameters, then the label column.
    summary : DataFrame
        A row per grid point and trajectory: the parameters, the trajectory, then the figures of
        `Solution.summary`.

    See Also
    --------
    sweep : Label the same prices at many costs or limits.
    """

    def __init__(self, points: list[dict[str, Any]], outcomes: Sequence[Outcome]) -> None:
        names = list(points[0])
        self._points = pd.DataFrame(
            {name: _as_column([_as_key(point[name]) for point in points]) for name in names}
        )
        self._log_returns = np.array([outcome.log_return for outcome in outcomes])
        self._n_trades = np.array(
            [sum(row["n_trades"] for row in outcome.summary) for outcome in outcomes], np.int64
        )

        self.labels = pd.concat([outcome.labels for outcome in outcomes], axis=1)
        repeated = self._repeated([outcome.labels.shape[1] for outcome in outcomes])
        # Levels in order of appearance keep pandas from warning about an unsorted index.
        levels = [pd.factorize(key) for key in (*(repeated[n] for n in names), self.labels.columns)]
        self.labels.columns = pd.MultiIndex(
            [values for _, values in levels], [codes for codes, _ in levels], names=[*names, None]
        )
        figures = pd.DataFrame([row for outcome in outcomes for row in outcome.summary])
        self.summary = self._repeated([len(outcome.summary) for outcome in outcomes]).join(figures)

    def _repeated(self, counts: list[int]) -> pd.DataFrame:
        return self._points.loc[self._points.index.repeat(counts)].reset_index(drop=True)

    def plot(self, ax: Any = None) -> Any:
        """Draw the return and the number of trades against the cost. Needs matplotlib.

        The x axis is ``epsilon``, or else the first of ``beta`` and the other parameters that
        varies; each combination of the rest is a line. Trajectories are added up.

        Parameters
        ----------
        ax : Axes or two Axes, optional
            Where to draw. On one Axes, the trades get a second y axis.

        Returns
        -------
        Axes or ndarray of Axes
            The Axes that was given, or else both.
        """
        axes = panels(ax, [2.8, 2.4], most=2)
        top, bottom = axes if len(axes) == 2 else (axes[0], axes[0].twinx())
        points = self._points
        varying = [name for name in points if points[name].nunique(dropna=False) > 1]
        along, *others = sorted(
            varying or points.columns[:1], key=lambda n: (n != "epsilon", n != "beta")
        )
        numeric = points[along].dtype.kind in "fiu"
        x = points[along] if numeric else points[along].map(plain)
        fits = self._log_returns.max() < 200
        returns = np.expm1(self._log_returns) if fits else self._log_returns
        if fits and returns.max() > 20:
            top.set_yscale("symlog", linthresh=1)

        lines = [", ".join(f"{n}={points[n][i]}" for n in others) for i in points.index]
        for name, part in x.groupby(np.array(lines), sort=False):
            part = part.sort_values() if numeric else part
            (line,) = top.plot(part, returns[part.index], "o-", ms=4, label=plain(name))
            style = "o-" if len(axes) == 2 else "s:"
            bottom.plot(part, self._n_trades[part.index], style, ms=4, color=line.get_color())
        if numeric and (x > 0).any() and x.max() >= 50 * (least := x[x > 0].min()):
            for one in axes:
                if x.min() > 0:
                    one.set_xscale("log")
                else:
                    one.set_xscale("symlog", linthresh=least)
        top.set_ylabel("total return (1 = 100 %)" if fits else "log return")
        bottom.set_ylabel("trades" if len(axes) == 2 else "trades (dotted)")
        axes[-1].set_xlabel(along)
        if others and len(set(lines)) <= _MOST_IN_LEGEND:
            top.legend(fontsize="small", frameon=False)
        return as_given(ax, axes)

    def __repr__(self) -> str:
        columns = [*self._points, "trajectory", "total_return", "n_trades"]
        figures = self.summary[columns].to_string(max_rows=12, index=False)
        return f"SweepResult(points={len(self._points)}, rows={len(self.labels)})\n{figures}"
