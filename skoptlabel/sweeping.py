"""`sweep`: label the same prices at every point of a parameter grid, in parallel through joblib."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from itertools import chain, islice, product
from math import prod
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import effective_n_jobs

from skoptlabel._compat import Versioned
from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.checks import check_flag, listed, naming_errors
from skoptlabel._utils.parallel import run_all
from skoptlabel._utils.progress import progress_bar
from skoptlabel._utils.public import public
from skoptlabel.engine import memory
from skoptlabel.engine.problem import LABEL, SHUT, Problem, trade_rows
from skoptlabel.engine.replay import Ledger, follow, total_log_return
from skoptlabel.engine.search.choice import solve_together, spread
from skoptlabel.labeler import OptimalTradeLabeler, check_labeler
from skoptlabel.market.fees import Fees, cost_columns_of
from skoptlabel.market.gaps import warn_of_dropped_rows
from skoptlabel.market.market import Market
from skoptlabel.market.settings import Settings, check_n_jobs, check_settings
from skoptlabel.market.table import PriceTable
from skoptlabel.solution.account import summary_rows
from skoptlabel.solution.sweep_plot import label_quantities, plot_sweep, target_quantities
from skoptlabel.solution.target import target_of, target_table
from skoptlabel.solution.target_summary import TARGET_FIGURES, target_summary
from skoptlabel.tables.columns import as_list
from skoptlabel.tables.frames import to_frame
from skoptlabel.tables.layout import ReadOptions
from skoptlabel.tables.load import load_table
from skoptlabel.task import Task, options_of

# The result of a sweep.


class Outcome(NamedTuple):
    """What one grid point gives."""

    labels: pd.DataFrame
    summary: list[dict[str, Any]]
    log_return: float  # of all trajectories together


def _as_key(value: Any) -> Any:
    """Return a parameter's value as a column label: itself where that can be, else its text."""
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
        `Solution.summary`. Those are always of the optimal labels. With ``output="target"``, four
        more columns describe the target, on the rows that are learnt:

        ``look_ahead``
            The median number of rows until a row's advantage is final. It is missing where that is
            not known, as under ``K``, ``D`` or ``max_positions``.
        ``run_length``
            The mean number of rows for which ``y`` stays the same.
        ``share_ahead``
            The share of the weight that has ``y`` = 1.
        ``effective_rows``
            (Σ weight)² / Σ weight², which is small where a few rows carry the fit.

        If a trajectory has several targets, such as a long and a short, or the assets of a
        portfolio, the figures describe them all together.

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
        """Draw the return, the number of trades and the holding time against the cost.

        A huge return is shown as its logarithm. With ``output="target"`` the three panels show
        ``look_ahead``, ``run_length`` and ``effective_rows`` instead.

        The x axis is ``epsilon``, or else the first of ``beta`` and the other parameters that
        varies; each combination of the rest is a line. The returns and trades of several
        trajectories are added up, and the other panels show their median. Needs matplotlib.

        Parameters
        ----------
        ax : Axes, or up to three, optional
            Where to draw. One Axes gets the first two panels, with a y axis for each.

        Returns
        -------
        Axes or ndarray of Axes
            Those that were given, or else the upper two of the new figure's three.
        """
        points, summary = self._points, self.summary
        if self._is_of_targets:
            return plot_sweep(points, target_quantities(points, summary), ax)
        quantities = label_quantities(points, summary, self._log_returns, self._n_trades)
        return plot_sweep(points, quantities, ax)

    @property
    def _is_of_targets(self) -> bool:
        """Whether every point describes a target. A result of 0.5.0 or earlier never does."""
        return "effective_rows" in self.summary and self.summary["effective_rows"].notna().all()

    def __repr__(self) -> str:
        shown = TARGET_FIGURES if self._is_of_targets else ("total_return", "n_trades")
        columns = [*self._points, "trajectory", *shown]
        table = self.summary[columns].round(dict.fromkeys(TARGET_FIGURES, 2))
        figures = table.to_string(max_rows=12, index=False)
        return f"SweepResult(points={len(self._points)}, rows={len(self.labels)})\n{figures}"


# Refuse a sweep whose results would not fit in memory, before any point is solved.

#: A point of the grid, its checked settings, and the table that it labels.
Job = tuple[dict[str, Any], Settings, PriceTable]

# What each point takes beside its labels: its settings, its frame and its row of the summary.
_BYTES_PER_POINT = 5_000

_VALUES_PER_CHECK, _JOBS_PER_CHECK = 100_000, 5_000


def _refuse_if_short(n_points: int, n_bytes: int, remedy: str) -> None:
    if (free := memory.free_if_short(n_bytes)) is not None:
        raise MemoryError(
            f"The results of {n_points:,} points of grid need about {n_bytes / 1e9:,.2f} GB of "
            f"memory, and {free / 1e9:,.2f} GB are free. {remedy}."
        )


def check_room_for_points(n_points: int) -> None:
    """Refuse a grid with too many points for the memory, before they are listed."""
    remedy = "Every combination of its values is a point, so give each parameter fewer"
    _refuse_if_short(n_points, n_points * _BYTES_PER_POINT, remedy)


def list_values(values: Iterable[Any]) -> list[Any]:
    """List the values of one parameter, which may be a huge range or an iterator that
    never ends.
    """
    listed: list[Any] = []
    iterator = iter(values)
    while batch := list(islice(iterator, _VALUES_PER_CHECK)):
        listed += batch
        check_room_for_points(len(listed))
    return listed


def bytes_of_output(settings: Settings, table: PriceTable) -> int:
    """Return the size of the labeler's output for this table, without its index."""
    terms, rows, n_assets = settings.terms, table.rows, len(table.assets)
    n_rows = len(rows.index)
    if terms.per_asset and rows.cells is not None:  # one column serves all symbols
        n_rows, n_assets = len(rows.cells.index), 1
    n_holdings = n_assets + (0 if terms.per_asset else len(terms.fx))  # beside the base currency
    n_slots = n_holdings + n_assets * terms.allow_short
    # A higher Q is refused by its own name, when its point is solved.
    n_accounts = n_assets if terms.per_asset else min(settings.n_trajectories, 1 + n_holdings)
    label = np.dtype(LABEL).itemsize
    per_row = {
        "holding": n_accounts * label,
        "name": n_accounts,  # as the codes of a category
        "position": n_holdings * label,
        "action": n_holdings * label,
        "advantage": n_slots * 8,
        "target": n_slots * (label + 8),  # a class and a weight
    }
    return n_rows * per_row[settings.output]


def with_room_for_labels(jobs: Iterable[Job]) -> list[Job]:
    """List the jobs, unless their labels do not fit. That may show long before the last."""
    remedy = "Sweep a part of it at a time and keep what you need of each, or pass fewer rows"
    listed: list[Job] = []
    n_bytes, iterator = 0, iter(jobs)
    while batch := list(islice(iterator, _JOBS_PER_CHECK)):
        listed += batch
        n_bytes += sum(_BYTES_PER_POINT + bytes_of_output(*job[1:]) for job in batch)
        _refuse_if_short(len(listed), n_bytes, remedy)
    return listed


# Cost levels as a ladder: each is solved on the trades of the one below.
#
# For one asset at proportional costs, the trades at a higher cost are among those at a lower one.
# The other rows cannot matter, neither to the labels nor to the summary.


def fits(settings: Settings, table: PriceTable) -> bool:
    """Return whether the trades under these settings include those at any higher cost."""
    terms = settings.terms
    return (
        len(table.assets) == settings.n_trajectories == settings.min_wait == 1
        and settings.max_trades is None
        and terms.max_gap is None
        and settings.universe is None
        and not table.has_own_rows
        and terms.beta == Fees()
        and not (terms.fx or terms.allow_short or terms.whole_shares or terms.places)
    )


def _rows_of_buy_and_hold(problem: Problem) -> np.ndarray:
    """Return the rows that buy-and-hold needs: its purchase, its last quote, and the
    table's ends.
    """
    asks = (problem.prices if problem.asks is None else problem.asks)[:, 0]
    last = len(problem.gates) - 1
    purchase = np.argmax((asks > 0) & (problem.gates != SHUT))
    last_quote = last - np.argmax(problem.prices[::-1, 0] > 0)
    return np.array([0, purchase, last_quote, last], np.int64)


class Ladder:
    """Takes tasks that differ only in their cost, in rising order."""

    def __init__(self, first: Task, n_steps: int) -> None:
        problem = first.market.problem
        self._always = np.unique(_rows_of_buy_and_hold(problem))
        self._ends = problem.at(self._always)._replace(clock=self._always)
        self._thin = problem._replace(clock=arange64(len(problem.gates)))
        # Allocating one large array is much quicker than many small ones.
        self._labels = iter(np.empty((n_steps, 1, len(problem.gates)), LABEL))

    def climb(self, task: Task) -> tuple[Market, list[Ledger]]:
        """Give a task its labels. Returns what its summary needs: a market, and the accounts."""
        thin = self._thin._replace(holdings=task.market.problem.holdings)
        assert thin.clock is not None
        labels = solve_together(thin, task.limits)[0]
        kept = trade_rows(labels)
        kept[np.searchsorted(thin.clock, self._always)] = True
        rows = np.flatnonzero(kept)
        self._thin, labels = thin.at(rows), labels.take(rows)
        task.fills = next(self._labels)
        spread(self._thin.row_numbers(), labels, task.fills[0])
        market = replace(task.market, problem=self._ends._replace(holdings=thin.holdings))
        return market, [follow(self._thin, labels, ends_only=True)]


# The points of the grid, and how they are solved.

Point = dict[str, Any]

#: Reads the prices as the options say.
Read = Callable[[ReadOptions], PriceTable]

_MOST_STEPS = 32  # of a ladder, so that the progress bar moves

_EXAMPLE = "{'epsilon': [0.001, 0.01]}"


def _choices(grid: Any) -> dict[str, list[Any]]:
    """Return the values of each parameter."""
    if not isinstance(grid, Mapping):
        raise TypeError(f"grid must be a dict such as {_EXAMPLE}, or a list of them, got {grid!r}.")
    choices: dict[str, list[Any]] = {}
    for name, values in grid.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise TypeError(f"grid[{name!r}] must be a list of values; write [{values!r}].")
        choices[name] = list_values(values)
        if not choices[name]:
            raise ValueError(f"grid[{name!r}] is empty. Give it at least one value.")
    return choices


def points_of(grid: Any, defaults: Point) -> list[Point]:
    """Return every point of the grid, each with a value for every parameter that any of them sets.

    Unlike scikit-learn's ParameterGrid, this keeps the parameters in the user's order.
    """
    grid = getattr(grid, "param_grid", grid)
    parts = [_choices(part) for part in (grid if isinstance(grid, list | tuple) else [grid])]
    check_room_for_points(sum(prod(map(len, part.values())) for part in parts))
    points = [
        dict(zip(part, values, strict=True)) for part in parts for values in product(*part.values())
    ]
    names = list(dict.fromkeys(name for point in points for name in point))
    if not names:
        raise ValueError(f"grid names no parameter. Pass a dict such as {_EXAMPLE}.")
    if unknown := [name for name in names if name not in defaults]:
        raise ValueError(
            f"grid names {listed(unknown)}, which the labeler does not have. "
            f"Choose from {listed(defaults, len(defaults))}."
        )
    return [{name: point.get(name, defaults[name]) for name in names} for point in points]


def _naming(point: Point) -> AbstractContextManager[None]:
    values = ", ".join(f"{name}={listed([value])}" for name, value in point.items())
    return naming_errors(f"At the grid point {values}")


def _output_and_summary(
    task: Task, summary: list[dict[str, Any]]
) -> tuple[pd.DataFrame, list[dict[str, Any]]]:
    """Return the labeler's output, and the summary with the figures of any target added."""
    if task.settings.output != "target":
        return task.output(), summary
    target = target_of(task.market, task.target_limits)
    figures = target_summary(task.market, target, task.fills, task.limits)
    summary = [row | more for row, more in zip(summary, figures, strict=True)]
    return target_table(task.market, target), summary


def _solve(jobs: list[Job]) -> list[Outcome]:
    """Solve one batch: the cost levels of a `Ladder`, or a single point."""
    outcomes, steps = [], None
    for point, settings, table in jobs:
        with _naming(point):
            task = Task(replace(settings, n_jobs=1), table)
            if len(jobs) > 1:
                steps = steps or Ladder(task, len(jobs))
                market, ledgers = steps.climb(task)
            else:
                market, ledgers = task.market, task.market.replay(task.fills, ends_only=True)
            labels, summary = _output_and_summary(task, summary_rows(market, ledgers))
            outcomes.append(Outcome(labels, summary, total_log_return(ledgers)))
    return outcomes


def _batches(jobs: list[Job], n_jobs: int) -> list[list[int]]:
    """Group the points into batches. Those that differ only in cost share a `Ladder`."""
    groups: dict[Any, list[int]] = {}
    for position, (point, settings, table) in enumerate(jobs):
        others = tuple(id(value) for name, value in point.items() if name != "epsilon")
        on_a_ladder = isinstance(point.get("epsilon"), Real) and fits(settings, table)
        groups.setdefault(others if on_a_ladder else position, []).append(position)
    batches = []
    for positions in groups.values():
        positions.sort(key=lambda position: jobs[position][0].get("epsilon", 0))
        n_batches = max(n_jobs, len(positions) // _MOST_STEPS)
        batches += [positions[first::n_batches] for first in range(min(n_batches, len(positions)))]
    return batches


def _jobs(points: list[Point], defaults: Point, read: Read) -> Iterator[Job]:
    """Check every point, and read the prices once for each choice of columns."""
    tables: dict[str, PriceTable] = {}
    not_prices = cost_columns_of(point.get("epsilon") for point in [defaults, *points])
    universes = (point.get("universe") for point in [defaults, *points])
    not_prices += [name for name in universes if isinstance(name, str)]
    for point in points:
        with _naming(point):
            settings = check_settings(defaults | point)
            # A column of costs is no asset at the points that have other costs either.
            wanted = as_list(settings.price_columns)
            options = options_of(settings)._replace(price_columns=wanted, not_prices=not_prices)
            columns = repr(options)
            if columns not in tables:
                tables[columns] = read(options).snapshot()
                warn_of_dropped_rows(tables[columns], settings.makes_targets)
        yield point, settings, tables[columns]


def solve_grid(
    points: list[Point], defaults: Point, read: Read, n_jobs: int | None, progress: bool = False
) -> SweepResult:
    """Label a table at each point, with the `defaults` for the parameters that it does not set."""
    jobs = with_room_for_labels(_jobs(points, defaults, read))
    with progress_bar("sweep") if check_flag("progress", progress) else nullcontext():
        batches = _batches(jobs, effective_n_jobs(n_jobs))
        arguments = [([jobs[position] for position in batch],) for batch in batches]
        solved = run_all(_solve, arguments, n_jobs, sizes=list(map(len, batches)))
        outcomes = dict(zip(chain(*batches), chain(*solved), strict=True))
    return SweepResult(points, [outcomes[position] for position in range(len(points))])


@public
def sweep(
    labeler: OptimalTradeLabeler,
    X: Any,
    grid: Mapping[str, Iterable[Any]] | list[Mapping[str, Iterable[Any]]],
    *,
    n_jobs: int | None = None,
    progress: bool = False,
) -> SweepResult:
    """Label `X` at every point of a parameter grid.

    A loop over `OptimalTradeLabeler.solve` gives the same, but checks and converts the prices at
    each turn and uses one core.

    Parameters
    ----------
    labeler : OptimalTradeLabeler
        Gives the parameters that the grid does not. It is not changed.
    X : DataFrame or array
        Prices, in any form that the labeler takes.
    grid : dict of lists, or list of such dicts
        The values to try for each parameter. Every combination within a dict is a point.
    n_jobs : int, optional
        The number of workers; -1 for all. They are threads, unless ``joblib.parallel_config``
        names another backend. The result does not depend on them.
    progress : bool, default=False
        Show a progress bar on standard error.

    Returns
    -------
    SweepResult

    See Also
    --------
    SweepResult : The labels and the summary of every point.
    OptimalTradeLabeler.solve : One point, with its trades and its report.

    Examples
    --------
    >>> from skoptlabel import OptimalTradeLabeler, sweep
    >>> prices = [[100], [104], [103], [110], [101], [102]]
    >>> result = sweep(OptimalTradeLabeler(), prices, {"epsilon": [0.001, 0.01, 0.1]})
    >>> result.summary["n_trades"].tolist()
    [5, 2, 0]
    """
    check_n_jobs(n_jobs)
    defaults = check_labeler(labeler).get_params(deep=False)
    points = points_of(grid, defaults)
    return solve_grid(points, defaults, partial(load_table, to_frame(X)), n_jobs, progress)
