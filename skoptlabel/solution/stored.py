"""What a pickled `Solution` holds: its input and its labels. All else is computed again."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel.engine.problem import Limits
from skoptlabel.market.building import build_market
from skoptlabel.market.market import Market
from skoptlabel.market.rows import OwnRows
from skoptlabel.market.table import PriceTable


def state_of(market: Market, labels: np.ndarray, limits: Limits | None) -> dict[str, Any]:
    """The state to store."""
    table = replace(market.table)  # without what it has cached
    return {"table": table, "terms": market.terms, "labels": labels, "limits": limits}


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """That format holds the whole market, and a long table under `per_asset` as a wide one."""
    market, labels = state["_market"], state["_labels"]
    known = {field.name for field in fields(PriceTable)}
    table = PriceTable(**{k: v for k, v in vars(market.table).items() if k in known})
    cells = table.rows.cells
    if cells is not None and market.terms.per_asset:
        ranks = pd.Series(cells.rows).groupby(cells.assets).rank().to_numpy(np.int64) - 1
        own = OwnRows.of_cells(cells, ranks, *table.prices.shape)
        assets = np.repeat(np.arange(len(labels)), np.diff(own.starts))
        prices, labels = table.prices[own.clock, assets], labels[assets, own.clock][np.newaxis]
        table = replace(table, prices=prices[:, np.newaxis], rows=replace(table.rows, own=own))
    return {"table": table, "terms": market.terms, "labels": labels, "limits": state["_limits"]}


def restore(state: dict[str, Any]) -> tuple[Market, np.ndarray, Limits | None]:
    """The market, the labels and the limits of a stored state, of any format."""
    state = _from_format_1(state) if "_market" in state else state
    market = build_market(state["table"], state["terms"], len(state["labels"]))
    return market, state["labels"], state["limits"]
