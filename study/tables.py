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
