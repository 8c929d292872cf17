"""Dates without separators that end in their year, as 01032023 does.

As numbers they lose a leading zero, and they do not sort by time. So they get their separators
back, and are then read like any other dates as text.
"""

from statistics import median_low
from typing import NamedTuple

import numpy as np
import pandas as pd

from skoptlabel.tables.dates import Locate
from skoptlabel.tables.key_columns import runs_one_way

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
        """Whether they run one way in time, with the day first or else with the month first."""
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
        year = year + np.where(year < 69, 2000, 1900)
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
    """Many numbers of six digits can be dates, so only their order shows that they are."""
    if not (LEAST <= numbers[0] < 10**_WITH_SHORT_YEAR):
        return False
    if not _parts(numbers[:_SAMPLE], _WITH_SHORT_YEAR).are_dates.all():
        return False
    distinct = pd.unique(numbers)  # a long table goes through its dates once for each symbol
    return len(distinct) >= _FEWEST_IN_ORDER and _parts(distinct, _WITH_SHORT_YEAR).are_in_order()


def count_digits(numbers: np.ndarray, is_the_time: bool) -> int | None:
    """How many digits these dates have, with their leading zero; None if they are no such dates.

    Less evidence is needed where the column `is_the_time`, by its name or by the user's word.
    """
    if n_digits := _with_full_year(numbers, is_the_time):
        return n_digits
    if is_the_time and _are_short_dates_in_order(numbers) and not runs_one_way(pd.unique(numbers)):
        return _WITH_SHORT_YEAR
    return None


def may_be_dates_in_order(numbers: np.ndarray) -> bool:
    """A looser test than `count_digits`, which is enough for a warning.

    It also passes a column with too few different days, and years of two digits under any name.
    """
    if n_digits := _with_full_year(numbers, is_the_time=True):
        return _parts(numbers, n_digits).are_in_order()
    return _are_short_dates_in_order(numbers)


def with_separators(numbers: np.ndarray, n_digits: int, locate: Locate) -> pd.Index:
    """As 01/03/2023 or 01/03/2023 09:30."""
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
