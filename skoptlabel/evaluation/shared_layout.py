"""A walk forward finds the keys of its table once, and hands them to every fold."""

from dataclasses import replace
from typing import Any

import pandas as pd

from skoptlabel._utils.checks import listed, warn
from skoptlabel.evaluation.traded_market import Inner
from skoptlabel.labeler import OptimalTradeLabeler
from skoptlabel.market.settings import check_settings
from skoptlabel.tables.frames import is_table, to_frame
from skoptlabel.tables.layout import with_layout
from skoptlabel.tables.load import keys_of
from skoptlabel.tables.request import Request
from skoptlabel.tables.row_keys import RowKeys
from skoptlabel.task import request_of


def _request_of(model: Any, cv: Any) -> Request:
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
        request = request_of(check_settings(labeler.get_params(deep=False)))
    except (ValueError, TypeError):  # a search may yet complete them, and `fit` checks them
        request = Request(time_column=labeler.time_column, symbol_column=labeler.symbol_column)
    if request.time_column is None:
        request = replace(request, time_column=getattr(cv, "time_column", None))
    return replace(request, one_symbol_is_long=False, keys_may_be_absent=True)


def with_keys(model: Any, X: Any, cv: Any) -> tuple[Any, RowKeys]:
    """`X` as a frame that carries its layout, or as an array; and the keys of its rows."""
    frame: pd.DataFrame = to_frame(X)
    found = keys_of(frame, _request_of(model, cv))
    keys = found.keys.by_row(len(frame))
    if not is_table(X):
        return frame.to_numpy(), keys
    if found.refusal:  # a step may mend the table; if none does, each fold refuses it
        return frame, keys
    found.voice_doubts()
    return with_layout(frame, found.layout._replace(newest_first=False)), keys


def warn_of_other_prices(inners: list[Inner | None]) -> None:
    """Warn if the folds took different price columns, as when an adjusted close starts late."""
    models = [inner.model for inner in inners if inner is not None]
    for model in models:
        first, last = model._fitted_layout(), models[-1]._fitted_layout()
        ours, theirs = ([quote.column for quote in one.prices or ()] for one in (first, last))
        is_same_table = (first.columns, first.named_prices) == (last.columns, last.named_prices)
        if is_same_table and ours != theirs:
            warn(
                f"An early fold learnt from the prices in {listed(ours)}, and the last from those "
                f"in {listed(theirs)}, which the account uses throughout. Name the prices in the "
                "labeler's price_columns."
            )
            return
