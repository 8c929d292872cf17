"""Label price history with what a trader with perfect hindsight would have held.

The labels look ahead: they are targets, never features.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from skoptlabel import datasets
    from skoptlabel._utils.categories import LeakageWarning, SuspectPricesWarning
    from skoptlabel.files import read_prices
    from skoptlabel.labeler import OptimalTradeLabeler
    from skoptlabel.learning import (
        EarlyStopping,
        OptimalTradeClassifier,
        OptimalTradePolicy,
        TimeSplit,
        TrailingReturns,
        make_trading_scorer,
        walk_forward,
    )
    from skoptlabel.market.fees import Fees
    from skoptlabel.solution import Solution
    from skoptlabel.sweeps import SweepResult, sweep

__version__ = "0.1.0"

__all__ = [
    "EarlyStopping",
    "Fees",
    "LeakageWarning",
    "OptimalTradeClassifier",
    "OptimalTradeLabeler",
    "OptimalTradePolicy",
    "Solution",
    "SuspectPricesWarning",
    "SweepResult",
    "TimeSplit",
    "TrailingReturns",
    "datasets",
    "make_trading_scorer",
    "read_prices",
    "sweep",
    "walk_forward",
]

# Imported on first use, so that `skoptlabel --help` needs neither numba nor scikit-learn.
_HOMES = {
    "EarlyStopping": "learning",
    "Fees": "market.fees",
    "LeakageWarning": "_utils.categories",
    "OptimalTradeClassifier": "learning",
    "OptimalTradeLabeler": "labeler",
    "OptimalTradePolicy": "learning",
    "Solution": "solution",
    "SuspectPricesWarning": "_utils.categories",
    "SweepResult": "sweeps",
    "TimeSplit": "learning",
    "TrailingReturns": "learning",
    "make_trading_scorer": "learning",
    "read_prices": "files",
    "sweep": "sweeps",
    "walk_forward": "learning",
}


if not TYPE_CHECKING:  # a type checker that saw this would accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name == "datasets":
            return import_module("skoptlabel.datasets")
        if name in _HOMES:
            return getattr(import_module(f"skoptlabel.{_HOMES[name]}"), name)
        raise AttributeError(f"module 'skoptlabel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
