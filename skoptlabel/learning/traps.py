"""Tell a newcomer of the traps in fitting and scoring a model. Nothing here changes a result."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.checks import LeakageWarning, has_warned_of, listed, warn
from skoptlabel.market.settings import Settings
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.columns import column_names, cost_columns
from skoptlabel.tables.layout import Layout
from skoptlabel.tables.names import CLOSES, meaning

# Columns that are not what the model takes them for.

_LABEL = re.compile(r"(.*__)?label(_.*)?")

# Among a few stocks, one seldom moves four times as much as another, but a rolling volatility or a
# true range usually does. A larger panel may reach from bonds to oil, so n columns get a limit of
# n² / 4 where that is higher.
_LEAST_RATIO = 4
_FEWEST_MOVES, _MOST_MOVES = 20, 2000  # the moves of a column that are needed, and looked at


def warn_of_label_columns(table: PriceTable) -> None:
    """Warn of a feature that is named as our labels are."""
    if labels := [table.names[i] for i in table.unused if _LABEL.fullmatch(table.names[i])]:
        warn(
            f"X has the column {labels[0]!r}. If a labeler made it, the model gets the future "
            "as a feature, and its scores mean nothing. Drop it, or else rename it.",
            LeakageWarning,
        )


def _are_named(table: PriceTable, settings: Settings) -> bool:
    """Return whether the user or the table has said that the traded columns are prices."""
    if table.is_long or table.bids is not None or settings.price_columns is not None:
        return True
    columns = [table.names[column] for column in table.sources[: len(table.assets)]]
    return set(table.assets) <= set(settings.named_assets) or all(
        meaning(name).field in CLOSES for name in columns
    )


def _mean_moves(prices: np.ndarray) -> np.ndarray:
    """Return the mean size of each column's log return; 0 where too few are known."""
    rows = arange64(0, len(prices) - 1, len(prices) // _MOST_MOVES + 1)
    sizes = np.abs(np.log(prices[rows + 1]) - np.log(prices[rows]))
    counts = np.count_nonzero(~np.isnan(sizes), axis=0)
    return np.where(counts >= _FEWEST_MOVES, np.nansum(sizes, axis=0) / np.maximum(counts, 1), 0.0)


def warn_of_traded_features(table: PriceTable, settings: Settings) -> None:
    """Warn where nobody named the traded columns, and they move on very different scales."""
    if len(table.assets) < 2 or _are_named(table, settings):
        return
    if has_warned_of("price_columns"):  # the user has been asked to name the prices already
        return
    moves = pd.Series(_mean_moves(table.prices), table.assets)
    moves, limit = moves[moves > 0], max(_LEAST_RATIO, len(table.assets) ** 2 // 4)
    if moves.max() > limit * moves.min():
        warn(
            f"The model trades {listed(table.assets)} as assets, but {moves.idxmax()!r} moves over "
            f"{limit} times as much as {moves.idxmin()!r}. If some of them are features, the "
            "model earns returns that nobody could have. Name the prices in the labeler's "
            "price_columns; if all are prices, name them all."
        )


# An estimator that fails on the time or the symbol.

# How NumPy, pandas, scikit-learn and the boosting libraries say that a column is no number.
_NOT_A_NUMBER = re.compile(
    r"DType.* could not be promoted|(could not|cannot) (convert|cast)|dtypes.* must be int"
    r"|float\(\) argument must be",
    re.IGNORECASE,
)


@contextmanager
def explaining_columns(X: Any, layout: Layout) -> Iterator[None]:
    """Say how to choose the features, if a fit to `X` fails on columns that are no numbers."""
    try:
        yield
    except (TypeError, ValueError) as error:
        if not (isinstance(X, pd.DataFrame) and _NOT_A_NUMBER.search(str(error))):
            raise
        types = dict(zip(column_names(X), X.dtypes, strict=True))
        others = [name for name, dtype in types.items() if not is_numeric_dtype(dtype)]
        if not others:
            raise
        times = {column.name for column in layout.time or ()}
        keys = [f"the time {name!r}" for name in others if name in times]
        keys += [f"the symbol {name!r}" for name in others if name == layout.symbol]
        also = f", {' and '.join(keys)} too" if keys else ""
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(
            f"The estimator gets every column of X{also}. It seems to have failed on those that "
            f"are no numbers: {listed(others)}. Choose its columns in a first step, as in "
            "make_pipeline(make_column_transformer(('passthrough', features)), estimator) with a "
            "list of names, or make features of the prices with TrailingReturns(). "
            f"Its own error was: {error}"
        ) from error


# A score that is better than the truth.

_SCORE_COST = 0.001  # of each leg, as `make_trading_scorer` charges by default


def _highest(leg: Any, frame: pd.DataFrame) -> float:
    """Return one leg's cost for the dearest asset. A column of costs counts by its mean."""
    if isinstance(leg, dict):
        return max((_highest(cost, frame) for cost in leg.values()), default=0.0)
    if not isinstance(leg, str):
        return leg
    columns = list(cost_columns(frame, column_names(frame), leg).values())
    means = frame.iloc[:, columns].apply(pd.to_numeric, errors="coerce").mean()
    return max(means.dropna(), default=0.0)


def warn_of_higher_costs(settings: Settings, frame: pd.DataFrame) -> None:
    """Warn if a model's own `score` of this table charges less than its labeler's settings do."""
    terms = settings.terms
    stake = terms.cash / (terms.places[-1] if terms.places else 1)
    buy, sell, exchange = (
        _highest(getattr(terms.epsilon, leg), frame)
        + _highest(getattr(terms.beta, leg), frame) / stake
        for leg in ("buy", "sell", "fx")
    )
    highest = max((buy + sell) / 2, exchange if terms.fx else 0.0)
    has_carry = terms.long_carry or (terms.allow_short and terms.short_carry)
    if has_carry or round(highest, 12) > _SCORE_COST:
        warn(
            "score charges 0.1 % for each purchase and sale, and nothing else. The labeler's "
            "costs are higher, so if those are the real ones, the score is better than the truth. "
            "Score with make_trading_scorer(epsilon, beta, carry=carry) at your real costs, and "
            "give that to a search as scoring."
        )
