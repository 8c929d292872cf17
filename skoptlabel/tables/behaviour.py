"""Tell what columns are by how they behave, whatever they are called and in any language."""

import re
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

MOST_COLUMNS = 20
SAMPLE_ROWS = 300
FEW_ROWS = 60  # under this, one series can look like several by chance


class Bars(NamedTuple):
    """The bars of one asset among a sample's columns."""

    columns: list[int]
    close: int | None  # None where it cannot be told from the open
    others: list[int]  # columns that move like the prices of something else


def sample_of(frame: pd.DataFrame, rows: np.ndarray | slice, columns: list[int]) -> np.ndarray:
    """The logarithms of these cells, as (columns, rows); NaN for any that is no positive number."""
    cells = frame.iloc[rows].iloc[:, columns]
    if any(dtype.kind not in "fiu" for dtype in cells.dtypes):
        cells = cells.astype(object).apply(pd.to_numeric, errors="coerce")
    values = cells.to_numpy(float, na_value=np.nan).T
    return np.log(np.where((values > 0) & (values < np.inf), values, np.nan))


def _mean_step(series: np.ndarray) -> float:
    return float(np.abs(np.diff(series)).mean())


def _correlation(one: np.ndarray, other: np.ndarray) -> float:
    """Of the moves, where both have them."""
    moves = np.diff([one, other])
    moves = moves[:, ~np.isnan(moves).any(axis=0)]
    return float(np.corrcoef(moves)[0, 1]) if moves.size > 4 and moves.std(axis=1).all() else 0.0


def _are_whole(logs: np.ndarray) -> bool:
    numbers = np.exp(logs)
    return np.allclose(numbers, numbers.round(), rtol=1e-12, atol=0, equal_nan=True)


def _without_counters(sample: np.ndarray) -> np.ndarray:
    """A row's number says nothing of its asset."""
    counts = np.array([_are_whole(logs) and len(set(logs)) == len(logs) for logs in sample], bool)
    return sample if counts.all() else sample[~counts]


def is_wild(logs: np.ndarray) -> bool:
    """Of a size's changes, a third or more are of about a fifth."""
    steps = np.abs(np.diff(logs[~np.isnan(logs)]))
    return bool(steps.any() and np.mean(steps[steps > 0] >= 0.15) > 1 / 3)


def _moves_by_ticks(logs: np.ndarray) -> bool:
    """Whether most changes are of a usual tick, as those of a coarse price are."""
    sizes = np.abs(np.diff(np.exp(logs).round()))
    return bool(np.isin(sizes, (1, 5, 10, 50, 100)).sum() > np.count_nonzero(sizes) / 2)


def usual_move(logs: np.ndarray) -> float:
    """The mean move of a price; NaN for a size, and for whole numbers that stay or only rise."""
    known = logs[~np.isnan(logs)]
    steps = np.diff(known)
    if not steps.any() or is_wild(logs):
        return np.nan
    stays = np.mean(steps == 0) > 0.8 and not _moves_by_ticks(known)
    is_count = stays or (len(steps) >= 10 and (steps >= 0).all())
    return np.nan if is_count and _are_whole(known) else float(np.abs(steps).mean())


def _roughness(logs: np.ndarray) -> float:
    """The moves against the range: about 2 for noise, and near 0 for a price."""
    known = logs[~np.isnan(logs)]
    steps = np.diff(known)
    return float(np.mean(steps**2) / known.var()) if steps.any() else np.inf


def has_memory(logs: np.ndarray) -> bool:
    """Whether rows lie close to the one before, for the range. A smooth volume's do not."""
    n_known = int(np.count_nonzero(~np.isnan(logs)))
    return n_known > 1 and _roughness(logs) < max(0.5, 20 / n_known)


def are_sizes(logs: np.ndarray) -> bool:
    """Whether a column is surely no price: it is wild, and has no memory."""
    known = logs[~np.isnan(logs)]
    return len(known) >= 40 and is_wild(logs) and bool(np.diff(known).var() > known.var())


def are_codes(logs: np.ndarray, is_named_so: bool) -> bool:
    """Whether a column holds whole numbers that stand still, named as codes or like 19731200."""
    numbers = np.exp(logs[~np.isnan(logs)])
    if (
        len(numbers) < 10
        or np.mean(np.diff(numbers) == 0) < 0.8
        or np.abs(numbers - numbers.round()).max() > 1e-5
    ):
        return False
    return is_named_so or all(
        re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])(\d\d)?", f"{n:.0f}") for n in set(numbers)
    )


def follows(logs: np.ndarray, close: np.ndarray) -> bool:
    """Whether a column is the close times a factor that seldom changes."""
    moves = np.abs(np.diff([logs - close, close]))
    moves = moves[:, ~np.isnan(moves).any(axis=0)]
    return bool(moves.size and np.median(moves[0]) < 0.1 * moves[1].mean())


def are_separate(
    sample: np.ndarray,
    codes: np.ndarray,
    times: np.ndarray,
    dated: bool = False,
    clearly: bool = False,
) -> bool:
    """Whether time-ordered rows with these codes are of different assets.

    If the times are `dated`, the codes cannot be days. `clearly` is by more than chance in a few
    rows, or than a bid and an ask differ.
    """
    order, verdicts = np.argsort(codes, kind="stable"), []
    is_own, is_other = np.diff(codes[order]) == 0, np.diff(codes) != 0
    if (at_once := is_other & (times[1:] == times[:-1])).sum() > is_other.sum() / 4:
        is_other = at_once
    for logs in _without_counters(sample):
        steps, others = np.abs(np.diff(logs[order])), np.abs(np.diff(logs))[is_other]
        within, seams, between = (s[~np.isnan(s)] for s in (steps[is_own], steps[~is_own], others))
        if not (within.any() and between.any() and np.median(within) < 0.15):
            continue
        move = np.mean(np.minimum(within, np.quantile(within, 0.98)))
        parts = (max(4 * move, 0.01) if clearly else move / 0.8) < between.mean()
        if not parts and has_memory(logs):  # without it, this is a price in neither reading
            return False
        if parts and (has_memory(logs[order]) or len(within) < 5 * len(seams)):
            # The days of one asset, by the minute, each begin where the one before has ended.
            is_chain = len(seams) > 2 and seams.mean() < min(between.mean() / 2, 3 * within.mean())
            verdicts.append((_roughness(logs[order]), dated or not is_chain))
    return min(verdicts, default=(0, False))[1]  # of the column that is most like a price


def runs_on(sample: np.ndarray, codes: np.ndarray) -> bool:
    """Whether the rows may be one series: each run of one code begins where the last has ended."""
    for column in sorted(_without_counters(sample), key=_roughness):  # the most like a price first
        quoted = ~np.isnan(column)
        logs, is_seam = column[quoted], np.diff(codes[quoted]) != 0
        steps = np.abs(np.diff(logs))
        within, seams = steps[~is_seam], steps[is_seam]
        if len(codes) < FEW_ROWS and 0 < steps.max(initial=0) < 0.15:
            return True
        if 0 < len(seams) < len(within) and within.any() and not is_wild(logs):
            firsts, lasts = logs[np.r_[True, is_seam]], logs[np.r_[is_seam, True]]
            # Two assets are as far from end to start as from start to end, or they start alike.
            across, apart = (np.abs(ends[1:] - firsts[:-1]).mean() for ends in (lasts, firsts))
            by_chance = (1 + 4 / np.sqrt(len(seams))) * within.mean()
            return bool(seams.mean() < min(max(0.75 * across, by_chance), 2 * apart))
    return False


def _hugs(bound: np.ndarray, body: np.ndarray) -> bool:
    """A high or low moves with the bar's body, at a distance that is noise. Between two assets
    the distance itself wanders."""
    gap = bound - body
    noisy = _mean_step(gap) + 1e-4 * _mean_step(body) >= 0.8 * np.abs(gap - gap.mean()).mean()
    return noisy and _correlation(bound, body) >= 0.3


def _bounded(logs: np.ndarray) -> Iterator[tuple[int, int, int, int]]:
    """Each high and low with two columns that they bound, closely."""
    above = (logs[:, np.newaxis] >= logs[np.newaxis]).mean(axis=2) >= 0.97  # allow bad ticks
    np.fill_diagonal(above, False)
    steps = np.abs(np.diff(logs)).mean(axis=1)
    for high, low in np.argwhere(above).tolist():
        width = np.median(logs[high] - logs[low])
        for first, second in combinations(np.flatnonzero(above[high] & above[:, low]).tolist(), 2):
            if width <= min(8 * max(steps[first], steps[second]), 0.5):
                yield high, low, first, second


def _is_about(column: np.ndarray, bars: np.ndarray) -> bool:
    """Whether a column is another fact about these bars: adjusted, lagged, or just a count."""
    steps = np.diff(column[~np.isnan(column)])
    if (
        not usual_move(column) < 5 * max(_mean_step(bar[~np.isnan(bar)]) for bar in bars)
        or np.mean(steps == 0) > 0.8
        or (steps >= 0).all()
    ):
        return True
    return any(
        max(_correlation(column, bar), _correlation(column[1:], bar[:-1])) > 0.8 for bar in bars
    )


def find_bars(sample: np.ndarray) -> Bars | None:
    """High and low bound the open and the close, and the next open follows the close."""
    quoted = np.flatnonzero((~np.isnan(sample)).mean(axis=1) > 0.9)
    whole = ~np.isnan(sample[quoted]).any(axis=0)
    logs = sample[quoted][:, whole]
    if len(quoted) < 4 or whole.sum() < 5:
        return None
    found = []
    for high, low, first, second in _bounded(logs):
        step = max(_mean_step(logs[first]), _mean_step(logs[second]))
        jumps = {
            c: np.abs(logs[o, 1:] - logs[c, :-1]).mean()
            for o, c in ((first, second), (second, first))
        }
        close, opening = sorted(jumps, key=jumps.__getitem__)
        body = logs[[first, second]]
        hugs = _hugs(logs[high], body.max(axis=0)) and _hugs(logs[low], body.min(axis=0))
        follows = jumps[close] < (0.6 if whole.sum() < 20 else 0.75) * step
        if (follows and (hugs or whole.sum() >= 10)) or (hugs and whole.sum() >= 20):
            told = jumps[close] < 0.75 * jumps[opening]
            width = (logs[high] - logs[low]).mean()
            found.append((not told, jumps[close], width, [high, low, opening, close]))
    if not found:
        return None
    untold, _, _, places = min(found)
    columns = quoted[places].tolist()
    others = [
        column
        for column in range(len(sample))
        if column not in columns and not _is_about(sample[column], sample[columns])
    ]
    return Bars(sorted(columns), None if untold else columns[-1], others)


def are_quotes(bids: np.ndarray, asks: np.ndarray) -> bool:
    """Whether one column stays a hair above the other."""
    spreads = (asks - bids)[~np.isnan(asks - bids)]
    return len(spreads) >= 10 and np.mean(spreads >= 0) >= 0.97 and 0 < np.median(spreads) < 0.002
