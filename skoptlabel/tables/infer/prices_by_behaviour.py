"""The last resort for the prices: how the columns move, where their names do not tell.

The plain reading is that each numeric column is an asset. Whatever overrules it on thin evidence
gives a warning.
"""

import re
from collections.abc import Callable, Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import listed, warn
from skoptlabel.tables import values
from skoptlabel.tables.columns import unclear
from skoptlabel.tables.infer import moves, price_names
from skoptlabel.tables.infer.moves import BAD_TICKS, FEW_ROWS, STILL, known, usual_move
from skoptlabel.tables.infer.price_names import Choice, Pairs
from skoptlabel.tables.layout import Layout, ReadOptions
from skoptlabel.tables.names import CLOSES, is_identifier, is_plain_price, meaning

# Find an open, a high, a low and a close under names that say nothing.
#
# The rates of a curve, and stocks that are rebased to 100, also lie between one another. What they
# do not give by chance is an open and a close that keep changing places, and that come up to the
# high and down to the low.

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
    """Return the correlation of two columns' changes, or 0 if too few rows overlap."""
    steps = np.diff([one, other])
    steps = steps[:, ~np.isnan(steps).any(axis=0)]
    if steps.shape[1] <= 2 or not steps.std(axis=1).all():
        return 0.0
    return float(np.corrcoef(steps)[0, 1])


def _hugs(bound: np.ndarray, body: np.ndarray) -> bool:
    """Return whether a high or a low moves with the bar's body, at a distance that is noise."""
    wicks = bound - body
    spread = np.abs(wicks - wicks.mean()).mean()
    is_noise = _mean_step(wicks) + _ROUNDING * _mean_step(body) >= _NOISY * spread
    return is_noise and _correlation(bound, body) >= _LEAST_CORRELATION


def _touches(wicks: np.ndarray) -> bool:
    return bool(np.quantile(wicks, _SHORTEST) <= _TOUCHING * wicks.mean())


def _crossings(one: np.ndarray, other: np.ndarray) -> float:
    """Return the share of rows at which two columns change places."""
    above = (one > other)[one != other]
    return float(np.mean(above[1:] != above[:-1])) if len(above) > 1 else 0.0


def _bounded(logs: np.ndarray) -> Iterator[tuple[int, int, int, int]]:
    """Yield each high and low, with two columns that they bound closely."""
    above = (logs[:, np.newaxis] >= logs[np.newaxis]).mean(axis=2) >= 1 - BAD_TICKS
    np.fill_diagonal(above, False)
    steps = np.abs(np.diff(logs)).mean(axis=1)
    for high, low in np.argwhere(above).tolist():
        height = np.median(logs[high] - logs[low])
        for first, second in combinations(np.flatnonzero(above[high] & above[:, low]).tolist(), 2):
            if height <= min(_TALLEST_IN_MOVES * max(steps[first], steps[second]), _TALLEST):
                yield high, low, first, second


def _belongs_to(column: np.ndarray, bars: np.ndarray) -> bool:
    """Return whether a column is another fact about these bars: adjusted, lagged, or
    just a count.
    """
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
    """Return the four columns that are most like bars, if any are."""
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


# Choosing the prices.

_FEWEST_ROWS = 10  # to tell a price from a size
_CALM_VOLUME = 4  # a "volume" that moves under this many times the other prices may be an asset
_MOST_TICK_COLUMNS = 4  # a bid, an ask and their sizes
_WRITTEN_PRICE = re.compile(r"\d[.,]\d|[$€£¥]")


class Evidence(NamedTuple):
    """A table whose keys are known, and the columns that may be its prices."""

    frame: pd.DataFrame
    names: list[str]
    candidates: list[int]
    sample_rows: Callable[[], np.ndarray | slice]  # of one asset, in time order
    is_dated: bool
    options: ReadOptions

    def sample(self, columns: list[int]) -> np.ndarray:
        """Return the log values of these columns; see `moves.sample_of`."""
        return moves.sample_of(self.frame, self.sample_rows(), columns)


def _warn_of_dropped(
    evidence: Evidence, kept: list[int], among: list[int], reason: str | None
) -> None:
    """Warn of the columns that were not kept as prices.

    `reason` says why the evidence is thin, if it is.
    """
    dropped = [evidence.names[column] for column in among if column not in kept]
    if reason and dropped:
        prices = [evidence.names[column] for column in kept]
        warn(
            f"The prices are taken from {listed(prices)}, and not from {listed(dropped)}. Only "
            f"their moves show that, and {reason}. If it is right, pass price_columns={prices}. "
            "If not, name the assets in price_columns."
        )


def _thinness(evidence: Evidence, sample: np.ndarray, dropped: list[np.ndarray]) -> str | None:
    """Return why the sample is thin evidence for dropping these of its columns, if it is."""
    reason = moves.thin_evidence(sample.shape[1], evidence.is_dated)
    if reason is None and any(map(moves.may_be_a_coarse_price, dropped)):
        return "a price with a coarse tick moves like that too"
    return reason


def without_sizes(evidence: Evidence) -> tuple[list[int], Pairs]:
    """Find the prices of ticks without a header: one beside its size, or a bid and an ask."""
    among, frame = evidence.candidates, evidence.frame
    if not len(among) <= _MOST_TICK_COLUMNS < len(frame) / 2:
        return among, {}
    sample = evidence.sample(among)
    are_zero = (frame.iloc[:, among] == 0).all().to_numpy()
    wild = [i for i, logs in enumerate(sample) if moves.is_wild(logs)]
    calm = [i for i in range(len(among)) if i not in wild and not are_zero[i]]
    for bid, ask in (calm, calm[::-1]) if len(calm) == 2 else ():
        if moves.are_quotes(sample[bid], sample[ask]):
            if reason := moves.thin_evidence(sample.shape[1], evidence.is_dated):
                pair = evidence.names[among[bid]], evidence.names[among[ask]]
                warn(
                    f"{listed(pair)} are taken as a bid and an ask. Only their moves show that, "
                    f"and {reason}. If it is right, pass bid_ask={pair}. If not, name the assets "
                    "in price_columns."
                )
            return among, {"": (among[bid], among[ask])}
    kept = [among[i] for i in calm] or among
    reason = _thinness(evidence, sample, [sample[i] for i in wild])
    _warn_of_dropped(evidence, kept, [among[i] for i in wild], reason)
    return kept, {}


def _adjusted_or(evidence: Evidence, choice: Choice) -> Choice:
    """Let a single close give way to the one column with "adj" in its name that moves as it does.

    A name with "unadj" says the opposite, and does not count.
    """
    (close, *more), names = choice.values(), evidence.names
    rivals = [
        i
        for i in evidence.candidates
        if re.search("(?<!un)adj", names[i].lower()) and not meaning(names[i]).field
    ]
    if more or not rivals or meaning(names[close]).field == "adjusted":
        return choice
    if fitted := evidence.options.known_prices:
        return {names[i]: i for i in rivals if names[i] in fitted} or choice
    ours, *theirs = evidence.sample([close, *rivals])
    found = [i for i, logs in zip(rivals, theirs, strict=True) if moves.follows(logs, ours)]
    return {names[found[0]]: found[0]} if len(found) == 1 else choice


def _close_of(evidence: Evidence, among: list[int], bars: Bars, n_rows: int) -> Choice:
    names = evidence.names
    if bars.close is not None and not bars.others:
        close = among[bars.close]
        _warn_of_dropped(evidence, [close], among, moves.thin_evidence(n_rows, evidence.is_dated))
        return {names[close]: close}
    found = listed(names[among[column]] for column in bars.columns)
    which = "" if bars.close is None else f", with {names[among[bars.close]]!r} as the close"
    raise unclear(f"{found} behave as the open, high, low and close of one asset{which}.", names)


def _moving_like_prices(
    evidence: Evidence, among: list[int], sample: np.ndarray, in_doubt: bool
) -> list[int] | None:
    """Return the prices beside sizes or codes; None where the moves do not settle it.

    `in_doubt` says that the names already rule out the plain reading.
    """
    names, usual = evidence.names, [moves.usual_move(logs) for logs in sample]
    fields = [meaning(names[column]).field for column in among]
    nameless = [move for move, field in zip(usual, fields, strict=True) if not field]
    calm = _CALM_VOLUME * np.fmax.reduce([0, *nameless])
    prices, rest = [], {}
    for column, logs, move, field in zip(among, sample, usual, fields, strict=True):
        # A volume can be as smooth as a price, but it soon forgets its level.
        if move > 0 and (field != "volume" or (move < calm and moves.has_memory(logs))):
            prices.append(column)
        else:
            rest[column] = logs
    price_fields = {meaning(names[column]).field for column in prices}
    if in_doubt and len(prices) > 1:  # an asset may be called SIZE
        has_other_fields = any(meaning(names[column]).field for column in rest)
        return among if price_fields == {None, "volume"} and not has_other_fields else None
    codes = [i for i, logs in rest.items() if moves.are_codes(logs, is_identifier(names[i]))]
    if codes and len(prices) > 1:
        raise unclear(f"Column {names[codes[0]]!r} holds codes, not prices.", names)
    unexplained = {i: logs for i, logs in rest.items() if i not in codes}
    if (
        len(prices) != 1
        or not price_fields <= {None, *CLOSES}
        or any(is_plain_price(names[column]) for column in rest)
        or not (in_doubt or all(map(moves.are_sizes, unexplained.values())))
    ):
        return None
    # A name such as "Volume" explains a column, so then behaviour did not decide alone.
    dropped = {i: logs for i, logs in rest.items() if not meaning(names[i]).field}
    could_be_prices = [] if in_doubt else list(unexplained.values())
    _warn_of_dropped(evidence, prices, list(dropped), _thinness(evidence, sample, could_be_prices))
    return prices


def _by_behaviour(evidence: Evidence, among: list[int], in_doubt: bool) -> Choice | None:
    sample = evidence.sample(among)
    n_rows = sample.shape[1]
    if len(among) <= moves.MOST_COLUMNS and (bars := find_bars(sample)):
        if bars.are_clear or in_doubt:
            return _close_of(evidence, among, bars, n_rows)
        warn(
            f"Each column is taken as an asset, though "
            f"{listed(evidence.names[among[column]] for column in bars.columns)} may be the open, "
            "high, low and close of one. Name the assets in price_columns."
        )
    if n_rows >= _FEWEST_ROWS and (
        prices := _moving_like_prices(evidence, among, sample, in_doubt)
    ):
        return {evidence.names[column]: column for column in prices}
    return None


def _was_read_plainly(earlier: Layout | None) -> bool:
    """Return whether `fit` saw several assets and nothing else, so that new columns are
    assets too.
    """
    return earlier is not None and len(earlier.prices or ()) > 1 and not earlier.ignored


def choose(evidence: Evidence, among: list[int], just_one: bool = False) -> Choice:
    """Return the assets by their names or, where those do not settle it, by how the first rows
    behave.
    """
    frame, names, known = evidence.frame, evidence.names, evidence.options.known_prices
    try:
        choice, is_certain = price_names.choose(frame, names, among)
        refusal = None
    except ValueError as error:
        choice, is_certain, refusal = {}, False, error
    if is_certain or len(among) < 2:
        if refusal:
            raise refusal
        return choice and _adjusted_or(evidence, choice)
    if known and set(known) <= set(names):
        return {name: names.index(name) for name in known}

    in_doubt = just_one or refusal is not None
    may_be_overruled = len(among) <= moves.MOST_COLUMNS and (
        just_one or not _was_read_plainly(evidence.options.known_layout)
    )
    is_judged = frame.columns.nlevels == 1 and (refusal is not None or may_be_overruled)
    if is_judged and (found := _by_behaviour(evidence, among, in_doubt)):
        return found
    if refusal:
        # Prices that are text, as "$16.42" is, have left only the other columns to be judged.
        for column in evidence.candidates:
            cell = frame.iat[0, column]
            if isinstance(cell, str) and _WRITTEN_PRICE.search(cell):
                values.read_quotes(frame, [column])  # raises the error that names it
        raise refusal
    return choice
