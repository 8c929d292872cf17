"""Measures of how a column moves. They take log values in time order, with NaN for gaps."""

import re

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import take_columns

#: Behaviour is judged on this many columns and rows at most, which keeps it quick.
MOST_COLUMNS = 20
SAMPLE_ROWS = 300

#: In fewer rows, one series can look like several by chance.
FEW_ROWS = 60

#: The share of rows that may break a rule, as bad ticks do.
BAD_TICKS = 0.03

#: A column that keeps its value at more than this share of its rows stands still.
STILL = 0.8

_SHORT_TABLE = 100  # in fewer rows, chance still misled some of the tables that were generated

_LARGE_MOVE = 0.15  # rare for a price, and usual for a volume
_WILD_SHARE = 1 / 3
_USUAL_TICKS = (1, 5, 10, 50, 100)
_FEWEST_ROWS = 10  # a run of this many rises, stills or close spreads is no chance
_FEWEST_FOR_SIZES = 40  # in fewer rows, a wild price may seem to have no memory
_MOST_COARSE_LEVELS = 20  # a price of a few ticks takes fewer values, and a size more

# A random walk has a roughness of about 6 / rows, and noise has 2.
_MOST_ROUGHNESS = 0.5
_MOST_ROUGHNESS_TIMES_ROWS = 20

_ADJUSTMENT_MOVE = 0.1  # of the close's moves; an adjustment changes only at dividends
_WIDEST_SPREAD = 0.002  # of a liquid bid and ask; two assets do not stay that close
_CONTRACT_MONTH = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(\d\d)?")

# For `are_separate`. Assets differ by more than each moves; *clearly* so where they differ by
# several moves, and by more than a bid and an ask do.
_OWN_MOVE_SHARE = 0.8
_CLEAR_MOVES, _CLEAR_DIFFERENCE = 4, 0.01
_OUTLIERS = 0.98  # the quantile at which moves are capped, so that a split does not count
_SIMULTANEOUS_SHARE = 0.25  # with this many changes of code within a time, only those count
_FEWEST_FOR_MEMORY = 5  # rows per asset
_NIGHT_MOVES = 3  # a night's move is under this many of the day's

# For `runs_on`: a seam is a step of one series if it is this share of a whole period's move, or
# within this many standard errors of an ordinary step.
_SEAM_SHARE = 0.75
_SEAM_ERRORS = 4


def thin_evidence(n_rows: int, is_dated: bool) -> str | None:
    """Return why behaviour alone cannot be trusted on such a table, for a warning; None
    if it can.
    """
    if not is_dated:
        return "there are no dates to check it against"
    return f"{n_rows} rows are too few to be sure" if n_rows < _SHORT_TABLE else None


def rows_to_sample(symbols: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return the first rows, in time order, of the symbol that has most.

    Rows of symbol -1 are skipped.
    """
    rows = np.flatnonzero(symbols == np.bincount(symbols[symbols >= 0], minlength=1).argmax())
    return rows[np.argsort(times[rows], kind="stable")][:SAMPLE_ROWS]


def sample_of(frame: pd.DataFrame, rows: np.ndarray | slice, columns: list[int]) -> np.ndarray:
    """Return the logarithms of these cells, as (columns, rows); NaN for any that is no positive
    number.
    """
    cells = take_columns(frame.iloc[rows], columns)
    if any(dtype.kind not in "fiu" for dtype in cells.dtypes):
        cells = cells.astype(object).apply(pd.to_numeric, errors="coerce")
    values = cells.to_numpy(float, na_value=np.nan).T
    return np.log(np.where((values > 0) & (values < np.inf), values, np.nan))


def known(logs: np.ndarray) -> np.ndarray:
    """Return the log values without the gaps."""
    return logs[~np.isnan(logs)]


def _are_whole(logs: np.ndarray) -> bool:
    numbers = np.exp(logs)
    return np.allclose(numbers, numbers.round(), rtol=1e-12, atol=0, equal_nan=True)


def _without_counters(sample: np.ndarray) -> np.ndarray:
    """Leave out the columns that count rows, as a row's number says nothing of its asset."""
    counts = np.array([_are_whole(logs) and len(set(logs)) == len(logs) for logs in sample], bool)
    return sample if counts.all() else sample[~counts]


def is_wild(logs: np.ndarray) -> bool:
    """Return True if over a third of the moves reach 15 %, as those of a volume do."""
    steps = np.abs(np.diff(known(logs)))
    return bool(steps.any() and np.mean(steps[steps > 0] >= _LARGE_MOVE) > _WILD_SHARE)


def _moves_by_ticks(logs: np.ndarray) -> bool:
    """Return whether most changes are of a usual tick, as those of a coarse price are."""
    sizes = np.abs(np.diff(np.exp(logs).round()))
    return bool(np.isin(sizes, _USUAL_TICKS).sum() > np.count_nonzero(sizes) / 2)


def usual_move(logs: np.ndarray) -> float:
    """Return the mean move of a price; NaN for a size, and for whole numbers that stay or only
    rise.
    """
    logs = known(logs)
    steps = np.diff(logs)
    if not steps.any() or is_wild(logs):
        return np.nan
    stays = np.mean(steps == 0) > STILL and not _moves_by_ticks(logs)
    is_count = stays or (len(steps) >= _FEWEST_ROWS and (steps >= 0).all())
    return np.nan if is_count and _are_whole(logs) else float(np.abs(steps).mean())


def roughness(logs: np.ndarray) -> float:
    """Return the squared moves over the variance: about 2 for noise, and near 0 for a price."""
    logs = known(logs)
    steps = np.diff(logs)
    return float(np.mean(steps**2) / logs.var()) if steps.any() else np.inf


def has_memory(logs: np.ndarray) -> bool:
    """Return whether each row lies close to the one before, given the range. A volume's do not."""
    n_rows = len(known(logs))
    if n_rows < 2:
        return False
    return roughness(logs) < max(_MOST_ROUGHNESS, _MOST_ROUGHNESS_TIMES_ROWS / n_rows)


def are_sizes(logs: np.ndarray) -> bool:
    """Return whether a column is wild and has no memory, as the sizes of trades are."""
    logs = known(logs)
    is_long_enough = len(logs) >= _FEWEST_FOR_SIZES
    return is_long_enough and is_wild(logs) and bool(np.diff(logs).var() > logs.var())


def may_be_a_coarse_price(logs: np.ndarray) -> bool:
    """Return whether a wild column takes few values, or has memory, as a price of a few
    ticks does.
    """
    return len(np.unique(known(logs))) <= _MOST_COARSE_LEVELS or has_memory(logs)


def are_codes(logs: np.ndarray, is_named_so: bool) -> bool:
    """Return whether a column holds whole numbers that stand still, named as codes or like
    19731200.
    """
    logs = known(logs)
    if len(logs) < _FEWEST_ROWS or np.mean(np.diff(logs) == 0) < STILL or not _are_whole(logs):
        return False
    return is_named_so or all(_CONTRACT_MONTH.fullmatch(f"{n:.0f}") for n in set(np.exp(logs)))


def follows(logs: np.ndarray, close: np.ndarray) -> bool:
    """Return whether a column is the close times a factor that seldom changes."""
    steps = np.abs(np.diff([logs - close, close]))
    of_factor, of_close = steps[:, ~np.isnan(steps).any(axis=0)]
    return bool(len(of_close) and np.median(of_factor) < _ADJUSTMENT_MOVE * of_close.mean())


def are_quotes(bids: np.ndarray, asks: np.ndarray) -> bool:
    """Return whether one column stays a hair above the other."""
    spreads = known(asks - bids)
    return bool(
        len(spreads) >= _FEWEST_ROWS
        and np.mean(spreads >= 0) >= 1 - BAD_TICKS
        and 0 < np.median(spreads) < _WIDEST_SPREAD
    )


def are_separate(
    sample: np.ndarray,
    codes: np.ndarray,
    times: np.ndarray,
    dated: bool = False,
    clearly: bool = False,
) -> bool:
    """Return whether time-ordered rows with these codes are of different assets.

    If the times are `dated`, the codes cannot be days. `clearly` asks for more than chance gives
    in a few rows. The column that is most like a price decides.
    """
    by_code = np.argsort(codes, kind="stable")
    same_code, other_code = np.diff(codes[by_code]) == 0, np.diff(codes) != 0
    simultaneous = other_code & (times[1:] == times[:-1])
    if simultaneous.sum() > _SIMULTANEOUS_SHARE * other_code.sum():
        other_code = simultaneous
    verdicts = []
    for logs in _without_counters(sample):
        steps = np.abs(np.diff(logs[by_code]))
        within = known(steps[same_code])  # from a code's row to its next
        seams = known(steps[~same_code])  # from a code's last row to the next code's first
        between = known(np.abs(np.diff(logs))[other_code])  # between codes, at about one time
        if not (within.any() and between.any() and np.median(within) < _LARGE_MOVE):
            continue
        move = np.mean(np.minimum(within, np.quantile(within, _OUTLIERS)))
        needed = max(_CLEAR_MOVES * move, _CLEAR_DIFFERENCE) if clearly else move / _OWN_MOVE_SHARE
        differ = between.mean() > needed
        if not differ and has_memory(logs):  # without memory, it is a price in neither reading
            return False
        if differ and (has_memory(logs[by_code]) or len(within) < _FEWEST_FOR_MEMORY * len(seams)):
            # The days of one asset, by the minute, each begin where the one before has ended.
            longest_night = min(between.mean() / 2, _NIGHT_MOVES * within.mean())
            are_days = len(seams) > 2 and seams.mean() < longest_night
            verdicts.append((roughness(logs[by_code]), dated or not are_days))
    return min(verdicts, default=(0, False))[1]


def runs_on(sample: np.ndarray, codes: np.ndarray) -> bool:
    """Return whether the rows may be one series: each run of one code begins where the last has
    ended.
    """
    for column in sorted(_without_counters(sample), key=roughness):  # the most like a price first
        quoted = ~np.isnan(column)
        logs, is_seam = column[quoted], np.diff(codes[quoted]) != 0
        steps = np.abs(np.diff(logs))
        within, seams = steps[~is_seam], steps[is_seam]
        if len(codes) < FEW_ROWS and 0 < steps.max(initial=0) < _LARGE_MOVE:
            return True
        if 0 < len(seams) < len(within) and within.any() and not is_wild(logs):
            firsts, lasts = logs[np.r_[True, is_seam]], logs[np.r_[is_seam, True]]
            # Two assets are as far from end to start as from start to end, or they start alike.
            across, apart = (np.abs(ends[1:] - firsts[:-1]).mean() for ends in (lasts, firsts))
            by_chance = (1 + _SEAM_ERRORS / np.sqrt(len(seams))) * within.mean()
            return bool(seams.mean() < min(max(_SEAM_SHARE * across, by_chance), 2 * apart))
    return False
