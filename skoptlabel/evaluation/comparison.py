"""The result of `compare`: each model's lead over the first, as a table, in words and drawn."""

from collections.abc import Hashable
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._compat import Versioned
from skoptlabel._utils.checks import holding_warnings, listed, warn
from skoptlabel._utils.plotting import (
    COLOURS,
    as_given,
    extremes,
    format_dates,
    panels,
    plain,
    x_values,
)
from skoptlabel._utils.public import public
from skoptlabel.solution import Solution
from skoptlabel.solution.report import FEWEST_ROWS, error_of_sum, periods_of, short_number
from skoptlabel.solution.wealth_plot import DARK, Curve, draw_curves

_BY_LUCK = 0.0455  # the chance that a normal value lies beyond two standard deviations
_ROUNDING = 1e-13  # log returns that differ by less are the same
_MAIN_COLUMNS = [
    "annual_return",
    "sharpe",
    "n_trades",
    "alpha",
    "alpha_error",
    "lead",
    "lead_error",
]

# The accounts, row by row beside one another.


def _log_growth(solutions: list[Solution]) -> tuple[pd.Index, np.ndarray]:
    """Return the times that all accounts share, and each account's log return up to each time.

    The log returns start at 0. They have a row for each solution, and a last row for the benchmark.
    """
    accounts = [solution.account for solution in solutions]
    returns = [*(account["returns"] for account in accounts), accounts[0]["benchmark"]]
    with np.errstate(divide="ignore"):  # a wipe-out
        growth = [np.log1p(one).cumsum() for one in returns]
    if not all(one.index.equals(growth[0].index) for one in growth):
        # A step has dropped rows, or the models trade other assets. Ticks may share a time.
        growth = [one[~one.index.duplicated(keep="last")] for one in growth]
        times = growth[0].index
        for one in growth:
            times = times[times.isin(one.index)]
        growth = [one.reindex(times) for one in growth]
    values = np.array(growth, float)
    with np.errstate(invalid="ignore"):
        return growth[0].index, values - values[:, :1]


class _Lead(NamedTuple):
    """A model's log return less that of the first, added up to each row, and its error there."""

    total: np.ndarray
    error: np.ndarray

    @classmethod
    def of(cls, growth: np.ndarray, of_first: np.ndarray) -> "_Lead":
        """Measure it from the paired differences. After a wipe-out, there is none."""
        if len(growth) < FEWEST_ROWS or not np.isfinite([growth, of_first]).all():
            return cls(*np.full((2, len(growth)), np.nan))
        differences = np.diff(growth) - np.diff(of_first)
        differences[np.abs(differences) < _ROUNDING] = 0.0
        residuals = differences - differences.mean()
        # The variance builds up as the squares of the residuals do, and ends at that of the sum.
        squares = np.append(0.0, (residuals**2).cumsum())
        error = error_of_sum(residuals) * np.sqrt(squares / (squares[-1] or 1.0))
        return cls(np.append(0.0, differences.cumsum()), error)


@public
class Comparison(Versioned):
    """The walks forward of several models, and how far each is ahead of the first.

    Print it for the main figures, and for which leads are beyond two errors.

    Attributes
    ----------
    summary : DataFrame
        A row for each model, with the figures of `Solution.report`. Then come ``lead``, its mean
        log return a year less that of the first model, and ``lead_error``, the Newey-West standard
        error of their differences from row to row. Both are 0 for the first model, and NaN where
        either account was wiped out.
    solutions : dict of Solution
        The walk forward of each model, by name.

    See Also
    --------
    compare : Walk several models forward alike.
    """

    def __init__(
        self,
        solutions: dict[Hashable, Solution],
        reports: dict[Hashable, pd.DataFrame],
        costs: dict[str, Any],
        periods_per_year: float | None,
    ) -> None:
        self.solutions = solutions
        self._costs = ", ".join(f"{name}={cost!r}" for name, cost in costs.items())
        names = pd.Index(list(solutions), name="model", tupleize_cols=False)
        figures = pd.DataFrame([report["strategy"] for report in reports.values()]).set_axis(names)
        self.summary = figures.astype({"n_trades": np.int64}).assign(lead=np.nan, lead_error=np.nan)

        times, _, leads = self._leads()
        self._n_rows = len(times)
        if len(times) >= FEWEST_ROWS:
            with holding_warnings():  # the reports have given them
                n_years = (len(times) - 1) / periods_of(times, periods_per_year)
            self.summary["lead"] = [lead.total[-1] / n_years for lead in leads]
            self.summary["lead_error"] = [lead.error[-1] / n_years for lead in leads]
        self._warn_of_other_rows()

    def _leads(self) -> tuple[pd.Index, np.ndarray, list[_Lead]]:
        """Return what `_log_growth` does, and each model's lead."""
        times, growth = _log_growth(list(self.solutions.values()))
        return times, growth, [_Lead.of(own, growth[0]) for own in growth[:-1]]

    def _warn_of_other_rows(self) -> None:
        n_rows = {name: len(solution.account) for name, solution in self.solutions.items()}
        if longer := [name for name in n_rows if n_rows[name] > self._n_rows]:
            warn(
                f"The accounts of {listed(longer)} have rows that another lacks, so the leads are "
                f"of the {self._n_rows:,} times that all share. To compare on all rows, let no "
                "step before a model drop any, and give all models the same assets."
            )

    def plot(self, ax: Any = None) -> Any:
        """Draw all accounts with the benchmark, and below them each lead as it builds up.

        A lead has a band of two errors. Where that band ends clear of 0, luck is an unlikely cause.
        Read only the end: on its way, a band is often clear of 0 by luck. Needs matplotlib.

        Parameters
        ----------
        ax : Axes or two Axes, optional
            Where to draw. One Axes gets the accounts alone. By default a new figure is made.

        Returns
        -------
        Axes or ndarray of Axes
            The Axes that was given, or else both.
        """
        axes = panels(ax, [3.2, 2.4], most=2)
        times, growth, leads = self._leads()
        x, names = x_values(times), [str(name) for name in self.solutions]
        colours = [COLOURS[i % len(COLOURS)] for i in range(len(names))]
        styles = ["-" if i < len(COLOURS) else ":" for i in range(len(names))]
        curves = list(map(Curve, growth, names, colours, styles))
        draw_curves(axes[0], x, [*curves, Curve(growth[-1], "benchmark", DARK, "--")], "first = 1")
        if len(axes) == 2:
            _draw_leads(axes[1], x, curves, leads)
        format_dates(axes[-1], x)
        return as_given(ax, axes)

    def _headline(self) -> str:
        return f"Comparison(models={len(self.summary)}, rows={self._n_rows}, {self._costs})"

    def _verdict(self) -> list[str]:
        """Say which leads are beyond two errors, and how many such leads luck would give."""
        first, others = self.summary.index[0], self.summary.iloc[1:]
        lead, error = others["lead"], others["lead_error"]
        kinds = {
            f"Ahead of {first!r} by more than two errors": lead > 2 * error,
            f"Behind {first!r} by more than two errors": lead < -2 * error,
            f"Within two errors of {first!r}, so not shown to differ": lead.abs() <= 2 * error,
            "No lead is known, as an account was wiped out or too few rows are shared": lead.isna(),
        }
        lines = [
            f"{kind}: {listed(others.index[is_so], len(others))}."
            for kind, is_so in kinds.items()
            if is_so.any()
        ]
        if (n_leads := int(lead.count())) > 1:
            lines.append(
                f"Of {n_leads} leads, luck alone would put {_BY_LUCK * n_leads:.2f} beyond two "
                "errors, on average."
            )
        return lines

    def __repr__(self) -> str:
        table = self.summary[_MAIN_COLUMNS].to_string(float_format=short_number, index_names=False)
        return "\n".join([self._headline(), table, *self._verdict()])

    def _repr_html_(self) -> str:
        table = self.summary.to_html(float_format=short_number, border=0, index_names=False)
        verdict = "<br>".join(map(escape, self._verdict()))
        return f"<p><code>{escape(self._headline())}</code></p>\n{table}\n<p>{verdict}</p>"


def _draw_leads(ax: Any, x: np.ndarray, curves: list[Curve], leads: list[_Lead]) -> None:
    """Draw each lead in the colour of its account. That of the first model is the line at 0."""
    ax.axhline(0, color=curves[0].colour, lw=1)
    for curve, (total, error) in zip(curves[1:], leads[1:], strict=True):
        rows = extremes(total)
        low, high = (total - 2 * error)[rows], (total + 2 * error)[rows]
        ax.fill_between(x[rows], low, high, color=curve.colour, alpha=0.15, lw=0)
        ax.plot(x[rows], total[rows], curve.style, color=curve.colour, lw=1.5)
    title = f"lead over {plain(curves[0].name)}, with a band of two errors"
    ax.set_title(title, loc="left", fontsize="medium")
    ax.set_ylabel("log return so far")
