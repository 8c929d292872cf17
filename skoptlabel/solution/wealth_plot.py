"""The money in the picture of a solution: its wealth, its drawdown, and where it came from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.plotting import COLOURS, RED, extremes, legend_above, plain
from skoptlabel.engine.replay import Ledger
from skoptlabel.market.market import Market
from skoptlabel.solution.account import Account, log_returns_by_asset
from skoptlabel.solution.report import benchmark_logs, drawdowns

_MOST_CURVES = 4  # more trajectories are drawn as their sum
_BARS_AT_EACH_END = 10
_LONGEST_HORIZONTAL_NAME = 4  # longer names of bars are slanted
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


def draw_best_and_worst(ax: Any, market: Market, ledgers: Sequence[Ledger]) -> None:
    """Draw a bar for each of the assets that made the most, and the least."""
    gains = log_returns_by_asset(market, ledgers)
    ranked = np.argsort(-gains, kind="stable")
    ranked = ranked[~np.isnan(gains[ranked])]
    n_held, n_left_out = len(ranked), len(ranked) - 2 * _BARS_AT_EACH_END
    x, title = arange64(n_held), "the assets that were held"
    if n_left_out > 0:
        ranked = np.append(ranked[:_BARS_AT_EACH_END], ranked[-_BARS_AT_EACH_END:])
        x = np.delete(arange64(len(ranked) + 1), _BARS_AT_EACH_END)
        title = (
            f"the best and the worst {_BARS_AT_EACH_END} of the {n_held:,} assets that were held"
        )
        ax.text(_BARS_AT_EACH_END, 0, "…", ha="center", va="bottom")
    ax.bar(x, gains[ranked], color=np.where(gains[ranked] < 0, RED, COLOURS[0]).tolist())
    names = [market.table.assets[asset] for asset in ranked]
    is_slanted = max(map(len, names), default=0) > _LONGEST_HORIZONTAL_NAME
    slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if is_slanted else {}
    ax.set_xticks(x, [plain(name) for name in names], fontsize="small", **slant)
    ax.axhline(0, color=DARK, lw=0.6)
    ax.set_title(title, loc="left", fontsize="medium")
    ax.set_ylabel("log return earned")
