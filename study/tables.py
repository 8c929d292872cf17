"""Figures as Markdown."""

from collections.abc import Iterable

import pandas as pd

DAYS = 252

#: What a part says of the models, and whether each is so.
Claims = dict[str, bool]


def show(title: str, rows: dict[str, list[str]], names: Iterable[str]) -> None:
    columns = list(names)
    print(f"\n| {title} | {' | '.join(columns)} |\n| --- |{' ---: |' * len(columns)}")
    for name, cells in rows.items():
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def with_error(draws: pd.DataFrame, digits: int = 0) -> list[str]:
    """The mean of each column, and its standard error."""
    return [f"{draws[c].mean():.{digits}f} ± {draws[c].sem():.{digits}f}" for c in draws]


def show_by_column(title: str, columns: dict[str, list[str]], names: Iterable[str]) -> None:
    """As `show`, for cells that come a column at a time. `names` are those of the rows."""
    rows = zip(names, zip(*columns.values(), strict=True), strict=True)
    show(title, {name: list(cells) for name, cells in rows}, columns)


def leads_of(results: pd.DataFrame, name: str) -> pd.DataFrame:
    """By how much the column of this name is ahead of each column."""
    return results.rsub(results[name], axis=0)
