"""What a pickled `Solution` holds: its input and its labels. All else is computed again."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from skoptlabel.engine.problem import Limits
from skoptlabel.market.building import build_market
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
    return {
        k: _RECORDS[k](**_as_records(v)) if k in _RECORDS and isinstance(v, dict) else v
        for k, v in state.items()
    }


def state_of(market: Market, labels: np.ndarray, limits: Limits | None) -> dict[str, Any]:
    """The state to store."""
    table = replace(market.table, layout=None)
    state = {"table": table, "terms": market.terms, "labels": labels, "limits": limits}
    if market.cells.lanes is not None:
        state["lanes"] = market.cells.lanes
    return _as_dicts(state)


def restore(state: dict[str, Any]) -> tuple[Market, np.ndarray, Limits | None]:
    """The market, the labels and the limits of a stored state."""
    state = _as_records(state)
    market = build_market(state["table"], state["terms"], len(state["labels"]), state.get("lanes"))
    return market, state["labels"], state["limits"]
