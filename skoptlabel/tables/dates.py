"""Dates held as text or numbers. A column has one date order, never one per row."""

import datetime
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.times import to_naive

# Times around a change of the clocks.

# fmt: off
_ZONES = (
    "America/New_York", "Europe/London", "Europe/Berlin", "America/Chicago", "Australia/Sydney",
    "Europe/Athens", "America/Los_Angeles", "America/Denver", "Pacific/Auckland", "Asia/Jerusalem",
    "America/Sao_Paulo", "America/Mexico_City", "America/Santiago", "Europe/Moscow",
)
# fmt: on


def keep_dates(instants: pd.DatetimeIndex, local: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return times with several offsets in UTC, unless they are daily bars.

    In UTC, a local midnight may fall on the day before. So those get a zone with the same offsets,
    or where none is known, their local times.
    """
    days = local.unique().normalize()
    if days.has_duplicates or (
        (instants.tz_localize(None).normalize() == local.normalize()).all()
        and not local.is_normalized
    ):
        return instants
    for zone in _ZONES:
        with suppress(KeyError):  # this system has no table of zones
            if (instants.tz_convert(zone).tz_localize(None) == local).all():
                return instants.tz_convert(zone)
    return local


def second_pass(times: pd.Index) -> np.ndarray | None:
    """Return True at the rows of an autumn hour that is repeated, the second time round.

    Times without a zone show it only by their order: a run of rows steps back within one hour of
    a night, and goes on.
    """
    if not isinstance(times, pd.DatetimeIndex) or times.tz or times.is_monotonic_increasing:
        return None
    values = times.to_numpy()
    numbers = values.view(np.int64)
    falls, rises = numbers[1:] < numbers[:-1], numbers[1:] > numbers[:-1]
    backwards = falls.sum() > rises.sum()
    values, falls = (values[::-1], rises[::-1]) if backwards else (values, falls)
    rows = np.flatnonzero(falls) + 1
    if len(rows) > max(len(values) / 5, 1):
        return None
    before, after = pd.DatetimeIndex(values[rows - 1]), pd.DatetimeIndex(values[rows])
    changes = (
        (before.floor("h") == after.floor("h"))
        & (before - after >= pd.Timedelta(minutes=30))
        & after.hour.isin([23, 0, 1, 2, 3])
        & after.month.isin([2, 3, 4, 9, 10, 11])
    )
    if not changes.any():
        return None
    again = np.zeros(len(values), bool)
    for first, end in zip(rows[changes], np.append(rows[1:], len(values))[changes], strict=True):
        next_hour = values[first].astype("M8[h]") + np.timedelta64(1, "h")
        again[first : first + np.searchsorted(values[first:end], next_hour)] = True
    return again[::-1] if backwards else again


def unfolded(times: pd.DatetimeIndex, again: np.ndarray) -> np.ndarray:
    """Return keys that sort the second pass of an hour after its first."""
    values, hour = times.to_numpy(), np.timedelta64(1, "h")
    ends = np.unique(values[again].astype("M8[h]")) + hour
    n_hours = np.searchsorted(ends.astype(values.dtype), values, side="right") + again
    return (values + n_hours * hour).view(np.int64)


# Reading dates.

#: Says where a position of the column lies, for a message.
Locate = Callable[[int], str]

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_NUMERIC = r"^(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d{2})(?![\d.]),?(.*)$"
_YEAR_FIRST = r"\d{4}(?:[-/.年] ?\d\d?[-/.月] ?\d|[-/]\d\d?$|-?Q[1-4]$|\d{4}[T ]\d)"
_NUMBERED = r"^((?:1[6-9]|2[01])\d\d)-?(M\d\d?|W\d\d?|[HS][12])$"  # 2020M01, 2020-W05, 2020S2
_MONTH_NAME = (
    rf"(?:[a-z]+,? )?(?:\d\d?(?:st|nd|rd|th|\.)?[- /]?{_MONTH},?[- /]?\d\d"
    rf"|{_MONTH}[- /]\d\d?(?:st|nd|rd|th)?,?[- /]\d\d|{_MONTH},?[- /]\d{{4}}|\d{{4}}[- /]{_MONTH})"
)
_DIGITS_AND_CLOCK = r"^(\d\d)([0-3]\d)((?:19|20)\d\d)(?=[T ]\d)"  # 01032023 09:30
_DATE = re.compile(
    rf"{_NUMERIC}|{_YEAR_FIRST}|{_NUMBERED}|{_MONTH_NAME}|\d\d?[-/]\d{{4}}$", re.IGNORECASE
)
_HINT = re.compile(rf"\b(19|20)\d\d\b|\b{_MONTH}\W?\d|\d\W?{_MONTH}|\d/\d", re.IGNORECASE)
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AP]M)?$", re.IGNORECASE)
_OFFSET = re.compile(r":\d\d(\.\d+)? ?(Z|UTC|GMT|[-+]\d\d(:?\d\d)?)$")
_CLOCK_AND_OFFSET = r"\d\d?:\d\d\S*( [-+]\d+)?"  # whose digits are no year
_MONTHS_IN = {"M": 1, "Q": 3, "H": 6, "S": 6}


def _first_day(period: re.Match[str]) -> str:
    """Return when a numbered month, quarter, half year or ISO week begins."""
    year, letter, number = int(period[1]), period[2][0].upper(), int(period[2][1:])
    if letter in _MONTHS_IN:
        return f"{period[1]}-{_MONTHS_IN[letter] * (number - 1) + 1:02d}"
    with suppress(ValueError):  # a week that the year lacks stays as it is, and is reported
        return datetime.date.fromisocalendar(year, number, 1).isoformat()
    return period[0]


_REWRITES: tuple[tuple[str, Any], ...] = (
    (r"(\d+)年 ?(\d+)月 ?(\d+)日", r"\1-\2-\3"),
    (r"(\d{4})-?(Q[1-4])$", _first_day),
    (f"(?i){_NUMBERED}", _first_day),
    (r"^(\d{4})(\d\d)(\d\d) (\d\d)(\d\d)(\d\d)(\d{3})$", r"\1-\2-\3 \4:\5:\6.\7"),
    (_DIGITS_AND_CLOCK, r"\1/\2/\3"),
    (r"(GMT|UTC)(?=[-+])", ""),  # the parser would flip the sign of GMT+0100
)

#: The least number in each unit that is taken for a time since 1970. All mean March 1973.
EPOCH_UNITS = {"ns": 1e17, "us": 1e14, "ms": 1e11, "s": 1e8}
_EPOCH_SPAN = 50  # times those numbers is the year 2128

_MANY = 2000  # from this many different dates on, the quick parser pays
_SURE_ROWS = 6  # this many rows do not fall into order by chance
_EVEN_STEPS = 1.15  # the longest step over the shortest; months have 28 to 31 days
_CHUNK = 100_000  # dates that are parsed at once, which bounds the memory
_SPREADSHEET_DAYS = (20_000, 80_000)  # 1954 to 2119


def is_date(text: str) -> bool:
    """Return whether a cell is written like a date."""
    return _DATE.match(text.strip()) is not None


def is_numbered_period(text: str) -> bool:
    """Return whether a cell is written like 2020M01. That may be a time, or a contract's name."""
    return re.match(_NUMBERED, text, re.IGNORECASE) is not None


def hints_at_date(text: str) -> bool:
    """Return whether a cell holds a year, a month's name or 31/1, in whatever form."""
    return _HINT.search(text) is not None


def is_clock(text: str) -> bool:
    """Return whether a cell is a time of day alone."""
    return _CLOCK.match(text.strip()) is not None


def full_years(short: np.ndarray) -> np.ndarray:
    """Give a century to the two-digit years of one column.

    Each gets the latest century that does not put it after next year. Next year is allowed, as it
    begins earlier in other time zones. That limit would cut a history that runs through it in two,
    so such a history is moved back by a century as a whole.
    """
    latest = datetime.date.today().year + 1
    years = latest - (latest - short) % 100
    present, first_moved = set(np.unique(years).tolist()), latest + 1
    runs_past_the_limit = latest + 1 - 100 in present
    if runs_past_the_limit and len(present) < 100:
        while first_moved - 1 in present:
            first_moved -= 1
    return np.where(years >= first_moved, years - 100, years)


def _in_their_century(times: pd.Series, text: pd.Series) -> pd.Series:
    """Correct the years of two digits, for which the lenient parser has a rule of its own."""
    has_full_year = text.str.replace(_CLOCK_AND_OFFSET, "", regex=True).str.contains(r"\d{4}")
    years = times[times.notna() & ~has_full_year].dt.year.astype(np.int64)
    shifts = full_years(years.to_numpy() % 100) - years
    for shift, rows in shifts[shifts != 0].groupby(shifts):
        times[rows.index] += pd.DateOffset(years=int(shift))
    return times


def _from_iso(text: pd.Series) -> pd.Series:
    """Parse ISO times as UTC, with NaT where that fails. pandas would look up "now" and "today" on
    the clock.
    """
    text = text.mask(text.isin(("now", "today")))
    return pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True, cache=False)


def _to_datetimes(text: pd.Series) -> pd.DatetimeIndex:
    """Parse text in which day and month cannot be confused; NaT where that fails."""
    times = _from_iso(text)
    failed = times.isna()
    if failed.any():
        # The lenient parser would take 2024-13-01 for the 13th of January.
        failed &= text.map(is_date) & ~text.str.match(r"\d{4}[-/.] ?(1[3-9]|[2-9]\d)")
        rest = pd.to_datetime(text[failed], format="mixed", errors="coerce", utc=True)
        rest = _in_their_century(rest, text[failed])
        times = pd.concat([part for part in (times[~failed], rest) if len(part)]).sort_index()
    return _in_their_zone(pd.DatetimeIndex(times), text)


def _in_their_zone(times: pd.DatetimeIndex, text: pd.Series) -> pd.DatetimeIndex:
    """Give times that were parsed as UTC the zone of their text."""
    if not _OFFSET.search(text.iloc[0]):
        return times.tz_localize(None)
    if times.hasnans:
        return times
    if text.str[-6:].nunique() == 1:  # one offset throughout: keep it
        return times.tz_convert(pd.Timestamp(text.iloc[0]).tz)
    if len(times) > 2 * (_span(times).days + 2) or not text.str.contains(r"[-+]\d\d:?\d\d$").all():
        return times
    local = _to_datetimes(text.str.replace(r" ?[-+]\d\d:?\d\d$", "", regex=True))
    return times if local.hasnans else keep_dates(times, local)


def _rearranged(
    text: pd.Series, parts: pd.DataFrame, positions: tuple[int, ...]
) -> pd.DatetimeIndex:
    """Read the three numbers at these `positions` as year, month and day."""
    year, month, day = (parts[position].str.zfill(2) for position in positions)
    is_short = year.str.len() == 2
    year[is_short] = full_years(year[is_short].to_numpy(np.int64)).astype(str)
    iso = year + "-" + month + "-" + day + parts[3]
    return _to_datetimes(text.mask(parts.index.to_series().reindex(text.index).notna(), iso))


def _in_order(times: pd.DatetimeIndex) -> bool:
    return bool(times.is_monotonic_increasing or times.is_monotonic_decreasing)


def _span(times: pd.DatetimeIndex) -> pd.Timedelta:
    return times.max() - times.min()


def _is_even(times: pd.DatetimeIndex) -> bool:
    """Return whether the dates follow at one pace: so many days or months, or every
    business day.
    """
    days = np.unique(to_naive(times).to_numpy().astype("M8[D]"))
    steps = np.diff(days).astype(np.int64)
    working = np.is_busday(days).all() and (np.busday_count(days[:-1], days[1:]) == 1).all()
    return len(days) >= _SURE_ROWS and bool(working or steps.max() <= _EVEN_STEPS * steps.min())


def _unreadable(text: pd.Series, times: pd.Index, locate: Locate, hint: str = "") -> ValueError:
    row = int(np.argmax(times.isna()))
    return ValueError(
        f"Cannot read {text.iloc[row]!r} in {locate(row)} as a date{hint}. "
        "Correct it or remove the row; a form like 2024-01-31 09:30 always works."
    )


def _numeric_readings(
    text: pd.Series, parts: pd.DataFrame, dayfirst: bool | None, locate: Locate
) -> list[pd.DatetimeIndex]:
    orders = {True: (2, 1, 0), False: (2, 0, 1)}
    tried = {
        first: _rearranged(text, parts, positions)
        for first, positions in orders.items()
        if dayfirst in (None, first)
    }
    valid = [times for times in tried.values() if not times.hasnans]
    if dayfirst is None and (parts[2].str.len() == 2).all():
        year_first = _rearranged(text, parts, (0, 1, 2))
        if not year_first.hasnans and all(_span(year_first) < _span(times) for times in valid):
            raise ValueError(
                f"{text.iloc[0]!r} in {locate(0)} may start with its year. Write years with four "
                "digits, or set dayfirst (in read_prices) if the year comes last."
            )
    if not valid:
        first, times = min(tried.items(), key=lambda item: item[1].isna().sum())
        raise _unreadable(text, times, locate, f" in a column with dayfirst={first}")
    if len(valid) == 2:
        ordered = [times for times in valid if _in_order(times)]
        if len(ordered) == 1 and ordered[0].nunique() >= _SURE_ROWS:
            return ordered
        if len(even := [times for times in valid if _is_even(times)]) == 1:
            return even
        dotted = re.match(r"\d+\.", text[parts.index[0]]) and _span(valid[0]) <= _span(valid[1])
        if dotted or valid[0].equals(valid[1]):
            return valid[:1]
    return valid


def _parse_many(text: pd.Series, dayfirst: bool | None) -> pd.DatetimeIndex | None:
    """Parse many different times in one of the two usual forms, without a step in
    Python for each.
    """
    first = text.iloc[0]
    if re.match(r"\d{4}-\d\d-\d\d[ T\d:.Z+-]*$", first):
        chunks = (text.iloc[start : start + _CHUNK] for start in range(0, len(text), _CHUNK))
        times = pd.DatetimeIndex(pd.concat(map(_from_iso, chunks)))
        return None if times.hasnans else _in_their_zone(times, text)
    if not re.fullmatch(r"\d\d[-/.]\d\d[-/.]\d{4} [\d:]+", first) or (text.str[10:11] != " ").any():
        return None
    try:  # the days and the times of day are each few
        (days, *rivals) = parse_dates(pd.Index(text.str[:10]), dayfirst, str)
        return None if rivals else days + parse_clock(pd.Index(text.str[11:]), str)
    except ValueError:
        return None


def parse_dates(values: pd.Index, dayfirst: bool | None, locate: Locate) -> list[pd.DatetimeIndex]:
    """Return the column's one reading; or two, where both day-first and month-first fit."""
    unique = len(values) > _MANY and values[:_MANY].is_unique and len(str(values[0])) > 10
    if unique and (times := _parse_many(pd.Series(values.astype(str)), dayfirst)) is not None:
        return [times]
    codes, distinct = pd.factorize(values)
    distinct = distinct.astype(str)
    if len(distinct) > _MANY and (times := _parse_many(pd.Series(distinct), dayfirst)) is not None:
        return [times[codes]]
    text = pd.Series(distinct, dtype=object).str.strip()

    def locate_distinct(position: int) -> str:
        return locate(int(np.argmax(codes == position)))

    for pattern, replacement in _REWRITES:
        if re.search(pattern, text.iloc[0]):
            text = text.str.replace(pattern, replacement, regex=True)
    if text.str.endswith(("-AM", "-PM")).any():
        text = text.str.replace(r" (\d\d?)-([AP]M)$", r" \1:00 \2", regex=True)
    numeric = text[[not cell[:4].isdigit() for cell in text]]
    parts = numeric.str.extract(_NUMERIC).dropna()
    if len(parts):
        readings = _numeric_readings(text, parts, dayfirst, locate_distinct)
    else:
        readings = [_to_datetimes(text)]
        if readings[0].hasnans:
            raise _unreadable(text, readings[0], locate_distinct)
    return [times[codes] for times in readings]


def has_day_first(values: pd.Index, times: pd.Index) -> bool | None:
    """Return whether dates such as 01/02/2024 were read with the day first; None for
    other forms.
    """
    if str(values[0])[:4].isdigit() and not re.match(_DIGITS_AND_CLOCK, str(values[0])):
        return None
    row = int(np.argmax(times.day != times.month))
    cell = str(values[row]).strip()
    written = re.match(_NUMERIC, cell) or re.match(_DIGITS_AND_CLOCK, cell)
    if written is None:
        return None
    first, second = int(written[1]), int(written[2])
    matches = first == times[row].day, second == times[row].day
    return matches[0] if sum(matches) == 1 else None


def parse_clock(values: pd.Index, locate: Locate) -> pd.TimedeltaIndex:
    """Parse times of day, as the time since midnight."""
    codes, distinct = pd.factorize(values.astype(str))
    text = pd.Series(distinct, dtype=object).str.strip()
    times = _to_datetimes("2000-01-01 " + text)
    if times.hasnans:
        raise _unreadable(text.iloc[codes], times[codes], locate)
    return (times - times.normalize())[codes]


def from_yyyymmdd(numbers: np.ndarray) -> pd.DatetimeIndex | None:
    """Return the dates of numbers like 20240131 or 20240131093000, where all of them are such."""
    for scale, form in ((1, "%Y%m%d"), (10**4, "%Y%m%d%H%M"), (10**6, "%Y%m%d%H%M%S")):
        if 18000101 * scale <= numbers[0] < 22000101 * scale and (numbers % 1 == 0).all():
            text = numbers.astype(np.int64).astype(str)
            times = pd.to_datetime(text, format=form, errors="coerce")
            return None if times.hasnans or times.year.max() >= 2200 else times
    return None


def epoch_unit(numbers: np.ndarray) -> str | None:
    """Return what numbers count since 1970: seconds, their thousandths and so on."""
    largest, least = numbers.max(), numbers.min()
    fitting = (
        unit
        for unit, low in EPOCH_UNITS.items()
        if low <= largest < _EPOCH_SPAN * low and least > -_EPOCH_SPAN * low
    )
    return next(fitting, None)


def from_epoch(numbers: np.ndarray) -> pd.DatetimeIndex | None:
    """Return the times of numbers that count from 1970."""
    unit = epoch_unit(numbers)
    if unit is None:
        return None
    least = EPOCH_UNITS[unit]
    if 0 < numbers.min() < least:  # the early seventies, or rows in a coarser unit
        scales = 1000 ** np.ceil(np.log10(least / numbers) / 3).clip(0).astype(np.int64)
        scaled = numbers * scales
        if scaled.max() < _EPOCH_SPAN * least and np.ptp(scaled) < np.ptp(numbers) / 2:
            numbers = scaled
    return pd.DatetimeIndex(pd.to_datetime(numbers, unit=unit))


def from_serial(numbers: np.ndarray) -> pd.DatetimeIndex | None:
    """Return the times of a spreadsheet's day numbers, where all lie between 1954 and 2119."""
    first, last = _SPREADSHEET_DAYS
    if not first <= numbers.min() <= numbers.max() <= last:
        return None
    seconds = np.round((numbers - 25_569.0) * 86_400).astype(np.int64)  # day 25,569 is 1970-01-01
    return pd.DatetimeIndex(pd.to_datetime(seconds, unit="s"))
