"""What a pickled `Solution` holds: its input and its labels. All else is computed again."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel.engine.problem import Limits
from skoptlabel.market.building import build_market
from skoptlabel.market.capped import LaneMarket
from skoptlabel.market.lanes import Lanes
from skoptlabel.market.market import Market, Terms
from skoptlabel.market.rows import Cells, OwnRows, Rows
from skoptlabel.market.table import PriceTable

# The private records in a state, by the key under which each stands. They are stored as dicts.
_RECORDS: dict[str, Any] = {
    "table": PriceTable,
    "rows": Rows,
    "cells": Cells,
    "own": OwnRows,
    "terms": Terms,
    "limits": Limits,
    "lanes": Lanes,
}


def _as_dicts(state: dict[str, Any]) -> dict[str, Any]:
    def plain(record: Any) -> dict[str, Any]:
        names = getattr(record, "_fields", None) or [field.name for field in fields(record)]
        return _as_dicts({name: getattr(record, name) for name in names})

    return {k: plain(v) if type(v) is _RECORDS.get(k) else v for k, v in state.items()}


def _as_records(state: dict[str, Any]) -> dict[str, Any]:
    """Format 2 holds the records themselves, which pass as they are."""
    return {
        k: _RECORDS[k](**_as_records(v)) if k in _RECORDS and isinstance(v, dict) else v
        for k, v in state.items()
    }


def state_of(market: Market, labels: np.ndarray, limits: Limits | None) -> dict[str, Any]:
    """The state to store."""
    table = replace(market.table, layout=None)
    state = {"table": table, "terms": market.terms, "labels": labels, "limits": limits}
    if isinstance(market, LaneMarket):
        state["lanes"] = market.lanes
    return _as_dicts(state)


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
    if isinstance(state.get("table"), dict):
        state["table"].pop("symbol_column", None)  # of format 3
        if (own := state["table"]["rows"]["own"]) and "places" in own:
            own["positions"] = own.pop("places")
    state = _from_format_1(state) if "_market" in state else _as_records(state)
    market = build_market(state["table"], state["terms"], len(state["labels"]), state.get("lanes"))
    return market, state["labels"], state["limits"]
