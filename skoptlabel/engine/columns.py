"""Quick passes over the raw columns of a table, before there is a market."""

import numpy as np

from skoptlabel.engine.jit import helper, kernel

# Quick passes over price columns, to find the rare one that needs a warning.
#
# A *move* is the change from one quote to the next, as a logarithm or close to one.

#: The rows of the result of `describe`.
COUNT, MEAN_MOVE, LARGE_SHARE, STILL_SHARE, MOMENTUM, SCATTER, SPREAD, MEAN, HIGHEST = range(9)

#: What `find_jump` finds. After a spike the price comes straight back, and after a step it stays.
NOTHING, SPIKE, STEP = range(3)

SAMPLE = 250  # quotes

# A jump is this many times the asset's usual move. Student's t with 3 degrees of freedom has one in
# 5,000 rows, and two that cancel in about 50,000,000.
_FAR = 20
_LEAST_STEP = 0.6  # a factor of 1.82: a split of 2 for 1, less that day's own move
_WILD = 3.9  # a factor of 50, which is no move of a market, whatever its neighbours do
_NEIGHBOURS = 40  # on either side, for the usual move


@kernel
def describe(
    values: np.ndarray, firsts: np.ndarray, sizes: np.ndarray, step: int, out: np.ndarray
) -> None:
    """Write figures of each series' first quotes to `out`.

    A series' rows lie `step` apart in the flat `values`.

    MOMENTUM is the autocorrelation of the moves. SCATTER is von Neumann's ratio of the squared
    changes to the variance: 2 for shuffled rows, and about 6 / rows for a random walk.
    """
    for series in range(len(firsts)):
        n, origin, last, last_move = 0, 0.0, 0.0, 0.0
        total, squares, changes, highest = 0.0, 0.0, 0.0, 0.0
        moves, lengths, move_squares, products, large, still = 0.0, 0.0, 0.0, 0.0, 0, 0
        for row in range(sizes[series]):
            price = values[firsts[series] + row * step]
            if not price > 0:
                continue
            if n == 0:
                origin = last = price
            move = 2 * (price - last) / (price + last)
            moves, lengths = moves + move, lengths + abs(move)
            move_squares, products = move_squares + move * move, products + move * last_move
            large, still = large + (abs(move) > 0.1), still + (move == 0)
            total, squares = total + (price - origin), squares + (price - origin) ** 2
            changes, highest = changes + (price - last) ** 2, max(highest, price)
            n, last, last_move = n + 1, price, move
            if n == SAMPLE:
                break
        n_moves = max(n - 1, 1)
        variation, drift = squares - total**2 / max(n, 1), moves**2 / n_moves
        varies = move_squares - drift > 1e-9 * move_squares
        out[COUNT, series], out[MEAN_MOVE, series] = n, lengths / n_moves
        out[LARGE_SHARE, series], out[STILL_SHARE, series] = large / n_moves, (still - 1) / n_moves
        out[MOMENTUM, series] = (products - drift) / (move_squares - drift) if varies else 0.0
        out[SCATTER, series] = changes / variation if variation > 0 else 0.0
        out[MEAN, series], out[HIGHEST, series] = origin + total / max(n, 1), highest
        out[SPREAD, series] = np.sqrt(max(variation, 0.0) / n_moves) / out[MEAN, series] if n else 0


@kernel
def may_jump(
    values: np.ndarray,
    firsts: np.ndarray,
    sizes: np.ndarray,
    step: int,
    limits: np.ndarray,
    out: np.ndarray,
) -> None:
    """Mark the series with a gap, or a ratio of neighbours above their limit. This vectorises."""
    if step == 1:
        for series in range(len(firsts)):
            before = values[firsts[series] : firsts[series] + sizes[series]]
            after, limit, n_calm = before[1:], limits[series], 0
            for i in range(len(after)):
                n_calm += (after[i] <= before[i] * limit) & (before[i] <= after[i] * limit)
            out[series] = n_calm < len(after)
        return
    out[:] = 0
    for start in range(step, len(values), step):
        before, after = values[start - step : start], values[start : start + step]
        for i in range(len(after)):
            out[i] |= 1 - (
                (after[i] <= before[i] * limits[i]) & (before[i] <= after[i] * limits[i])
            )


@helper
def _usual_move(prices: np.ndarray, row: int, size: float) -> float:
    """Return the mean move around a jump of this size; infinite if such jumps are common there."""
    total, n_small, n_large, last = 0.0, 0, 0, np.nan
    for price in prices[max(row - _NEIGHBOURS, 0) : row + _NEIGHBOURS]:
        if price > 0:
            move = abs(np.log(price / last))
            if move >= size / 2:
                n_large += 1
            elif move >= 0:
                total, n_small = total + move, n_small + 1
            last = price
    return total / n_small if n_small >= 4 and n_large <= 4 else np.inf


@helper
def _row_of_return(prices: np.ndarray, row: int, before: float, size: float) -> int:
    """Return where the price is back, within two quotes of a jump of this size; -1 if it is not."""
    near = (0.45 if size > _WILD else 0.15) * size
    n_quotes = 0
    for later in range(row + 1, min(row + _NEIGHBOURS, len(prices))):
        n_quotes += prices[later] > 0
        if n_quotes > 2:
            break
        if abs(np.log(prices[later] / before)) < near:
            return later
    return -1


@kernel
def find_jump(prices: np.ndarray, limit: float) -> tuple[int, int, float]:
    """Return the kind, the row and the ratio of the largest jump that looks like an error.

    Only ratios beyond `limit` are looked at. Of two that are about as large, the first counts.
    """
    end = len(prices)
    while end and not prices[end - 1] > 0:
        end -= 1
    delisting = end - 1 if end < len(prices) else -1
    found, largest = (NOTHING, -1, 1.0), 0.0
    last, end_of_spike = np.nan, -1
    for row in range(end):
        price, before = prices[row], last
        last = price if price > 0 else last
        if row <= end_of_spike or not (price > before * limit or before > price * limit):
            continue
        if row == delisting and price < before:  # what its holders were paid, which may be little
            continue
        size = abs(np.log(price / before))
        back = _row_of_return(prices, row, before, size)
        # Many rows of a volatile market get here, so measure the neighbours only if it matters.
        if back < 0 and size < _LEAST_STEP:
            continue
        if size > _WILD or size > _FAR * _usual_move(prices, row, size):
            end_of_spike = back
            if size > 1.1 * largest:
                found, largest = (STEP if back < 0 else SPIKE, row, price / before), size
    return found


@kernel
def count_within(values: np.ndarray, low: float, high: float) -> tuple[int, int]:
    """Return how many of the values lie in this range, and how many are NaN."""
    n_within = n_missing = 0
    for i in range(len(values)):
        n_within += (low <= values[i]) & (values[i] <= high)
        n_missing += values[i] != values[i]
    return n_within, n_missing


# The rows of a long table, counted by symbol in one pass.

# Of each symbol: its rows so far, its latest time, and its earlier ticks at that time.
_COUNT, _TIME, _TICK = range(3)


@kernel
def count_by_symbol(
    symbols: np.ndarray, times: np.ndarray, n_symbols: int, ranks: np.ndarray, ticks: np.ndarray
) -> tuple[int, int, int]:
    """Count each row's earlier rows of the same symbol, and those of them that have its own time.

    Returns how often a symbol's time rises, stays and falls from one of its rows to the next.
    """
    state = np.zeros((n_symbols, 3), np.int64)
    n_rises = n_stays = n_falls = 0
    for row in range(len(symbols)):
        symbol, time = symbols[row], times[row]
        count, last = state[symbol, _COUNT], state[symbol, _TIME]
        stays = count > 0 and time == last
        n_rises += count > 0 and time > last
        n_falls += count > 0 and time < last
        n_stays += stays
        tick = state[symbol, _TICK] + 1 if stays else 0
        state[symbol, _COUNT], state[symbol, _TIME], state[symbol, _TICK] = count + 1, time, tick
        ranks[row] = count
        if stays:
            ticks[row] = tick
    return n_rises, n_stays, n_falls


@kernel
def count_steps(symbols: np.ndarray, times: np.ndarray, out: np.ndarray) -> None:
    """Add up, as (symbols, 2), how often each one's time rises and falls. Symbol -1 is skipped."""
    last_rows = np.full(len(out), -1, np.int64)
    for row in range(len(symbols)):
        symbol = symbols[row]
        if symbol < 0:
            continue
        if last_rows[symbol] >= 0:
            out[symbol, 0] += times[row] > times[last_rows[symbol]]
            out[symbol, 1] += times[row] < times[last_rows[symbol]]
        last_rows[symbol] = row


@kernel
def first_rows(rows: np.ndarray, out: np.ndarray) -> None:
    """Write, for each row of the wide table, the first long row that lies in it."""
    for long_row in range(len(rows) - 1, -1, -1):
        out[rows[long_row]] = long_row


@kernel
def count_rows(assets: np.ndarray, rows: np.ndarray, n_rows: int, out: np.ndarray) -> None:
    """Add up the rows of each asset, and those of them that lie in the wide table's last."""
    for i in range(len(assets)):
        if assets[i] >= 0:
            out[0, assets[i]] += 1
            if rows[i] == n_rows - 1:
                out[1, assets[i]] += 1


@kernel
def lay_out(
    assets: np.ndarray,
    rows: np.ndarray,
    ranks: np.ndarray,
    starts: np.ndarray,
    clock: np.ndarray,
    positions: np.ndarray,
) -> None:
    """Put each long row at its rank among those of its asset; -1 where it has none."""
    for i in range(len(assets)):
        positions[i] = starts[assets[i]] + ranks[i] if assets[i] >= 0 else -1
        if assets[i] >= 0:
            clock[positions[i]] = rows[i]


# The mean return of the assets that are listed at each row.


@kernel
def add_returns(
    prices: np.ndarray,
    clock: np.ndarray,
    rates: np.ndarray,
    stretches: np.ndarray,
    sums: np.ndarray,
    arrivals: np.ndarray,
) -> None:
    """Add an asset's returns to `sums`. `arrivals` gets 1 after its first quote, -1 after its last.

    `clock` and `rates` are empty where it has all rows and the base currency. A return arrives with
    the next quote, unless a break lies between them: `stretches` numbers the rows between breaks.
    """
    last, last_row, last_rate = np.nan, -1, np.nan
    for i in range(len(prices)):
        row = clock[i] if len(clock) else i
        if not prices[i] > 0 or (len(rates) and not rates[row] > 0):
            continue
        if last_row < 0:
            arrivals[row + 1] += 1
        else:
            move = prices[i] / last if stretches[row] == stretches[last_row] else 1.0
            if len(rates):  # which move while it has no quote, too
                for between in range(last_row + 1, row):
                    sums[between] += last_rate / rates[between] - 1
                    last_rate = rates[between]
                move *= last_rate / rates[row]
            sums[row] += move - 1
        last, last_row, last_rate = prices[i], row, rates[row] if len(rates) else 1.0
    if last_row >= 0:
        arrivals[last_row + 1] -= 1


@kernel
def add_member_returns(
    prices: np.ndarray,
    is_member: np.ndarray,
    clock: np.ndarray,
    rates: np.ndarray,
    stretches: np.ndarray,
    sums: np.ndarray,
    arrivals: np.ndarray,
) -> None:
    """Do what `add_returns` does, but count an asset only after a row at which it was a member."""
    last_quote = len(prices) - 1
    while last_quote >= 0 and not prices[last_quote] > 0:
        last_quote -= 1
    price = np.nan  # the latest since it became a member, and since a break
    for i in range(last_quote + 1):
        row = clock[i] if len(clock) else i
        price = prices[i] if prices[i] > 0 else price
        if row + 1 == len(sums):
            break
        has_next_row = not len(clock) or clock[i + 1] == row + 1
        exchange = rates[row] / rates[row + 1] if len(rates) else 1.0
        if is_member[i] and price > 0 and exchange > 0:
            move = prices[i + 1] / price if has_next_row and prices[i + 1] > 0 else 1.0
            sums[row + 1] += move * exchange - 1
            arrivals[row + 1] += 1
            arrivals[row + 2] -= 1
        if not (is_member[i] and has_next_row and stretches[row] == stretches[row + 1]):
            price = np.nan


# Returns over windows that look backwards.


@kernel
def trailing(
    prices: np.ndarray, clock: np.ndarray, firsts: np.ndarray, window: int, out: np.ndarray
) -> None:
    """Return the return from the last quote `window` rows before, or else from its stretch's first
    quote.

    `clock` numbers the rows where some are left out, and is otherwise empty.
    """
    for stretch in range(len(firsts)):
        stop = firsts[stretch + 1] if stretch + 1 < len(firsts) else len(prices)
        earlier, base, quote = firsts[stretch], np.nan, np.nan
        for row in range(firsts[stretch], stop):
            while clock[earlier] <= clock[row] - window if len(clock) else earlier <= row - window:
                base = prices[earlier] if prices[earlier] > 0 else base
                earlier += 1
            if prices[row] > 0:
                quote, base = prices[row], base if base > 0 else prices[row]
            out[row] = quote / base - 1 if quote > 0 else 0.0


@kernel
def rank(values: np.ndarray, order: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
    """Rank from -1 to 1 within each group, whose members are ``order[start:next start]``."""
    for group in range(len(starts) - 1):
        members = order[starts[group] : starts[group + 1]]
        members = members[np.argsort(values[members])]
        n, first = len(members), 0
        for last in range(n):
            if last + 1 == n or values[members[last + 1]] != values[members[last]]:
                for tied in members[first : last + 1]:
                    out[tied] = (first + last) / (n - 1) - 1 if n > 1 else 0.0
                first = last + 1
