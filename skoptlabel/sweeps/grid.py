"""Solve every point of a parameter grid, in parallel through joblib."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from itertools import chain, product
from math import prod
from numbers import Real
from typing import Any

import pandas as pd
from joblib import effective_n_jobs

from skoptlabel._utils.checks import check_flag, listed
from skoptlabel._utils.parallel import run_all
from skoptlabel._utils.progress_bar import progress_bar
from skoptlabel._utils.public import public
from skoptlabel.engine.accounts.replay import total_log_return
from skoptlabel.labeler import OptimalTradeLabeler, check_labeler
from skoptlabel.market.fees import cost_columns_of
from skoptlabel.market.gaps import warn_of_dropped_rows
from skoptlabel.market.settings import check_n_jobs, check_settings
from skoptlabel.market.table import PriceTable
from skoptlabel.solution.summary import summary_rows
from skoptlabel.sweeps import ladder, room
from skoptlabel.sweeps.result import Outcome, SweepResult
from skoptlabel.sweeps.room import Job
from skoptlabel.tables.columns import as_list
from skoptlabel.tables.frames import to_frame
from skoptlabel.tables.load import load_table
from skoptlabel.task import Task, options_of

Point = dict[str, Any]

_MOST_STEPS = 32  # of a ladder, so that the progress bar moves

_EXAMPLE = "{'epsilon': [0.001, 0.01]}"


def _choices(grid: Any) -> dict[str, list[Any]]:
    """The values of each parameter."""
    if not isinstance(grid, Mapping):
        raise TypeError(f"grid must be a dict such as {_EXAMPLE}, or a list of them, got {grid!r}.")
    choices: dict[str, list[Any]] = {}
    for name, values in grid.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise TypeError(f"grid[{name!r}] must be a list of values; write [{values!r}].")
        choices[name] = room.list_values(values)
        if not choices[name]:
            raise ValueError(f"grid[{name!r}] is empty. Give it at least one value.")
    return choices


def _points(grid: Any, defaults: Point) -> list[Point]:
    """Every point of the grid, each with a value for every parameter that any of them sets.

    Unlike scikit-learn's ParameterGrid, this keeps the parameters in the user's order.
    """
    grid = getattr(grid, "param_grid", grid)
    parts = [_choices(part) for part in (grid if isinstance(grid, list | tuple) else [grid])]
    room.check_room_for_points(sum(prod(map(len, part.values())) for part in parts))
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


@contextmanager
def _naming(point: Point) -> Iterator[None]:
    where = "At the grid point " + ", ".join(f"{k}={listed([v])}" for k, v in point.items())
    try:
        yield
    except Exception as error:
        for kind in (MemoryError, TypeError, ValueError):
            if isinstance(error, kind):
                raise kind(f"{where}: {error}") from error
        error.add_note(where)
        raise


def _solve(jobs: list[Job]) -> list[Outcome]:
    """Solve one batch: the cost levels of a `Ladder`, or a single point."""
    outcomes, steps = [], None
    for point, settings, table in jobs:
        with _naming(point):
            task = Task(replace(settings, n_jobs=1), table)
            if len(jobs) > 1:
                steps = steps or ladder.Ladder(task, len(jobs))
                market, ledgers = steps.climb(task)
            else:
                market, ledgers = task.market, task.market.replay(task.fills, ends_only=True)
            summary = summary_rows(market, ledgers)
            outcomes.append(Outcome(task.output(), summary, total_log_return(ledgers)))
    return outcomes


def _batches(jobs: list[Job], n_jobs: int) -> list[list[int]]:
    """Group the points into batches. Those that differ only in cost share a `Ladder`."""
    groups: dict[Any, list[int]] = {}
    for position, (point, settings, table) in enumerate(jobs):
        others = tuple(id(value) for name, value in point.items() if name != "epsilon")
        on_a_ladder = isinstance(point.get("epsilon"), Real) and ladder.fits(settings, table)
        groups.setdefault(others if on_a_ladder else position, []).append(position)
    batches = []
    for positions in groups.values():
        positions.sort(key=lambda position: jobs[position][0].get("epsilon", 0))
        n_batches = max(n_jobs, len(positions) // _MOST_STEPS)
        batches += [positions[first::n_batches] for first in range(min(n_batches, len(positions)))]
    return batches


def _jobs(points: list[Point], defaults: Point, frame: pd.DataFrame) -> Iterator[Job]:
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
                tables[columns] = load_table(frame, options).snapshot()
                warn_of_dropped_rows(tables[columns], settings.makes_targets)
        yield point, settings, tables[columns]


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
    points = _points(grid, defaults)
    jobs = room.with_room_for_labels(_jobs(points, defaults, to_frame(X)))
    with progress_bar("sweep") if check_flag("progress", progress) else nullcontext():
        batches = _batches(jobs, effective_n_jobs(n_jobs))
        arguments = [([jobs[position] for position in batch],) for batch in batches]
        solved = run_all(_solve, arguments, n_jobs, sizes=list(map(len, batches)))
        outcomes = dict(zip(chain(*batches), chain(*solved), strict=True))
    return SweepResult(points, [outcomes[position] for position in range(len(points))])
