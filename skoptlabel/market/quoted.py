"""Where each asset has a quote, where its quotes end, and so which of its rows can be learnt.

**An asset's history ends at its last quote**, as the table's does at its last row. It is valued
there, and nothing later counts: no carry, no forced sale and no move of its currency. So a target
does not depend on how long the table goes on for other assets. Under `max_positions`, whose account
sells the asset there, that valuation is net of the sale.

The masks here have a row for each label column under `per_asset`. In a portfolio they have one for
each foreign currency, and then one for each asset.
"""

import numpy as np

from skoptlabel.market.market import Market


def is_quoted(market: Market) -> np.ndarray:
    """Return True where the table has a quote.

    A foreign asset counts from its currency's first rate.
    """
    table, quoted = market.table, np.ascontiguousarray((market.grid_prices > 0).T)
    if market.n_currencies == 1:
        return quoted
    has_rate = np.insert(table.known_rates > 0, 0, True, axis=1)
    if (own := table.rows.own) is None:
        quoted &= has_rate[:, market.asset_currencies].T
    else:
        quoted &= has_rate[own.clock, own.repeat(market.asset_currencies)]
    return quoted if market.terms.per_asset else np.vstack([table.rates.T > 0, quoted])


def each_history(market: Market, mask: np.ndarray) -> list[np.ndarray]:
    """Return the part of a mask that belongs to each asset or currency, as views."""
    return market.cells.split(mask) if market.terms.per_asset else list(mask)


def last_quote_row(quoted: np.ndarray, n_back: int = 0) -> int:
    """Return the row of one asset's last quote, or of the quote `n_back` before it; 0 if there is
    none.
    """
    if len(quoted) > n_back and quoted[-1 - n_back :].all():
        return len(quoted) - 1 - n_back
    rows = np.flatnonzero(quoted)
    return int(rows[-1 - n_back]) if len(rows) > n_back else 0


def from_last_quote(market: Market, quoted: np.ndarray, n_back: int = 0) -> np.ndarray:
    """Return True from each asset's `last_quote_row` on."""
    has_ended = np.zeros(quoted.shape, bool)
    for own, out in zip(each_history(market, quoted), each_history(market, has_ended), strict=True):
        out[last_quote_row(own, n_back) :] = True
    return has_ended


def is_learnt(market: Market) -> np.ndarray:
    """Return True at the orders that a model should learn from.

    Such an order has a quote, as its fill has, and is not among the asset's last ``delay + 1``. It
    lies within the universe, and its fill is no forced sale.
    """
    quoted, schedule = is_quoted(market), market.schedule
    learnt = quoted & schedule.to_orders(quoted) & schedule.chosen()
    learnt &= ~from_last_quote(market, quoted, schedule.delay)
    return learnt if market.outside is None else learnt & ~market.outside


def for_each_side(market: Market, mask: np.ndarray) -> np.ndarray:
    """Repeat a mask's rows for the shorts, so that it is laid out like the advantages."""
    if not market.terms.allow_short:
        return mask
    if market.terms.per_asset:
        return np.repeat(mask, 2, axis=0)
    return np.vstack([mask, mask[market.n_currencies - 1 :]])


def sides_of_each_asset(market: Market, values: np.ndarray) -> list[list[np.ndarray]]:
    """Split values that are laid out like the advantages, under `per_asset`.

    Each asset gets a list of views: the values of its long, and then those of any short.
    """
    n_sides = 1 + market.terms.allow_short
    by_side = [market.cells.split(values[side::n_sides]) for side in range(n_sides)]
    return [list(sides) for sides in zip(*by_side, strict=True)]
