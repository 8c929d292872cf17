"""What each subcommand does: read, call the library, write."""

import argparse
import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from skoptlabel._utils.plotting import pyplot
from skoptlabel._utils.progress import progress_bar
from skoptlabel.cli.arguments import DEMO_COST, SWEPT, bid_ask_of
from skoptlabel.cli.inputs import Input, LongInput
from skoptlabel.cli.shell import expand_wildcards, standard_output, tidying_up_before_the_end
from skoptlabel.datasets import load_currency_prices
from skoptlabel.files import read, write
from skoptlabel.files.joining import PRICE, Loaded
from skoptlabel.market.gaps import warn_of_dropped_rows
from skoptlabel.market.settings import check_n_jobs, check_settings
from skoptlabel.solution import Solution
from skoptlabel.solution.target_summary import TARGET_FIGURES
from skoptlabel.sweeping import SweepResult, points_of, solve_grid
from skoptlabel.task import Task, options_of

_VIEWS = {"holding": "labels", "name": "names", "position": "positions", "action": "actions"}
_OF_THE_LABELS = {"summary", "report", "plot", "settled_at"}  # the flags that need a solution
_PATIENCE = 1.0  # seconds before a progress bar appears
_DEMO_SOURCE = "Euro prices of ten currencies (European Central Bank reference rates, inverted)"
_MOST_CODES = 40
_SHOWN = ["total_return", "n_trades", "gain_mean", "hold_mean", "buy_and_hold_return"]


class _Outcome(NamedTuple):
    labels: pd.DataFrame
    summary: pd.DataFrame | None  # both are None for a target alone, which needs no search
    result: Solution | SweepResult | None


def _progress(title: str) -> AbstractContextManager[None]:
    return progress_bar(title, delay=_PATIENCE) if sys.stderr.isatty() else nullcontext()


def _check_outputs(given: dict[str, Any]) -> None:
    targets = [given[name] for name in ("out", "summary", "report", "plot") if name in given]
    write.check_targets(targets, given.get("files", []))
    for name in given.keys() & {"out", "summary", "report"}:
        write.check_table_format(given[name])
    if "plot" in given:
        pyplot().switch_backend("agg")
        formats = pyplot().FigureCanvasBase.get_supported_filetypes()
        if given["plot"].suffix.lower()[1:] not in formats:
            raise ValueError(f"Cannot draw {given['plot']}: end its name in .png, .svg or .pdf.")


def _label(job: Input | LongInput, given: dict[str, Any]) -> _Outcome:
    settings = check_settings(job.labeler.get_params(deep=False))
    is_target = settings.output == "target"
    is_target_alone = is_target and given["command"] != "demo" and not given.keys() & _OF_THE_LABELS
    table = job.read(options_of(settings))
    task = Task(settings, table if is_target_alone else table.snapshot())
    warn_of_dropped_rows(task.table, settings.makes_targets)
    if is_target_alone:
        return _Outcome(task.output(), None, None)
    if is_target:
        labels = task.output()
        solution = task.solve()
    else:
        solution = task.solve()
        labels = getattr(solution, _VIEWS.get(settings.output, settings.output))
    return _Outcome(labels, solution.summary().reset_index(), solution)


def _holdings(job: Input | LongInput) -> list[str]:
    """Return the names of the holdings, by code."""
    return [job.labeler.base_currency, *(job.labeler.fx or {}), *job.assets]


def _settling_times(job: Input | LongInput, outcome: _Outcome) -> pd.DataFrame:
    """Return the settling times, with a column for each advantage, or else for each
    label column.
    """
    assert isinstance(outcome.result, Solution)
    if job.labeler.output == "target" and not job.labeler.per_asset and len(_holdings(job)) > 2:
        raise ValueError(
            "--settled-at dates a portfolio's advantages, but its target compares each asset with "
            "cash on its own. Add --per-asset."
        )
    if job.labeler.output in ("advantage", "target"):
        times = job.laid_out(outcome.result.advantage_settled_at, "advantage")
        return times.add_prefix("settled_at_")
    times = job.laid_out(outcome.result.settled_at, "settled_at")
    return times.rename(columns=lambda name: name.replace("label", "settled_at", 1))


def _sweep(job: Input | LongInput, grid: dict[str, Any]) -> _Outcome:
    defaults = job.labeler.get_params(deep=False)
    check_n_jobs(defaults["n_jobs"])
    result = solve_grid(points_of(grid, defaults), defaults, job.read, defaults["n_jobs"])
    names = [
        " ".join([*(_setting(*pair) for pair in zip(grid, values, strict=True)), column])
        for *values, column in result.labels.columns
    ]
    return _Outcome(result.labels.set_axis(names, axis=1), result.summary, result)


def _setting(name: str, value: float | str) -> str:
    if isinstance(value, str):
        return f"{name}={value}"
    return f"{name}={'none' if pd.isna(value) else format(value, '.15g')}"


def _save_plot(result: Solution | SweepResult | None, path: Path) -> None:
    assert result is not None
    figure = result.plot()[0].figure
    figure.savefig(path, dpi=120)
    pyplot().close(figure)


def _report(given: dict[str, Any], outcome: _Outcome) -> pd.DataFrame:
    assert isinstance(outcome.result, Solution)
    report = outcome.result.report(periods_per_year=given.get("periods_per_year"))
    return report.rename_axis("figure").reset_index()


def _write(given: dict[str, Any], outcome: _Outcome) -> None:
    writers: dict[str, write.Writer] = {
        "out": lambda path: write.write_table(outcome.labels, given["out"], path),
        "summary": lambda path: write.write_table(outcome.summary, given["summary"], path),
        "report": lambda path: write.write_table(_report(given, outcome), given["report"], path),
        "plot": lambda path: _save_plot(outcome.result, path),
    }
    with tidying_up_before_the_end():
        write.write_all({given[name]: writer for name, writer in writers.items() if name in given})
    if "out" not in given and given["command"] != "demo":
        with standard_output() as stream:
            write.write_csv(outcome.labels, stream)


def _describe(job: Input | LongInput, outcome: _Outcome) -> str:
    index = job.times
    first, last = index[[0, -1]].astype(str)
    span = "in the file's order" if isinstance(index, pd.RangeIndex) else f"{first} to {last}"
    lines = [*job.sources, f"{len(outcome.labels):,} rows, {span}"]
    if outcome.summary is None:
        return "\n".join(lines)
    if not job.labeler.per_asset:
        names = _holdings(job)
        codes = [f"{code}={name}" for code, name in enumerate(names[:_MOST_CODES])]
        lines.append("codes: " + ", ".join([*codes, "..."] if len(names) > len(codes) else codes))
    figures = TARGET_FIGURES if TARGET_FIGURES[0] in outcome.summary else _SHOWN
    shown = outcome.summary[[*outcome.summary.loc[:, :"trajectory"].columns, *figures]]
    table = shown.to_string(index=False, max_rows=100, float_format="{:.4g}".format)
    return "\n".join([*lines, table])


def _input(given: dict[str, Any], grid: dict[str, Any]) -> Input | LongInput:
    if given["command"] == "demo":
        frame = pd.concat({PRICE: load_currency_prices()}, axis=1).swaplevel(axis=1)
        return Input(given, Loaded(frame, [f"{_DEMO_SOURCE}, epsilon={given['epsilon']}"]), grid)
    costs = [cost for cost in grid.get("epsilon", [given.get("epsilon")]) if type(cost) is str]
    flags = {name: given[name] for name in read.Options._fields if name in given}
    options = read.Options(**flags, costs=costs)
    with _progress("reading"):
        if options.long:
            return LongInput(given, options)
        # The labeler looks for suspect prices, and one warning is enough.
        return Input(given, read.load(given["files"], options, screen=False), swept=grid)


def run(arguments: argparse.Namespace) -> None:
    """Carry out one subcommand."""
    given = vars(arguments)
    given |= {name: dict(given[name]) for name in ("fx", "currencies") if name in given}
    if "files" in given:
        given["files"] = expand_wildcards(given["files"])
    if "bid_ask" in given:
        given["bid_ask"] = bid_ask_of(given["bid_ask"])
    grid = {}
    if given["command"] == "sweep":
        grid = {name: given.pop(name) for name in SWEPT if name in given}
        if not grid:
            raise ValueError("Give the values to sweep, as in --epsilon 0.001 0.005 0.02.")
    _check_outputs(given)

    if given["command"] == "demo":
        given = {"epsilon": DEMO_COST, "per_asset": given.get("Q", 1) == 1} | given
    job = _input(given, grid)
    with _progress("labelling"):
        outcome = _sweep(job, grid) if grid else _label(job, given)
    labels = job.laid_out(outcome.labels)
    if given.get("settled_at"):
        labels = pd.concat([labels, _settling_times(job, outcome)], axis=1)
    outcome = outcome._replace(labels=job.with_keys(labels))
    _write(given, outcome)
    description = _describe(job, outcome)
    if given["command"] == "demo":
        with standard_output() as stream:
            print(description, file=stream)
    else:
        print(description, file=sys.stderr)
