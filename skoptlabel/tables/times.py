"""The time of each row, from the columns that a layout names."""

from collections.abc import Sequence
from statistics import median_low
from typing import NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64, unsort
from skoptlabel._utils.checks import listed, warn
from skoptlabel._utils.times import to_naive
from skoptlabel.tables import dates
from skoptlabel.tables.columns import KeyColumn, named_column, numbers_of, runs_one_way
from skoptlabel.tables.dates import Locate, second_pass, unfolded
from skoptlabel.tables.frames import describe_row
from skoptlabel.tables.layout import TimeColumn, TimeKind
from skoptlabel.tables.names import meaning

# Dates without separators that end in their year, as 01032023 does.
#
# As numbers they lose a leading zero, and they do not sort by time. So they get their separators
# back, and are then read like any other dates as text.

# The numbers of digits where the year has four: the date alone, with hhmm, and with hhmmss.
_WITH_FULL_YEAR = (8, 12, 14)

# The same for ddmmyy and mmddyy.
_WITH_SHORT_YEAR = 6

#: No smaller number is such a date. This is the first of January 2000, as 010100.
LEAST = 10_100

_FULL_YEARS = (1900, 2099)
_SAMPLE = 1000
_NEARLY_ALL = 0.9  # a few numbers that are no dates are reported when the column is read
_FEWEST_IN_ORDER = 6  # this many dates do not fall into order by chance

# Different pairs of a day and a month that a column needs, where its name says nothing. A price
# that stays near 1,082,000 also reads as dates, but they are all the first of August.
_FEWEST_DAYS = 3


class _Parts(NamedTuple):
    """Numbers that are taken apart as dates. Either of the first two parts may be the day."""

    first: np.ndarray
    second: np.ndarray
    year: np.ndarray
    are_dates: np.ndarray  # by their ranges; the length of each month is left to the parser

    def are_in_order(self) -> bool:
        """Return whether they run one way in time, with the day first or else with the
        month first.
        """
        readings = (self.first, self.second), (self.second, self.first)
        return bool(self.are_dates.all()) and any(
            month.max() <= 12 and runs_one_way((self.year * 100 + month) * 100 + day)
            for day, month in readings
        )


def _parts(numbers: np.ndarray, n_digits: int) -> _Parts:
    fits = (numbers >= 0) & (numbers < 10.0**n_digits) & (numbers == np.floor(numbers))
    whole = np.where(fits, numbers, 0).astype(np.int64)
    if n_digits == _WITH_SHORT_YEAR:
        day_and_month, year = np.divmod(whole, 100)
        year = dates.full_years(year)
    else:
        date, clock = np.divmod(whole * 10 ** (14 - n_digits), 10**6)
        day_and_month, year = np.divmod(date, 10**4)
        fits &= (clock < 24_00_00) & (clock % 10**4 < 60_00) & (clock % 100 < 60)
        fits &= (year >= _FULL_YEARS[0]) & (year <= _FULL_YEARS[1])
    first, second = np.divmod(day_and_month, 100)
    smaller, larger = np.minimum(first, second), np.maximum(first, second)
    return _Parts(first, second, year, fits & (smaller >= 1) & (smaller <= 12) & (larger <= 31))


def _with_full_year(numbers: np.ndarray, is_the_time: bool) -> int | None:
    sample = numbers[:: len(numbers) // _SAMPLE + 1]
    usual = median_low(numbers[:3].tolist())  # the first alone may be a wrong one
    for n_digits in _WITH_FULL_YEAR:
        if 10 ** (n_digits - 2) <= usual < 10**n_digits:
            first, second, _, are_dates = _parts(sample, n_digits)
            n_days = len(np.unique((first * 100 + second)[are_dates]))
            are_beyond_doubt = are_dates.mean() > _NEARLY_ALL and n_days >= _FEWEST_DAYS
            if are_beyond_doubt or (is_the_time and are_dates.all()):
                return n_digits
    return None


def _are_short_dates_in_order(numbers: np.ndarray) -> bool:
    """Return whether six-digit numbers are dates in order.

    Many such numbers can be dates, so only their order shows that they are.
    """
    if not (LEAST <= numbers[0] < 10**_WITH_SHORT_YEAR):
        return False
    if not _parts(numbers[:_SAMPLE], _WITH_SHORT_YEAR).are_dates.all():
        return False
    distinct = pd.unique(numbers)  # a long table goes through its dates once for each symbol
    return len(distinct) >= _FEWEST_IN_ORDER and _parts(distinct, _WITH_SHORT_YEAR).are_in_order()


def count_digits(numbers: np.ndarray, is_the_time: bool) -> int | None:
    """Return how many digits these dates have, with their leading zero; None if they are no such
    dates.

    Less evidence is needed where the column `is_the_time`, by its name or by the user's word.
    """
    if n_digits := _with_full_year(numbers, is_the_time):
        return n_digits
    if is_the_time and _are_short_dates_in_order(numbers) and not runs_one_way(pd.unique(numbers)):
        return _WITH_SHORT_YEAR
    return None


def may_be_dates_in_order(numbers: np.ndarray) -> bool:
    """Return whether numbers may be dates, by a test that is looser than `count_digits`.

    That is enough for a warning.

    It also passes a column with too few different days, and years of two digits under any name.
    """
    if n_digits := _with_full_year(numbers, is_the_time=True):
        return _parts(numbers, n_digits).are_in_order()
    return _are_short_dates_in_order(numbers)


def with_separators(numbers: np.ndarray, n_digits: int, locate: Locate) -> pd.Index:
    """Write dates that are digits as 01/03/2023 or 01/03/2023 09:30."""
    codes, distinct = pd.factorize(numbers)
    if not (are_dates := _parts(distinct, n_digits).are_dates).all():
        row = int(np.argmin(are_dates[codes]))
        raise ValueError(
            f"Cannot read {numbers[row]} in {locate(row)} as a date like those of the other rows, "
            "which end in their year. Correct it or remove the row."
        )
    digits = pd.Series(distinct.astype(np.int64).astype(str)).str.zfill(n_digits).str
    text = digits[:2] + "/" + digits[2:4] + "/" + digits[4:8]
    for start, separator in ((8, " "), (10, ":"), (12, ":")):
        if start < n_digits:
            text = text + separator + digits[start : start + 2]
    return pd.Index(text).take(codes)


# Reading the time columns.

# Hashing ranks times faster than sorting does, unless most rows of a large sample differ.
_HASH_SAMPLE = 50_000
_MOST_TO_HASH = 40_000


class Times(NamedTuple):
    """The time of each of the caller's rows."""

    keys: np.ndarray  # numbers that sort like the times
    labels: pd.Index
    columns: tuple[TimeColumn, ...]  # what they were read from, and how it was written
    source: str  # the first of those, in words
    in_index: bool
    unit: str | None = None  # see `Rows`, also for the next
    coarse: bool = False
    in_order: bool = False  # known to be oldest first, as an index remembers

    @property
    def surely_distinct(self) -> bool:
        """Whether an index remembers that no time repeats, which saves a pass over the rows."""
        return self.in_order and self.labels.is_unique

    @property
    def are_dates(self) -> bool:
        """Whether they are calendar times, rather than counts."""
        return self.columns[0].kind is TimeKind.DATE


def count_times(keys: np.ndarray) -> int:
    """Return the number of different times."""
    later, earlier = keys[1:], keys[:-1]
    if (later >= earlier).all() or (later <= earlier).all():
        return 1 + int(np.count_nonzero(later != earlier))
    return len(pd.unique(keys))


def time_ranks(keys: np.ndarray) -> np.ndarray:
    """Return the rank of each row's time among the distinct times."""
    if (keys[1:] >= keys[:-1]).all():
        sizes = np.diff(np.flatnonzero(keys[1:] != keys[:-1]), prepend=-1, append=len(keys) - 1)
        return np.repeat(arange64(len(sizes)), sizes)
    if len(pd.unique(keys[:: max(len(keys) // _HASH_SAMPLE, 1)])) < _MOST_TO_HASH:
        return pd.factorize(keys, sort=True)[0]
    order = np.argsort(keys)
    return unsort(time_ranks(keys[order]), order)


def time_order(times: Times, newest_first: bool) -> np.ndarray | slice | None:
    """Return the positions of the rows from oldest to newest; None where they already are so.

    Rows of equal time keep their order, unless the whole table runs backwards. Where all have
    one time, `newest_first` says whether it does.
    """
    keys, backwards = times.keys, slice(None, None, -1)
    if times.in_order or (keys[1:] >= keys[:-1]).all():
        return backwards if newest_first and keys[0] == keys[-1] else None
    if (keys[1:] <= keys[:-1]).all():
        return backwards
    return np.argsort(keys, kind="stable")


def _sort_keys(labels: pd.Index) -> np.ndarray:
    return to_naive(labels).to_numpy().view("i8")


def _from_text(
    values: pd.Index,
    dayfirst: bool | None,
    locate: dates.Locate,
    in_file: bool,
    order_is_enough: bool,
) -> tuple[np.ndarray, pd.Index]:
    """Read dates from text.

    Those that read two ways stay text, if both ways give one order and that is enough.
    """
    first, *others = dates.parse_dates(values, dayfirst, locate)
    if not others:
        return _sort_keys(first), first
    orders = [np.argsort(_sort_keys(times), kind="stable") for times in (first, *others)]
    if order_is_enough and np.array_equal(orders[0], orders[1]):
        return _sort_keys(first), values
    row = int(np.argmax(first != others[0]))
    remedy = (
        "Set dayfirst=True or dayfirst=False"
        if in_file
        else "Convert the dates first, with pd.to_datetime(..., dayfirst=True) or dayfirst=False"
    )
    raise ValueError(
        f"{values[row]!r} in {locate(row)} can be {first[row]:%d %B} or "
        f"{others[0][row]:%d %B}, and no other row settles which. {remedy}."
    )


def _from_numbers(
    numbers: np.ndarray, unit: str | None, locate: dates.Locate
) -> tuple[pd.Index, str | None]:
    """Return the dates that numbers stand for, and their unit.

    `unit` is that of the whole table.
    """
    if unit not in (None, "D"):
        if (times := dates.from_epoch(numbers)) is not None:
            return times, dates.epoch_unit(numbers)
        if np.abs(numbers).max() < dates.EPOCH_UNITS[unit] and dates.from_yyyymmdd(numbers) is None:
            return pd.DatetimeIndex(pd.to_datetime(numbers, unit=unit)), unit  # the early seventies
    if (times := dates.from_yyyymmdd(numbers)) is not None:
        return times, "D" if times.is_normalized else None
    if (times := dates.from_epoch(numbers)) is not None:
        return times, dates.epoch_unit(numbers)
    if (times := dates.from_serial(numbers)) is not None:
        return times, "D"
    return dates.parse_dates(pd.Index(numbers), None, locate)[0], None  # names the row at fault


def _from_digits(
    values: pd.Index, form: TimeColumn, exact: bool, locate: dates.Locate
) -> tuple[np.ndarray, pd.Index, TimeColumn]:
    """Read dates such as 01032023.

    They stay as they are if they read two ways, but in one order.
    """
    assert form.n_digits is not None
    text = with_separators(numbers_of(values), form.n_digits, locate)
    keys, labels = _from_text(text, form.dayfirst, locate, in_file=exact, order_is_enough=True)
    if labels is text:
        if exact:
            warn(
                f"Dates such as {values[0]} in {locate(0)} can have the day or the month first. "
                "The order of the rows is the same both ways, so they are left as numbers. To "
                "get dates, set dayfirst=True or dayfirst=False."
            )
        return keys, values, form
    dayfirst = dates.has_day_first(text, labels) if form.dayfirst is None else form.dayfirst
    unit = "D" if labels.is_normalized else None
    return keys, labels, form._replace(dayfirst=dayfirst, unit=unit)


def _holds_numbers(values: pd.Index) -> bool:
    if values.dtype.kind in "fiu":
        return True
    return str(values[0]).isdigit() and values.astype(str).str.isdigit().all()


def read_time_column(column: KeyColumn, form: TimeColumn, index: pd.Index, exact: bool) -> Times:
    """Return the times in one column.

    With `exact` the dates themselves matter, not just their order.
    """

    def locate(row: int) -> str:
        return f"{column}, " + (f"row {row}" if column.in_index else describe_row(index, row))

    values, in_order = column.values, False
    if values.hasnans:
        where = locate(int(np.argmax(values.isna())))
        raise ValueError(f"The time is missing in {where}. Fill it in, or drop the row.")
    if values.dtype.kind in "Mm" and not isinstance(values, pd.DatetimeIndex | pd.TimedeltaIndex):
        values = pd.Index(values.tolist())  # backed by pyarrow

    if isinstance(values, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
        keys, labels = _sort_keys(values), values
        in_order = values.is_monotonic_increasing if column.in_index else _never_falls(keys)
    elif form.kind is TimeKind.CLOCK:
        labels = dates.parse_clock(values, locate)
        keys = _sort_keys(labels)
    elif _holds_numbers(values) and form.kind is TimeKind.DATE:
        numbers = numbers_of(values)
        if form.unit is None and form.n_digits is None:  # no earlier table has shown the form
            form = form._replace(n_digits=count_digits(numbers, is_the_time=True))
        if form.n_digits is None:
            labels, unit = _from_numbers(numbers, form.unit, locate)
            keys, form = _sort_keys(labels), form._replace(unit=unit)
        else:
            keys, labels, form = _from_digits(values, form, exact, locate)
    elif _holds_numbers(values):
        keys = numbers_of(values)
        labels = pd.Index(keys)
    elif form.kind is TimeKind.COUNT:  # words that were named as the time are taken as they come
        keys, labels = pd.factorize(values)[0], values
    else:
        keys, labels = _from_text(
            values, form.dayfirst, locate, in_file=exact, order_is_enough=not exact
        )
        if form.dayfirst is None and labels is not values:
            form = form._replace(dayfirst=dates.has_day_first(values, labels))
    labels = labels.rename(column.name or None)
    return Times(keys, labels, (form,), str(column), column.in_index, form.unit, in_order=in_order)


def _never_falls(keys: np.ndarray) -> bool:
    return bool((keys[1:] >= keys[:-1]).all())


def break_ties(times: Times, finer: Times) -> Times:
    """Return the times with those that are equal put in the order of `finer`."""
    order = np.lexsort((finer.keys, times.keys))
    coarse, fine = times.keys[order], finer.keys[order]
    keys = np.zeros(len(order), np.int64)
    keys[order[1:]] = np.cumsum((coarse[1:] != coarse[:-1]) | (fine[1:] != fine[:-1]))
    return times._replace(keys=keys, in_order=False, columns=times.columns + finer.columns)


def join_time_columns(parts: Sequence[Times]) -> Times:
    """Make one time from the main column and those that refine it, as a time of day does a date."""
    times, *finer_parts = parts
    if times.columns[0].kind is TimeKind.CLOCK and not runs_one_way(times.keys):
        raise ValueError(
            f"The times of day in {times.source} are out of order and may span several days. "
            "Add the dates, in the same column or in their own."
        )
    for finer in finer_parts:
        times = break_ties(times, finer)
        are_days = isinstance(times.labels, pd.DatetimeIndex) and times.labels.is_normalized
        if are_days and finer.labels.dtype.kind == "m":
            labels = (times.labels + finer.labels).rename(times.labels.name)
            times = times._replace(labels=labels, in_index=False, unit=None)
        elif count_times(times.keys) > times.labels.nunique():
            times = times._replace(coarse=True)
    if not (times.coarse or times.in_order) and (again := second_pass(times.labels)) is not None:
        times = times._replace(keys=unfolded(times.labels, again))
    return times


# Reading a file keeps only the prices and an index, so all parts of the time must go into that.

_CLOCK_PARTS = {"hour": ("h", 24), "minute": ("min", 60), "second": ("s", 60)}  # unit, largest


def _put_together(main: pd.Index, parts: dict[str, pd.Index]) -> pd.Index | None:
    """Return the times of a date, or of a year and a month, with the other parts by their names."""
    if isinstance(main, pd.DatetimeIndex):
        whole = main
    elif parts.keys() >= {"year", "month"}:
        calendar = {name: parts.get(name, 1) for name in ("year", "month", "day")}
        whole = pd.DatetimeIndex(pd.to_datetime(calendar, errors="coerce"), name="date")
    else:
        return None
    if whole.hasnans or not whole.is_normalized:
        return None
    for name, (unit, largest) in _CLOCK_PARTS.items():
        if (part := parts.get(name)) is not None:
            if part.dtype.kind not in "fiu" or part.min() < 0 or part.max() > largest:
                return None
            whole = (whole + pd.to_timedelta(part, unit=unit)).rename(whole.name)
    return whole


def with_whole_times(frame: pd.DataFrame, names: list[str], times: Times, is_named: bool) -> Times:
    """Add the hour and the like to `coarse` times, where that gives the rows the same order.

    If it does not, say so, unless the user has named all the parts.
    """
    labels = [column.name for column in times.columns]
    parts = {meaning(one).key: named_column(frame, names, "time", one).values for one in labels}
    whole = _put_together(times.labels, parts)
    if whole is not None and np.array_equal(time_ranks(_sort_keys(whole)), time_ranks(times.keys)):
        return times._replace(labels=whole, in_index=False, unit=None, coarse=False)
    if not is_named:
        warn(
            f"The rows are put in order by {listed(labels[1:])} as well, but their times show only "
            f"{labels[0]!r}, and so repeat. To keep the rest, write it as a time of day, such as "
            f"09:30. To do without, pass time_column={labels}."
        )
    return times
