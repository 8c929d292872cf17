"""The picture of a solution. Long histories are thinned to what a screen can show."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skoptlabel._utils.arrays import arange64, last_known
from skoptlabel._utils.plotting import (
    BUCKETS,
    COLOURS,
    as_given,
    extremes,
    format_dates,
    legend_above,
    panels,
    plain,
    pyplot,
    x_values,
)
from skoptlabel.engine.problem import trade_rows
from skoptlabel.engine.replay import Ledger
from skoptlabel.market.market import Market
from skoptlabel.solution.account import Account
from skoptlabel.solution.report import benchmark_logs, drawdowns

_MOST_MARKERS = 300
_MOST_LINES = 12
_MOST_LANES = 40
_SHORT = "C3"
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
            colour = _SHORT if label < 0 else _colour(market, trajectory)
            exits = rows[1:][entered[:-1] == label]
            stretches.append(_Stretch(code, share, colour, rows[entered == label], exits))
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
    for code in codes[:_MOST_LINES].tolist():
        price = _price(market, code)
        if several:
            price = 100 * price / price[np.argmax(price > 0)]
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

    if ax.dataLim.ymax > 30 * ax.dataLim.ymin > 0:
        ax.set_yscale("log")
    _explain_prices(ax, scene, codes, n_trades)


def _explain_prices(ax: Any, scene: _Scene, codes: np.ndarray, n_trades: int) -> None:
    market, marked, line = scene.market, n_trades <= _MOST_MARKERS, pyplot().Line2D
    key = {"held": line([], [], color=COLOURS[0])}
    if len(scene.ledgers) > 1 and not market.terms.per_asset:
        shown = range(min(len(scene.ledgers), len(COLOURS)))
        key = {f"trajectory {i}": line([], [], color=_colour(market, i)) for i in shown}
    if market.terms.allow_short:
        key["short"] = line([], [], color=_SHORT)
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


def plot_solution(
    market: Market, labels: np.ndarray, ledgers: Sequence[Ledger], account: Account | None, ax: Any
) -> Any:
    """Draw what `Solution.plot` shows. A replay has an `account`."""
    x = x_values(market.table.rows.times)
    edges = np.unique(np.linspace(0, len(x) - 1, BUCKETS + 1).astype(np.int64))
    scene = _Scene(market, ledgers, x, edges, _stretches(market, labels, edges))
    n_lanes = len(_timeline_codes(scene))
    timeline = [0.5 + 0.14 * min(n_lanes, _MOST_LANES)] if len(market.holdings) > 2 else []
    below = [1.1] if account is not None and ax is None else []
    every = panels(ax, [3.2, *timeline, 2.2, *below], most=3)
    axes = every[: len(every) - len(below)]
    _draw_prices(axes[0], scene)
    if len(axes) == 3:
        _draw_timeline(axes[1], scene)
    if len(axes) > 1 and account is not None:
        draw_account(axes[-1], every[-1] if below else axes[-1].twinx(), x, market, account)
    elif len(axes) > 1:
        draw_wealth(axes[-1], x, market, ledgers)
    format_dates(every[-1], x)
    return as_given(ax, axes)


# The wealth in the picture of a solution.

_MOST_CURVES = 4  # more trajectories are drawn as their sum
DARK = "0.35"


class Curve(NamedTuple):
    """The logarithm of a wealth at each row, and how to draw it."""

    logs: np.ndarray
    name: str
    colour: str
    style: str = "-"


def draw_curves(ax: Any, x: np.ndarray, curves: list[Curve], unit: str) -> None:
    """Draw several wealths on one scale, which is logarithmic where they range widely."""
    logs = np.concatenate([curve.logs[np.isfinite(curve.logs)] for curve in curves])
    fits, key = np.abs(logs).max() < 200, {}
    for curve, name, colour, style in curves:
        rows = extremes(curve)
        y = np.exp(curve[rows]) if fits else curve[rows] / np.log(10)
        width, name = 1.5 if style == "-" else 0.9, plain(name)
        (key[name],) = ax.plot(x[rows], y, style, color=colour, lw=width, label=name)
    if fits and np.ptp(logs) > np.log(10):
        ax.set_yscale("log")
    ax.set_ylabel(("" if fits else "log₁₀ ") + plain(f"wealth ({unit})"))
    legend_above(ax, key, len(key) if len(key) <= 4 else -(-len(key) // 2))


def draw_wealth(ax: Any, x: np.ndarray, market: Market, ledgers: Sequence[Ledger]) -> None:
    """Draw the wealth of optimal labels against buy-and-hold."""
    codes = [code for _, code in market.benchmarks()]
    kept = (market.buy_and_hold(i, code, ends_only=False) for i, code in enumerate(codes))
    curves = []
    if len(ledgers) == 1 or len(ledgers) > _MOST_CURVES or market.terms.per_asset:
        name = market.holdings[codes[0]] if len(ledgers) == 1 and not market.terms.per_asset else ""
        curves.append(
            Curve(market.total_log_wealth(enumerate(ledgers)), "these labels", COLOURS[0])
        )
        if any(codes):
            logs = market.total_log_wealth(enumerate(kept))
            curves.append(Curve(logs, f"buy and hold {name}".strip(), DARK, "--"))
    else:
        for i, (ledger, benchmark) in enumerate(zip(ledgers, kept, strict=True)):
            curves.append(Curve(ledger.log_wealth(), f"trajectory {i}", COLOURS[i]))
            if codes[i]:
                name = f"buy and hold {market.holdings[codes[i]]}"
                curves.append(Curve(benchmark.log_wealth(), name, COLOURS[i], "--"))
    draw_curves(ax, x, curves, market.holdings[0])


def draw_account(ax: Any, below: Any, x: np.ndarray, market: Market, account: Account) -> None:
    """Draw a replay's account against the benchmark, and the drawdown of both."""
    from matplotlib.ticker import PercentFormatter

    logs = account.log_wealth
    theirs = logs[0] + benchmark_logs(account)
    curves = [Curve(logs, "account", COLOURS[0]), Curve(theirs, "benchmark", DARK, "--")]
    draw_curves(ax, x, curves, market.holdings[0])
    ours, theirs = drawdowns(logs), drawdowns(theirs)
    rows, their_rows = extremes(ours), extremes(theirs)
    below.fill_between(x[rows], ours[rows], color=COLOURS[0], alpha=0.25, lw=0)
    below.plot(x[rows], ours[rows], color=COLOURS[0], lw=0.5)
    below.plot(x[their_rows], theirs[their_rows], "--", color=DARK, lw=0.6)
    below.yaxis.set_major_formatter(PercentFormatter(1))
    below.set_ylabel("drawdown")
