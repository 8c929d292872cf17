"""The pictures of a solution. Long histories are thinned to what a screen can show."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skoptlabel._utils.arrays import arange64, last_known
from skoptlabel._utils.checks import listed, spelt_as
from skoptlabel._utils.plotting import (
    BUCKETS,
    COLOURS,
    RED,
    as_given,
    extremes,
    format_dates,
    legend_above,
    new_panels,
    panels,
    plain,
    pyplot,
    x_values,
)
from skoptlabel.engine.problem import trade_rows
from skoptlabel.engine.replay import Ledger
from skoptlabel.market.market import Market
from skoptlabel.market.quoted import is_quoted, sides_of_each_asset
from skoptlabel.solution.account import Account
from skoptlabel.solution.wealth_plot import DARK, draw_account, draw_best_and_worst, draw_wealth

_MOST_MARKERS = 300
_MOST_LINES = 12  # of prices; with more assets, a new figure leads with the account instead
_MOST_LANES = 40
_LINE_HEIGHT = 0.055  # of a name beside the prices, as a share of their Axes
_GREY = "0.72"


class _Scene(NamedTuple):
    market: Market
    ledgers: Sequence[Ledger]
    x: np.ndarray
    edges: np.ndarray  # the rows at which buckets begin, and the last row
    stretches: list["_Stretch"]


class _Stretch(NamedTuple):
    """When one trajectory is in one holding, on one side."""

    code: int
    is_short: bool
    share: np.ndarray  # of each bucket's rows
    colour: str
    entries: np.ndarray
    exits: np.ndarray


def _colour(market: Market, trajectory: int) -> str:
    return COLOURS[0 if market.terms.per_asset else trajectory % len(COLOURS)]


def _stretches(market: Market, labels: np.ndarray, edges: np.ndarray) -> list[_Stretch]:
    stretches = []
    sizes = np.diff(edges)
    buckets = np.repeat(arange64(len(sizes)), sizes)
    for trajectory, codes in enumerate(market.cells.split(labels)):
        trades = np.flatnonzero(trade_rows(codes))
        entered, rows = codes[trades], market.cells.table_rows(trajectory, trades)
        held = np.repeat(np.append(0, entered), np.diff(rows, prepend=0, append=len(buckets)))
        for label in np.unique(np.append(entered, codes[0])).tolist():
            if label == 0 and market.terms.per_asset:
                continue
            share = np.bincount(buckets[held == label], minlength=len(sizes)) / sizes
            code = abs(market.codes_of(trajectory, label))
            colour = RED if label < 0 else _colour(market, trajectory)
            exits = rows[1:][entered[:-1] == label]
            stretches.append(
                _Stretch(code, label < 0, share, colour, rows[entered == label], exits)
            )
    return stretches


def _price(market: Market, code: int) -> np.ndarray:
    if code < market.n_currencies:
        return 1 / last_known(market.table.rates[:, code - 1])
    return last_known(market.table.wide_prices(code - market.n_currencies))


def _draw_held(ax: Any, scene: _Scene, price: np.ndarray, rows: np.ndarray, held: _Stretch) -> None:
    buckets = np.searchsorted(scene.edges, rows[:-1], side="right") - 1
    starts = np.flatnonzero(held.share[buckets] >= 0.5)
    # Each segment is followed by a NaN, which lifts the pen.
    points = np.column_stack([rows[starts], rows[starts + 1], rows[starts + 1]]).ravel()
    y = price[points] * np.tile([1, 1, np.nan], len(starts))
    ax.plot(scene.x[points], y, color=held.colour, lw=1.6, solid_capstyle="round")


def _scale_prices(ax: Any) -> None:
    if ax.dataLim.ymax > 30 * ax.dataLim.ymin > 0:
        ax.set_yscale("log")


def _draw_prices(ax: Any, scene: _Scene) -> None:
    market, x = scene.market, scene.x
    time_held = np.zeros(len(market.holdings))
    for held in scene.stretches:
        time_held[held.code] += held.share.sum()
    first = market.n_currencies if market.terms.per_asset else 1
    codes = first + np.argsort(-time_held[first:], kind="stable")
    several = len(codes) > 1
    n_trades = sum(ledger.n_trades for ledger in scene.ledgers)
    marked = n_trades <= _MOST_MARKERS
    last_prices = {}
    for code in codes[:_MOST_LINES].tolist():
        price = _price(market, code)
        if several:
            price = 100 * price / price[np.argmax(price > 0)]
        last_prices[market.holdings[code]] = price[-1]
        rows = extremes(price)
        ax.plot(x[rows], price[rows], color=_GREY, lw=0.8, zorder=1)
        for held in (held for held in scene.stretches if held.code == code):
            _draw_held(ax, scene, price, rows, held)
            for trades, marker in ((held.entries, "^"), (held.exits, "v")) if marked else ():
                face = held.colour if marker == "^" else "white"
                ax.scatter(
                    x[trades],
                    price[trades],
                    26,
                    face,
                    marker=marker,
                    edgecolors="0.2",
                    lw=0.6,
                    zorder=3,
                )

    _scale_prices(ax)
    if several:
        _name_the_lines(ax, last_prices)
    _explain_prices(ax, scene, codes, n_trades)


def _name_the_lines(ax: Any, last_prices: dict[str, float]) -> None:
    """Write each name to the right of the Axes, as near to its line as the others allow."""
    ends = sorted((price, name) for name, price in last_prices.items() if price > 0)
    ax.set_ylim(ax.get_ylim())  # so that the heights below stay true
    to_height = ax.get_yaxis_transform() + ax.transAxes.inverted()
    heights = np.array([to_height.transform((1, price))[1] for price, _ in ends])
    # Push them up from the bottom until they are a line apart, and then down from the top.
    lines = _LINE_HEIGHT * arange64(len(ends))
    heights = lines + np.minimum(np.maximum.accumulate(heights - lines), 1 - lines.max(initial=0))
    pointer = {"arrowstyle": "-", "color": _GREY, "lw": 0.6, "relpos": (0, 0.5), "shrinkB": 0}
    for (price, name), height in zip(ends, heights, strict=True):
        places = (1, price), (1.02, height), ax.get_yaxis_transform(), ax.transAxes
        ax.annotate(plain(name), *places, arrowprops=pointer, va="center", fontsize="small")


def _explain_prices(ax: Any, scene: _Scene, codes: np.ndarray, n_trades: int) -> None:
    market, marked, line = scene.market, n_trades <= _MOST_MARKERS, pyplot().Line2D
    key = {"held": line([], [], color=COLOURS[0])}
    if len(scene.ledgers) > 1 and not market.terms.per_asset:
        shown = range(min(len(scene.ledgers), len(COLOURS)))
        key = {f"trajectory {i}": line([], [], color=_colour(market, i)) for i in shown}
    if market.terms.allow_short:
        key["short"] = line([], [], color=RED)
    if marked:
        key["enter"] = line([], [], ls="", marker="^", color="0.2")
        key["leave"] = line([], [], ls="", marker="v", color="0.2", mfc="white")
    legend_above(ax, key, min(len(key), 6))
    notes = [f"{n_trades:,} trades" + ("" if marked else ", too many to mark")]
    if len(codes) > _MOST_LINES:
        notes.append(f"the {_MOST_LINES} holdings most held")
    ax.set_title("; ".join(notes), loc="left", fontsize="medium")
    ax.set_ylabel("price (first = 100)" if len(codes) > 1 else plain(market.holdings[codes[0]]))


def _timeline_codes(scene: _Scene) -> list[int]:
    """Return every holding, or where they are many, those that are ever held."""
    market = scene.market
    codes = range(market.n_currencies if market.terms.per_asset else 0, len(market.holdings))
    used = sorted({held.code for held in scene.stretches})
    return list(codes) if len(codes) <= _MOST_LANES or not used else used


def _draw_timeline(ax: Any, scene: _Scene) -> None:
    from matplotlib.colors import to_rgb

    lanes = {code: lane for lane, code in enumerate(_timeline_codes(scene))}
    picture = np.ones((len(lanes), len(scene.edges) - 1, 3))
    for held in scene.stretches:
        picture[lanes[held.code]] -= np.outer(held.share, 1 - np.array(to_rgb(held.colour)))
    if picture.size:
        bounds = arange64(len(lanes) + 1) - 0.5
        ax.pcolormesh(scene.x[scene.edges], bounds, picture.clip(0, 1), rasterized=True)
    step = -(-len(lanes) // _MOST_LANES)
    names = [plain(scene.market.holdings[code]) for code in lanes]
    ax.set_yticks(range(0, len(lanes), step), names[::step], fontsize="small")
    if step == 1:
        ax.set_yticks(arange64(len(lanes)) + 0.5, minor=True)
        ax.tick_params(axis="y", which="minor", length=0)
        ax.grid(axis="y", which="minor", color="0.9", lw=0.6)
    ax.set_ylim(len(lanes) - 0.5, -0.5)
    ax.set_ylabel("holding")


def _draw_number_held(ax: Any, scene: _Scene) -> None:
    counts = np.zeros((2, len(scene.edges) - 1))  # long and short, as the mean of each bucket
    for held in scene.stretches:
        if held.code >= scene.market.n_currencies:
            counts[int(held.is_short)] += held.share
    x, key = scene.x[scene.edges], {}
    for name, values, colour in (("long", counts[0], COLOURS[0]), ("short", -counts[1], RED)):
        if values.any():
            steps = np.append(values, values[-1])
            key[name] = ax.fill_between(x, steps, step="post", color=colour, alpha=0.5, lw=0)
    if "short" in key:
        legend_above(ax, key, 2)
    ax.yaxis.set_major_locator(pyplot().MaxNLocator(4, steps=[1, 2, 5, 10], integer=True))
    ax.yaxis.set_major_formatter(lambda count, _: f"{abs(count):g}")
    ax.set_ylabel("assets held")


def _height_of_timeline(scene: _Scene) -> float:
    return 0.5 + 0.14 * min(len(_timeline_codes(scene)), _MOST_LANES)


def _plot_prices_first(scene: _Scene, account: Account | None, ax: Any) -> Any:
    market, x = scene.market, scene.x
    timeline = [_height_of_timeline(scene)] if len(market.holdings) > 2 else []
    below = [1.1] if account is not None and ax is None else []
    every = panels(ax, [3.2, *timeline, 2.2, *below], most=3)
    axes = every[: len(every) - len(below)]
    _draw_prices(axes[0], scene)
    if len(axes) == 3:
        _draw_timeline(axes[1], scene)
    if len(axes) > 1 and account is not None:
        draw_account(axes[-1], every[-1] if below else axes[-1].twinx(), x, market, account)
    elif len(axes) > 1:
        draw_wealth(axes[-1], x, market, scene.ledgers)
    format_dates(every[-1], x)
    return as_given(ax, axes)


def _plot_account_first(scene: _Scene, account: Account | None) -> np.ndarray:
    market, x = scene.market, scene.x
    can_name_all = len(_timeline_codes(scene)) <= _MOST_LANES
    drawdown = [] if account is None else [1.1]
    heights = [3.0, *drawdown, _height_of_timeline(scene) if can_name_all else 1.1, 2.0]
    every = new_panels(heights, share_x=False)  # the bars have no times
    top, holdings, bars = every[0], every[-2], every[-1]
    for one in every[1:-1]:
        one.sharex(top)
    for one in every[:-2]:
        one.tick_params(labelbottom=False)

    if account is None:
        draw_wealth(top, x, market, scene.ledgers)
    else:
        draw_account(top, every[1], x, market, account)
    n_trades = sum(ledger.n_trades for ledger in scene.ledgers)
    title = f"{len(market.table.assets):,} assets; {n_trades:,} trades"
    top.set_title(title, loc="left", fontsize="medium")
    if can_name_all:
        _draw_timeline(holdings, scene)
    else:
        _draw_number_held(holdings, scene)
    format_dates(holdings, x)
    draw_best_and_worst(bars, market, scene.ledgers)
    return every[[0, -2, -1]]


def plot_solution(
    market: Market, labels: np.ndarray, ledgers: Sequence[Ledger], account: Account | None, ax: Any
) -> Any:
    """Draw what `Solution.plot` shows. A replay has an `account`."""
    x = x_values(market.table.rows.times)
    edges = np.unique(np.linspace(0, len(x) - 1, BUCKETS + 1).astype(np.int64))
    scene = _Scene(market, ledgers, x, edges, _stretches(market, labels, edges))
    if ax is None and len(market.table.assets) > _MOST_LINES:
        return _plot_account_first(scene, account)
    return _plot_prices_first(scene, account, ax)


# The advantage.


def _code_of(market: Market, asset: Any) -> int:
    """Return the code of the asset that the user named, or else of the first that has a quote."""
    first = market.n_currencies if market.terms.per_asset else 1
    names = market.holdings[first:]
    if asset is None:
        codes = range(market.n_currencies, len(market.holdings))
        return next((code for code in codes if _price(market, code)[-1] > 0), first)
    if (name := spelt_as(asset, names)) not in names:
        raise ValueError(
            f"asset names {asset!r}, which has no advantage. Choose from {listed(names)}."
        )
    return first + names.index(name)


def _advantages_of(market: Market, advantages: np.ndarray, code: int) -> tuple[Any, Any]:
    """Return the table's rows at which one asset is quoted, and its advantages there by side."""
    quoted = is_quoted(market)
    if market.terms.per_asset:
        asset = code - market.n_currencies
        own = np.flatnonzero(market.cells.split(quoted)[asset])
        sides = sides_of_each_asset(market, advantages)[asset]
        return market.cells.table_rows(asset, own), np.array(sides)[:, own]
    rows, codes = np.flatnonzero(quoted[code - 1]), market.problem.holdings["code"][1:]
    return rows, advantages[np.abs(codes) == code][:, rows]


def plot_advantage(market: Market, advantages: np.ndarray, asset: Any, ax: Any) -> Any:
    """Draw what `Solution.plot_advantage` shows."""
    code, x = _code_of(market, asset), x_values(market.table.rows.times)
    name = market.holdings[code]
    rows, sides = _advantages_of(market, advantages, code)
    axes, times = panels(ax, [2.8, 2.4], most=2), x[rows]
    if len(axes) == 2:
        price = _price(market, code)[rows]
        shown = extremes(price)
        axes[0].plot(times[shown], price[shown], color=DARK, lw=0.9)
        axes[0].set_ylabel(plain(name))
        _scale_prices(axes[0])

    below, key = axes[-1], {}
    for side, values, colour in zip(("long", "short"), sides, (COLOURS[0], RED), strict=False):
        values = np.where(np.isinf(values), np.nan, values)  # -inf marks a forced sale
        shown = extremes(values)
        (key[side],) = below.plot(times[shown], values[shown], color=colour, lw=0.7)
        below.fill_between(times[shown], values[shown].clip(0), color=colour, alpha=0.3, lw=0)
    below.axhline(0, color=DARK, lw=0.6)
    below.set_ylabel(plain(f"advantage over {market.holdings[0]}"))
    if len(key) > 1:
        legend_above(below, key, 2)
    if (n_assets := len(market.table.assets)) > 1:
        hint = "; pass asset= for another" if asset is None else ""
        where = "one" if market.terms.per_asset else "in a portfolio"
        title = plain(f"{name}, {where} of {n_assets:,} assets{hint}")
        axes[0].set_title(title, loc="left", fontsize="medium")
    format_dates(below, x)
    return as_given(ax, axes)
