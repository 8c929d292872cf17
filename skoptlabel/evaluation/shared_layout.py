"""A walk forward finds the keys of its table once, and hands them to every fold."""

from typing import Any

import pandas as pd

from skoptlabel._base import reader_of
from skoptlabel._utils.checks import listed, warn
from skoptlabel.evaluation.traded_market import Inner
from skoptlabel.labeler import OptimalTradeLabeler
from skoptlabel.market.settings import check_settings
from skoptlabel.tables.frames import is_table, to_frame
from skoptlabel.tables.layout import Layout
from skoptlabel.tables.load import keys_of
from skoptlabel.tables.options import ReadOptions, Shape
from skoptlabel.tables.row_keys import RowKeys
from skoptlabel.task import options_of


def _key_options(model: Any, cv: Any) -> ReadOptions:
    """The time and symbol columns that the model's labeler names, or else the splitter does."""
    parameters = model.get_params() if hasattr(model, "get_params") else {}
    labeler = next(
        (
            value
            for name, value in parameters.items()
            if name.rpartition("__")[2] == "labeler" and isinstance(value, OptimalTradeLabeler)
        ),
        OptimalTradeLabeler(),
    )
    try:
        options = options_of(check_settings(labeler.get_params(deep=False)))
    except (ValueError, TypeError):  # a search may yet complete them, and `fit` checks them
        options = ReadOptions(time_column=labeler.time_column, symbol_column=labeler.symbol_column)
    if options.time_column is None:
        options = options._replace(time_column=getattr(cv, "time_column", None))
    return options._replace(keys_are_optional=True, shape=Shape.PORTFOLIO)


def find_shared_keys(model: Any, X: Any, cv: Any) -> tuple[Any, RowKeys, Layout | None]:
    """`X` as a frame or an array, the keys of its rows, and the layout to hand to the folds."""
    frame: pd.DataFrame = to_frame(X)
    found = keys_of(frame, _key_options(model, cv))
    keys = found.keys.by_row(len(frame))
    if not is_table(X):
        return frame.to_numpy(), keys, None
    if found.refusal:  # a step may mend the table; if none does, each fold refuses it
        return frame, keys, None
    found.voice_doubts()
    return frame, keys, found.layout._replace(newest_first=False)


def warn_of_other_prices(inners: list[Inner | None]) -> None:
    """Warn if the folds took different price columns, as when an adjusted close starts late."""
    models = [inner.model for inner in inners if inner is not None]
    for model in models:
        first, last = reader_of(model).layout, reader_of(models[-1]).layout
        ours, theirs = ([quote.column for quote in one.prices or ()] for one in (first, last))
        is_same_table = (first.columns, first.named_prices) == (last.columns, last.named_prices)
        if is_same_table and ours != theirs:
            warn(
                f"An early fold learnt from the prices in {listed(ours)}, and the last from those "
                f"in {listed(theirs)}, which the account uses throughout. Name the prices in the "
                "labeler's price_columns."
            )
            return
