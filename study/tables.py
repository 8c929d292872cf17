"""Figures as Markdown."""

import pandas as pd

DAYS = 252


def show(title: str, rows: dict[str, list[str]], columns: tuple[str, ...]) -> None:
    print(f"\n| {title} | {' | '.join(columns)} |\n| --- |{' ---: |' * len(columns)}")
    for name, cells in rows.items():
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def with_error(draws: pd.DataFrame, digits: int = 0) -> list[str]:
    """The mean of each column, and its standard error."""
    return [f"{draws[c].mean():.{digits}f} ± {draws[c].sem():.{digits}f}" for c in draws]
