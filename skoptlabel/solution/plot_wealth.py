"""The wealth in the picture of a solution."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skoptlabel._utils.plotting import COLOURS, extremes, legend_above, plain
from skoptlabel.engine.accounts.replay import Ledger
from skoptlabel.market.market import Market
from skoptlabel.solution.account import Account
from skoptlabel.solution.report import benchmark_logs, drawdowns

_MOST_CURVES = 4  # more trajectories are drawn as their sum
_DARK = "0.35"


class _Curve(NamedTuple):
    logs: np.ndarray
    name: str
    colour: str
    style: str = "-"


def _draw(ax: Any, x: np.ndarray, curves: list[_Curve], currency: str) -> None:
    logs = np.concatenate([curve.logs[np.isfinite(curve.logs)] for curve in curves])
    fits, key = np.abs(logs).max() < 200, {}
    for curve, name, colour, style in curves:
        rows = extremes(curve)
        y = np.exp(curve[rows]) if fits else curve[rows] / np.log(10)
        width, name = 1.5 if style == "-" else 0.9, plain(name)
        (key[name],) = ax.plot(x[rows], y, style, color=colour, lw=width, label=name)
    if fits and np.ptp(logs) > np.log(10):
        ax.set_yscale("log")
    ax.set_ylabel(("" if fits else "log₁₀ ") + plain(f"wealth ({currency})"))
    legend_above(ax, key, len(key) if len(key) <= 4 else -(-len(key) // 2))


def draw_wealth(ax: Any, x: np.ndarray, market: Market, ledgers: Sequence[Ledger]) -> None:
    """Draw the wealth of optimal labels against buy-and-hold."""
    codes = [code for _, code in market.benchmarks()]
    kept = (market.buy_and_hold(i, code, ends_only=False) for i, code in enumerate(codes))
    curves = []
    if len(ledgers) == 1 or len(ledgers) > _MOST_CURVES or market.terms.per_asset:
        name = market.holdings[codes[0]] if len(ledgers) == 1 and not market.terms.per_asset else ""
        curves.append(
            _Curve(market.total_log_wealth(enumerate(ledgers)), "these labels", COLOURS[0])
        )
        if any(codes):
            logs = market.total_log_wealth(enumerate(kept))
            curves.append(_Curve(logs, f"buy and hold {name}".strip(), _DARK, "--"))
    else:
        for i, (ledger, benchmark) in enumerate(zip(ledgers, kept, strict=True)):
            curves.append(_Curve(ledger.log_wealth(), f"trajectory {i}", COLOURS[i]))
            if codes[i]:
                name = f"buy and hold {market.holdings[codes[i]]}"
                curves.append(_Curve(benchmark.log_wealth(), name, COLOURS[i], "--"))
    _draw(ax, x, curves, market.holdings[0])


def draw_account(ax: Any, below: Any, x: np.ndarray, market: Market, account: Account) -> None:
    """Draw a replay's account against the benchmark, and the drawdown of both."""
    from matplotlib.ticker import PercentFormatter

    logs = account.log_wealth
    theirs = logs[0] + benchmark_logs(account)
    curves = [_Curve(logs, "account", COLOURS[0]), _Curve(theirs, "benchmark", _DARK, "--")]
    _draw(ax, x, curves, market.holdings[0])
    ours, theirs = drawdowns(logs), drawdowns(theirs)
    rows, their_rows = extremes(ours), extremes(theirs)
    below.fill_between(x[rows], ours[rows], color=COLOURS[0], alpha=0.25, lw=0)
    below.plot(x[rows], ours[rows], color=COLOURS[0], lw=0.5)
    below.plot(x[their_rows], theirs[their_rows], "--", color=_DARK, lw=0.6)
    below.yaxis.set_major_formatter(PercentFormatter(1))
    below.set_ylabel("drawdown")
