"""From labels to a tuned model, without leaking the future."""

from skoptlabel.learning.classifier import OptimalTradeClassifier
from skoptlabel.learning.features import TrailingReturns
from skoptlabel.learning.scorer import make_trading_scorer

__all__ = ["OptimalTradeClassifier", "TrailingReturns", "make_trading_scorer"]
