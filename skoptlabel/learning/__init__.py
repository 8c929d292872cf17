"""From labels to a tuned model, without leaking the future."""

from skoptlabel.learning.classifier import OptimalTradeClassifier
from skoptlabel.learning.early_stopping import EarlyStopping
from skoptlabel.learning.features import TrailingReturns
from skoptlabel.learning.forward import walk_forward
from skoptlabel.learning.policy import OptimalTradePolicy
from skoptlabel.learning.scorer import make_trading_scorer
from skoptlabel.learning.splitting import TimeSplit

__all__ = [
    "EarlyStopping",
    "OptimalTradeClassifier",
    "OptimalTradePolicy",
    "TimeSplit",
    "TrailingReturns",
    "make_trading_scorer",
    "walk_forward",
]
