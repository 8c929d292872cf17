"""Long gaps in the quotes of one asset, while the table goes on."""

from collections.abc import Iterator

import numpy as np

from skoptlabel._utils.checks import listed, warn
from skoptlabel.engine.passes.ranking import LONGEST_GAP
from skoptlabel.market.table import PriceTable

# Ticks skip most rows of a table, so a long gap must be this many times the asset's median gap.
_USUAL_GAPS = 30
# An asset with trading hours of its own has a gap every night. So a long gap must also be over
# twice the gap that has this rank among the asset's longest.
_HABITUAL = 5

_USUALLY_HALTED = 0.01  # the share of a panel's assets that may have a long gap for honest reasons


def _assets_to_check(table: PriceTable) -> np.ndarray:
    """A quick look, which rules out most assets that have no gap."""
    prices, own = table.prices, table.rows.own
    if own is not None:
        quoted = np.flatnonzero(prices[:, 0] > 0)
        before_gaps = quoted[:-1][np.diff(own.clock[quoted]) > LONGEST_GAP + 1]
        return np.flatnonzero(np.diff(np.searchsorted(before_gaps, own.starts)))
    if not np.isnan(prices[:: LONGEST_GAP + 1]).any():
        return np.empty(0, np.int64)
    has_quote = prices > 0
    spans = len(prices) - has_quote.argmax(axis=0) - has_quote[::-1].argmax(axis=0)
    return np.flatnonzero(spans - np.count_nonzero(has_quote, axis=0) > LONGEST_GAP)


def long_gaps(table: PriceTable) -> Iterator[tuple[int, np.ndarray]]:
    """Each asset that has any, with the rows of the table after which they begin."""
    for asset in _assets_to_check(table).tolist():
        rows = table.quotes_of(asset)[0]
        gaps = np.diff(rows) - 1
        is_long = gaps > LONGEST_GAP
        if len(gaps) >= _HABITUAL:
            is_long &= gaps > 2 * np.partition(gaps, -_HABITUAL)[-_HABITUAL]
        if is_long.any():  # the median takes longest, so it comes last
            is_long &= gaps > _USUAL_GAPS * np.median(gaps)
        if is_long.any():
            yield asset, rows[:-1][is_long]


def warn_of_dropped_rows(table: PriceTable, makes_targets: bool) -> None:
    """Warn where assets vanish for long and come back, as they do where a screen dropped rows.

    If only a few of many assets have gaps, we take them for halts. We do the same for a single gap,
    unless targets are made from a long table, as that is where people drop rows.
    """
    gaps = list(long_gaps(table))
    if len(gaps) <= _USUALLY_HALTED * len(table.assets):
        return
    if sum(len(rows) for _, rows in gaps) == 1 and not (makes_targets and table.is_long):
        return
    names, first_row = [table.assets[asset] for asset, _ in gaps], int(gaps[0][1][0])
    warn(
        f"The quotes of {listed(names, 3)} stop for more than {LONGEST_GAP} rows and then return, "
        f"as those of {names[0]!r} do after {table.rows.times[first_row]}. If a screen or an index "
        "dropped those rows, the falls that led out of it are missing, so the labels and targets "
        "promise gains that nobody could have had. Keep all rows with their prices, and name a "
        "true-or-false column of the members as universe, with per_asset=True. If trading was "
        "halted, you can ignore this."
    )
