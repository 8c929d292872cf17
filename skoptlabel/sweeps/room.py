"""Refuse a sweep whose results would not fit in memory, before any point is solved."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np

from skoptlabel.engine import memory
from skoptlabel.engine.problem import LABEL
from skoptlabel.market.settings import Settings
from skoptlabel.market.table import PriceTable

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
    """Before the points are listed."""
    remedy = "Every combination of its values is a point, so give each parameter fewer"
    _refuse_if_short(n_points, n_points * _BYTES_PER_POINT, remedy)


def list_values(values: Iterable[Any]) -> list[Any]:
    """Those of one parameter, which may be a huge range or an iterator that never ends."""
    listed: list[Any] = []
    iterator = iter(values)
    while batch := list(islice(iterator, _VALUES_PER_CHECK)):
        listed += batch
        check_room_for_points(len(listed))
    return listed


def bytes_of_output(settings: Settings, table: PriceTable) -> int:
    """The size of the labeler's output for this table, without its index."""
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
