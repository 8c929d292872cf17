"""Find an open, a high, a low and a close under names that say nothing.

The rates of a curve, and stocks that are rebased to 100, also lie between one another. What they
do not give by chance is an open and a close that keep changing places, and that come up to the
high and down to the low.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from skoptlabel.tables.infer.moves import BAD_TICKS, FEW_ROWS, STILL, known, usual_move

_FEWEST_BARS = 5
_SURE_ROWS = 8  # below this, a sixth of all rebased tables hold four columns that look like bars
_FAIR_ROWS = 10  # below this, the high and the low must move with the body as well
_SOME_ROWS = 20  # from here on, the open need not be near the last close
_MOSTLY_QUOTED = 0.9  # the share of its rows at which each field has a value

# A bar is at most this many usual moves high, and this much in logarithms.
_TALLEST_IN_MOVES, _TALLEST = 8, 0.5

# The open lies nearer to the last close than this share of a usual move; in few rows, nearer yet.
_OPENING_GAP, _OPENING_GAP_IN_FEW_ROWS = 0.75, 0.6

# A wick is noise: it changes from bar to bar by about its spread, while the distance between two
# assets wanders slowly. And a high or low moves with the body.
_NOISY = 0.8
_ROUNDING = 1e-4
_LEAST_CORRELATION = 0.3

# Rises and falls alternate at about half of all bars, and at a fifth even in ten unlucky ones. Two
# assets cross far less often.
_SOME_CROSSINGS, _MANY_CROSSINGS = 0.2, 0.35

# The body comes up to its bounds. Real wicks average about half a usual move, where assets that
# lie around two others by chance keep three. And the shortest tenth are far below their mean.
_LONGEST_WICKS = 1.2
_SHORTEST, _TOUCHING = 0.1, 0.5

# An opening gap of this share of a move is no chance, even in the fewest rows.
_NO_GAP = 0.25

# Another column belongs to the bars if it moves this many times as much, or this closely with them.
_FAR_WILDER = 5
_SAME_ASSET_CORRELATION = 0.8


class Bars(NamedTuple):
    """The bars of one asset among a sample's columns."""

    columns: list[int]
    close: int | None  # None where it cannot be told from the open
    others: list[int]  # columns that move like the prices of something else
    are_clear: bool  # otherwise, the rows are so few that they may be plain assets after all


def _mean_step(series: np.ndarray) -> float:
    return float(np.abs(np.diff(series)).mean())


def _correlation(one: np.ndarray, other: np.ndarray) -> float:
    """Of the moves, where both have them; 0 where they are too few to say."""
    steps = np.diff([one, other])
    steps = steps[:, ~np.isnan(steps).any(axis=0)]
    if steps.shape[1] <= 2 or not steps.std(axis=1).all():
        return 0.0
    return float(np.corrcoef(steps)[0, 1])


def _hugs(bound: np.ndarray, body: np.ndarray) -> bool:
    """Whether a high or a low moves with the bar's body, at a distance that is noise."""
    wicks = bound - body
    spread = np.abs(wicks - wicks.mean()).mean()
    is_noise = _mean_step(wicks) + _ROUNDING * _mean_step(body) >= _NOISY * spread
    return is_noise and _correlation(bound, body) >= _LEAST_CORRELATION


def _touches(wicks: np.ndarray) -> bool:
    return bool(np.quantile(wicks, _SHORTEST) <= _TOUCHING * wicks.mean())


def _crossings(one: np.ndarray, other: np.ndarray) -> float:
    """The share of rows at which two columns change places."""
    above = (one > other)[one != other]
    return float(np.mean(above[1:] != above[:-1])) if len(above) > 1 else 0.0


def _bounded(logs: np.ndarray) -> Iterator[tuple[int, int, int, int]]:
    """Each high and low, with two columns that they bound closely."""
    above = (logs[:, np.newaxis] >= logs[np.newaxis]).mean(axis=2) >= 1 - BAD_TICKS
    np.fill_diagonal(above, False)
    steps = np.abs(np.diff(logs)).mean(axis=1)
    for high, low in np.argwhere(above).tolist():
        height = np.median(logs[high] - logs[low])
        for first, second in combinations(np.flatnonzero(above[high] & above[:, low]).tolist(), 2):
            if height <= min(_TALLEST_IN_MOVES * max(steps[first], steps[second]), _TALLEST):
                yield high, low, first, second


def _belongs_to(column: np.ndarray, bars: np.ndarray) -> bool:
    """Whether a column is another fact about these bars: adjusted, lagged, or just a count."""
    steps = np.diff(known(column))
    if (
        not usual_move(column) < _FAR_WILDER * max(_mean_step(known(bar)) for bar in bars)
        or np.mean(steps == 0) > STILL
        or (steps >= 0).all()
    ):
        return True
    return any(
        max(_correlation(column, bar), _correlation(column[1:], bar[:-1])) > _SAME_ASSET_CORRELATION
        for bar in bars
    )


class _Reading(NamedTuple):
    """Four columns as bars. Of several readings, the one that sorts first is best."""

    close_is_unknown: bool
    opening_gap: float
    height: float
    has_no_gap: bool
    columns: list[int]  # high, low, open, close


def _as_bars(logs: np.ndarray, high: int, low: int, first: int, second: int) -> _Reading | None:
    n_rows, body = logs.shape[1], logs[[first, second]]
    top, bottom = body.max(axis=0), body.min(axis=0)
    step = max(_mean_step(logs[first]), _mean_step(logs[second]))
    gaps = {
        close: np.abs(logs[opening, 1:] - logs[close, :-1]).mean()
        for opening, close in ((first, second), (second, first))
    }
    close, opening = sorted(gaps, key=gaps.__getitem__)
    widest_gap = _OPENING_GAP_IN_FEW_ROWS if n_rows < _SOME_ROWS else _OPENING_GAP
    opens_at_close = gaps[close] < widest_gap * step
    wicks = logs[high] - top, bottom - logs[low]
    crossings = _crossings(logs[first], logs[second])

    def hugs() -> bool:
        return _hugs(logs[high], top) and _hugs(logs[low], bottom)

    has_no_gap = gaps[close] < _NO_GAP * step
    if opens_at_close:
        are_short = max(wick.mean() for wick in wicks) < _LONGEST_WICKS * step
        is_lasting = n_rows >= FEW_ROWS and crossings >= _SOME_CROSSINGS
        are_bars = has_no_gap or is_lasting or (are_short and crossings >= _SOME_CROSSINGS)
        are_bars = are_bars and (n_rows >= _FAIR_ROWS or hugs())
    else:
        are_bars = n_rows >= _SOME_ROWS and crossings >= _MANY_CROSSINGS
        are_bars = are_bars and all(map(_touches, wicks)) and hugs()
    if not are_bars:
        return None
    close_is_known = gaps[close] < _OPENING_GAP * gaps[opening]
    height = (logs[high] - logs[low]).mean()
    return _Reading(
        not close_is_known, gaps[close], height, has_no_gap, [high, low, opening, close]
    )


def find_bars(sample: np.ndarray) -> Bars | None:
    """The four columns that are most like bars, if any are."""
    quoted = np.flatnonzero((~np.isnan(sample)).mean(axis=1) > _MOSTLY_QUOTED)
    logs = sample[quoted][:, ~np.isnan(sample[quoted]).any(axis=0)]
    if len(quoted) < len("ohlc") or logs.shape[1] < _FEWEST_BARS:
        return None
    readings = [reading for four in _bounded(logs) if (reading := _as_bars(logs, *four))]
    if not readings:
        return None
    best = min(readings)
    columns = quoted[best.columns].tolist()
    others = [
        column
        for column in range(len(sample))
        if column not in columns and not _belongs_to(sample[column], sample[columns])
    ]
    close = None if best.close_is_unknown else columns[-1]
    n_rows = logs.shape[1]
    if others and n_rows < _SOME_ROWS and not (best.has_no_gap and n_rows >= _SURE_ROWS):
        return None  # among many assets, some four look like bars for a few rows
    is_whole = close is not None and not others
    are_clear = n_rows >= _FAIR_ROWS or (is_whole and (best.has_no_gap or n_rows >= _SURE_ROWS))
    return Bars(sorted(columns), close, others, are_clear)
