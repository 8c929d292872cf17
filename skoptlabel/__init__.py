"""Label price history with what a trader with perfect hindsight would have held.

The labels look ahead: they are targets, never features.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from skoptlabel._compat import forward_moved_modules

if TYPE_CHECKING:
    from skoptlabel import baselines, datasets
    from skoptlabel._utils.checks import LeakageWarning, SuspectPricesWarning
    from skoptlabel.attaching import with_labels
    from skoptlabel.evaluation.comparing import compare
    from skoptlabel.evaluation.comparison import Comparison
    from skoptlabel.evaluation.scorer import TradingScorer, make_trading_scorer
    from skoptlabel.evaluation.time_split import TimeSplit
    from skoptlabel.evaluation.walk_forward import walk_forward
    from skoptlabel.files.read import read_prices
    from skoptlabel.labeler import OptimalTradeLabeler
    from skoptlabel.learning.classifier import OptimalTradeClassifier
    from skoptlabel.learning.early_stopping import EarlyStopping
    from skoptlabel.learning.features import TrailingReturns
    from skoptlabel.learning.policy import OptimalTradePolicy
    from skoptlabel.market.fees import Fees
    from skoptlabel.solution.solution import Solution
    from skoptlabel.sweeping import SweepResult, sweep

__version__ = "0.6.0"

__all__ = [
    "Comparison",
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
    "TradingScorer",
    "TrailingReturns",
    "baselines",
    "compare",
    "datasets",
    "make_trading_scorer",
    "read_prices",
    "sweep",
    "walk_forward",
    "with_labels",
]

# Imported on first use, so that `skoptlabel --help` needs neither numba nor scikit-learn.
_HOMES = {
    "Comparison": "evaluation.comparison",
    "EarlyStopping": "learning.early_stopping",
    "Fees": "market.fees",
    "LeakageWarning": "_utils.checks",
    "OptimalTradeClassifier": "learning.classifier",
    "OptimalTradeLabeler": "labeler",
    "OptimalTradePolicy": "learning.policy",
    "Solution": "solution.solution",
    "SuspectPricesWarning": "_utils.checks",
    "SweepResult": "sweeping",
    "TimeSplit": "evaluation.time_split",
    "TradingScorer": "evaluation.scorer",
    "TrailingReturns": "learning.features",
    "compare": "evaluation.comparing",
    "make_trading_scorer": "evaluation.scorer",
    "read_prices": "files.read",
    "sweep": "sweeping",
    "walk_forward": "evaluation.walk_forward",
    "with_labels": "attaching",
}

forward_moved_modules()


if not TYPE_CHECKING:  # hidden from type checkers, which would accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name in ("baselines", "datasets"):
            return import_module(f"skoptlabel.{name}")
        if name in _HOMES:
            return getattr(import_module(f"skoptlabel.{_HOMES[name]}"), name)
        raise AttributeError(f"module 'skoptlabel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
