"""Find a table's keys: the time, and the symbol if it has one."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from skoptlabel._utils.checks import listed, warn
from skoptlabel.tables.columns import KeyColumn, is_text, key_types, look_up, named_column, varies
from skoptlabel.tables.dates import is_numbered_period
from skoptlabel.tables.frames import SET_KEYS
from skoptlabel.tables.infer import doubts, keys_by_behaviour
from skoptlabel.tables.infer.candidates import (
    check_keys_differ,
    has_time_name,
    is_same,
    key_candidates,
    kind_of,
    without,
)
from skoptlabel.tables.infer.keys_by_behaviour import index_keys
from skoptlabel.tables.infer.moves import thin_evidence
from skoptlabel.tables.infer.prices import claimed_columns
from skoptlabel.tables.infer.symbol import (
    find_symbol,
    is_named_symbol,
    most_stable,
    named_quote_columns,
    named_symbols,
)
from skoptlabel.tables.infer.time import find_time, read_named_time
from skoptlabel.tables.layout import Layout, ReadOptions, TimeKind
from skoptlabel.tables.names import SDMX_TIME, is_identifier, is_sdmx, meaning
from skoptlabel.tables.pivot import ParsedKeys
from skoptlabel.tables.times import Times, join_time_columns, read_time_column


class FoundKeys(NamedTuple):
    """The keys of a table, and what speaks against them."""

    layout: Layout  # without prices
    keys: ParsedKeys
    warnings: list[str]
    refusal: str | None  # why its prices cannot be read with these keys

    def voice_doubts(self) -> None:
        """Raise the refusal, or issue the warnings."""
        if self.refusal:
            raise ValueError(self.refusal)
        for message in self.warnings:
            warn(message)


def find_keys(
    frame: pd.DataFrame, names: list[str], options: ReadOptions, time_only: bool = False
) -> FoundKeys:
    """Find the time and the symbol.

    Each step does nothing where an earlier one has settled its key.
    """
    search = _Search(frame, names, options)
    search.take_named_keys()
    search.keep_earlier_time()
    search.keep_earlier_symbol()
    search.take_keys_from_index()
    search.find_time_by_type_and_name()
    search.find_keys_that_form_a_grid()
    search.find_clock_without_a_name()
    if not time_only:
        search.find_symbol_by_type_and_name()
        search.find_symbol_by_behaviour()
        search.look_for_missed_keys()
        search.doubt_a_symbol_that_counts_periods()
    return search.result()


class _Search:
    """What is known of the keys so far."""

    def __init__(self, frame: pd.DataFrame, names: list[str], options: ReadOptions) -> None:
        self.frame, self.names, self.options = frame, names, options
        self.earlier, self.key_types = options.known_layout or Layout(), key_types(frame, names)
        named = {*options.named_assets, *named_symbols(names, options)}
        self.known_symbols = {*options.known_symbols, *named}
        self.one_symbol_is_long = options.shape.one_symbol_is_long or bool(options.known_symbols)
        self.time_columns: list[KeyColumn] = []  # chosen, but not yet read
        self.times: Times | None = None
        self.symbol: KeyColumn | None = None
        self.time_is_kept = self.symbol_is_kept = False  # from the earlier layout, even as none
        self.is_one_series = False
        self.warnings: list[str] = []
        self.refusal: str | None = None

    @cached_property
    def _quote_columns(self) -> set[int]:
        return claimed_columns(self.frame, self.names, self.options)

    @cached_property
    def _candidates(self) -> list[KeyColumn]:
        return key_candidates(self.frame, self.names, self._quote_columns)

    @cached_property
    def _symbol_candidates(self) -> list[KeyColumn]:
        """The candidates that have nothing to do with time, or may name contracts like 2024M01."""
        time = {column.name for column in self.times.columns} if self.times else set()
        return [
            one
            for one in self._candidates
            if one.label not in time
            and (kind_of(one) is None or is_numbered_period(str(one.values[0])))
        ]

    @property
    def _needs_symbol(self) -> bool:
        return self.symbol is None and not self.symbol_is_kept and not self.is_one_series

    def _named(self, parameter: str, key: Any) -> KeyColumn | None:
        if self.options.keys_are_optional:
            return look_up(self.frame, self.names, key)
        return named_column(self.frame, self.names, parameter, key)

    def take_named_keys(self) -> None:
        options = self.options
        if options.time_column is not None:
            found = [self._named("time_column", key) for key in options.time_columns]
            self.time_columns = [column for column in found if column] if all(found) else []
        elif is_sdmx(self.names):
            self.time_columns = [named_column(self.frame, self.names, "time_column", SDMX_TIME)]
        if options.symbol_column is not None:
            self.symbol = self._named("symbol_column", options.symbol_column)
        check_keys_differ(self.time_columns, self.symbol)

    def keep_earlier_time(self) -> None:
        forms = self.earlier.time
        if forms is None:
            return
        named = [column.label for column in self.time_columns]
        if named != [form.name for form in forms[: len(named)]]:
            return
        if not forms:
            self.time_is_kept = self.key_types == self.earlier.key_types
            return
        before, now = dict(self.earlier.key_types), dict(self.key_types)
        parts = []
        with suppress(ValueError):  # they are written in another way now, so look at them afresh
            for form in forms:
                column = look_up(self.frame, self.names, form.name)
                if column is None or before.get(form.name) != now.get(form.name):
                    return
                parts.append(read_time_column(column, form, self.frame.index, exact=False))
            self.times, self.time_is_kept = join_time_columns(parts), True

    def keep_earlier_symbol(self) -> None:
        if self.symbol is not None:
            return
        if self.earlier.symbol is not None:
            self.symbol = look_up(self.frame, self.names, self.earlier.symbol)
            self.symbol_is_kept = self.symbol is not None
        elif self.time_is_kept and self.key_types == self.earlier.key_types:
            constant = [look_up(self.frame, self.names, name) for name in self.earlier.constant]
            self.symbol_is_kept = not any(map(self._may_now_be_the_symbol, constant))

    def _may_now_be_the_symbol(self, column: KeyColumn | None) -> bool:
        """Return whether a column that had a single value in the earlier table may be the symbol
        now.
        """
        if column is None or varies(column.values):
            return True
        is_named = self.one_symbol_is_long and is_named_symbol(column)
        return is_named or str(column.values[0]) in self.known_symbols

    def take_keys_from_index(self) -> None:
        has_time = bool(self.time_is_kept or self.time_columns)
        if self.frame.index.nlevels != 2 or self.time_is_kept or (has_time and self.symbol):
            return
        time = self.time_columns[0] if has_time else None
        if time is not None and (not time.in_index or len(self.time_columns) > 1):
            return
        if time is None and self.symbol is not None and self.symbol.in_index:
            levels = [column for column in self._candidates if column.in_index]
            has_dates = any(
                kind_of(one) is TimeKind.DATE for one in without(self._candidates, *levels)
            )
            time = None if has_dates else next(iter(without(levels, self.symbol)), None)
        found = index_keys(self.frame, self._candidates, self.known_symbols, time)
        if found is None or not (self.symbol is None or is_same(found.symbol, self.symbol)):
            return
        if self.symbol is None and not has_time:
            self._warn(doubts.about_pieces(self.frame, found.time, found.symbol))
            if found.by_behaviour and not self.warnings:
                self._warn_if_thin(found.time, found.symbol, is_dated=False)
        self.time_columns, self.symbol = [found.time], found.symbol

    def find_time_by_type_and_name(self) -> None:
        if self.time_is_kept:
            return
        candidates, index = without(self._candidates, self.symbol), self.frame.index
        if self.time_columns:
            self.times = read_named_time(self.time_columns, candidates, index, self.options.file)
        else:
            self.times = find_time(candidates, index, self.options.file)

    def find_keys_that_form_a_grid(self) -> None:
        if self.times is not None or (self.time_is_kept and self.symbol_is_kept):
            return
        untimed = [column for column in self._candidates if kind_of(column) is None]
        by_name = (one for one in untimed if is_named_symbol(one) and varies(one.values))
        symbol = self.symbol or next(by_name, None)
        candidates = without(self._candidates, symbol) + ([symbol] if symbol else [])
        grids = keys_by_behaviour.best_grids(
            keys_by_behaviour.find_grids(self.frame, candidates, symbol, self.known_symbols)
        )
        if len(grids) == 1 and grids[0].is_panel:
            time, self.symbol = grids[0].time, grids[0].symbol
            others = without(self._candidates, self.symbol)
            self.times = read_named_time([time], others, self.frame.index, self.options.file)
            if not (has_time_name(time.name) and (symbol or is_identifier(self.symbol.name))):
                self._warn_if_thin(time, self.symbol, is_dated=False)
            return
        if grids:
            self._doubt_grids(grids)
        if symbol and not self.refusal:
            self.refusal = (
                f"X has several symbols in {symbol} but no times to line them up by.{SET_KEYS}"
            )
        self.symbol = None

    def _doubt_grids(self, grids: list[keys_by_behaviour.Grid]) -> None:
        """Refuse an ambiguous grid, or only warn of it if the price column is known."""
        names = dict.fromkeys(one.name for grid in grids for one in (grid.time, grid.symbol))
        doubt = f"{listed(names)} form a grid, but it is not clear which is the time."
        fields = {meaning(name).field for name in self.names}
        knows_price = self.options.price_columns is not None or bool(fields & {"high", "quote"})
        if grids[0].is_panel or not knows_price:
            self.refusal = doubt + SET_KEYS
        else:
            self._warn(f"{doubt} The rows are taken as one series. {doubts.IF_A_PANEL}")

    def find_clock_without_a_name(self) -> None:
        if self.options.has_header or self.times is None or not self._needs_symbol:
            return
        if clock := keys_by_behaviour.unnamed_clock(
            self.frame, self.times, self._symbol_candidates
        ):
            named = [one._replace(name="time") if one is clock else one for one in self._candidates]
            self._candidates, self.time_is_kept = named, False
            del self._symbol_candidates
            self.find_time_by_type_and_name()

    def find_symbol_by_type_and_name(self) -> None:
        if self.times is not None and self._needs_symbol:
            candidates, known = self._symbol_candidates, self.known_symbols
            self._take_symbol(find_symbol(self.times, candidates, known, self.one_symbol_is_long))

    def find_symbol_by_behaviour(self) -> None:
        if self.times is None or not self._needs_symbol:
            return
        frame, times, options = self.frame, self.times, self.options
        prices = [i for i in named_quote_columns(self.names, options).values() if i is not None]
        if prices and options.time_column is not None and not options.file:
            self.is_one_series = keys_by_behaviour.is_plainly_one_series(frame, times, prices)
            if self.is_one_series:
                return
        not_prices = set(range(len(self.names))).difference(prices) if options.wanted else set()
        found = keys_by_behaviour.find_symbol_by_behaviour(
            frame, times, self._symbol_candidates, self._unlikely(), not_prices if prices else ()
        )
        self._take_symbol(found)
        if self.symbol is not None and not is_identifier(self.symbol.name):
            time = look_up(frame, self.names, times.columns[0].name)
            assert time is not None
            self._warn_if_thin(time, self.symbol, times.are_dates)

    def _unlikely(self) -> Iterator[KeyColumn]:
        assert self.times is not None
        return keys_by_behaviour.unlikely_symbols(
            self.frame, self.names, self.times, self._candidates, self._quote_columns
        )

    def _take_symbol(self, found: KeyColumn | None) -> None:
        if found is not None and self.times and str(found.values[0]) not in self.known_symbols:
            found = most_stable(self.times.keys, found, without(self._symbol_candidates, found))
        self.symbol = found

    def look_for_missed_keys(self) -> None:
        if not self._needs_symbol or not self._candidates:
            return
        if self.times is None and not self.warnings:
            self._warn(doubts.about_stacked_assets(self.frame, self._candidates))
        elif self.times is not None and doubts.times_repeat(self.times):
            unlikely = list(self._unlikely())
            self._warn(doubts.about_missed_keys(self.frame, self.times, self._candidates, unlikely))

    def doubt_a_symbol_that_counts_periods(self) -> None:
        """Refuse it if the prices run on from each date to the next, as one series; else warn."""
        is_guessed = self.options.symbol_column is None and not self.symbol_is_kept
        if self.times is None or self.symbol is None or not is_guessed:
            return
        if doubt := doubts.about_periods_as_symbols(self.times, self.symbol):
            dates = self.symbol._replace(values=pd.Index(self.times.keys))
            if keys_by_behaviour.may_be_periods(self.frame, dates, [self.symbol.position]):
                self.refusal = doubt
            else:
                self._warn(doubt)

    def _warn(self, message: str | None) -> None:
        if message:
            self.warnings.append(message)

    def _warn_if_thin(self, time: KeyColumn, symbol: KeyColumn, is_dated: bool) -> None:
        if reason := thin_evidence(len(self.frame), is_dated):
            self._warn(
                f"X is read as a panel, with its time in {time.label!r} and its symbol in "
                f"{symbol.label!r}. Only the moves of its prices show that, and {reason}. If it is "
                f"right, pass time_column={time.label!r}, symbol_column={symbol.label!r}. If the "
                "rows are one series, pass only its time and its prices."
            )

    def _constant_columns(self) -> tuple[tuple[str, ...], str | None]:
        """Return the columns with a single value, and the one that is most likely the symbol."""
        if self.symbol is not None:
            return (), self.symbol.label
        if self.symbol_is_kept:
            return self.earlier.constant, self.earlier.single_symbol_column
        constant = [one for one in self._symbol_candidates if not varies(one.values)]
        words = [one for one in constant if is_named_symbol(one)]
        words += [one for one in constant if is_text(one.values)]
        words += [one for one in constant if is_identifier(one.name)]
        return tuple(one.label for one in constant), words[0].label if words else None

    def result(self) -> FoundKeys:
        times, symbol = self.times, self.symbol
        is_long = symbol is not None and (
            self.one_symbol_is_long
            or str(symbol.values[0]) in self.known_symbols
            or varies(symbol.values)
        )
        newest_first = self.time_is_kept and self.earlier.newest_first
        if times is not None and times.keys[0] != times.keys[-1]:
            newest_first = not times.in_order and bool((times.keys[1:] <= times.keys[:-1]).all())
        constant, likely_symbol = self._constant_columns()
        layout = Layout(
            time=() if times is None else times.columns,
            newest_first=newest_first,
            symbol=None if symbol is None else symbol.label,
            is_long=is_long,
            single_symbol_column=None if is_long else likely_symbol,
            key_types=self.key_types,
            constant=constant,
        )
        keys = ParsedKeys(times, symbol if is_long else None)
        return FoundKeys(layout, keys, self.warnings, self.refusal)
