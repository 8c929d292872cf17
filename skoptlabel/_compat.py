"""Open what earlier releases stored, by converting it to the format of today.

Every stored state holds the number of its format. To change what is stored, raise `FORMAT`, and add
a function to `_UPGRADES` that brings the previous format up to the new one. A new parameter needs
neither: it gets its default.

`skoptlabel --help` imports this module, so it imports pandas and the like only where it uses them.
"""

import inspect
import json
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, NamedTuple

from skoptlabel._utils.arrays import arange64

FORMAT = 6

State = dict[str, Any]


class Versioned:
    """The base of all that users can store."""

    def __getstate__(self) -> State:
        return stamped(super().__getstate__())

    def __setstate__(self, state: State) -> None:
        vars(self).update(upgrade(type(self), state))


def stamped(state: Any) -> State:
    """Return a copy of a state, with the number of today's format."""
    return {**(state or {}), "_format": FORMAT}


def upgrade(kind: type, state: State) -> State:
    """Return the state that today's version would have stored for this object of the
    class `kind`.
    """
    state = dict(state)
    # Formats 1 to 4 have no number. Their upgrades each leave a state of a later format as it is.
    number = state.pop("_format", 1)
    if number > FORMAT:
        raise ValueError(
            f"This {kind.__name__} was stored in format {number} by a later version of skoptlabel, "
            f"and this version opens formats up to {FORMAT}. Upgrade skoptlabel."
        )
    for step in _UPGRADES[number - 1 :]:
        state = step(kind, state)
    parameters = inspect.signature(kind).parameters.items()
    return {name: p.default for name, p in parameters if p.default is not p.empty} | state


def _is_a(kind: type, name: str) -> bool:
    return any(base.__name__ == name for base in kind.__mro__)


def _is_fitted_model(kind: type, state: State) -> bool:
    return _is_a(kind, "TradingModel") and "labeler_" in state


def _from_format_1(kind: type, state: State) -> State:
    """e81646e: estimators hold a `Seen`, an Index and `Output`s; a Solution holds its market."""
    if "_market" in state:
        return _solution_from_format_1(state)
    if (seen := state.pop("_seen", None)) is not None:
        state["_assets"], state["_is_long"] = seen.assets, bool(seen.symbols)
        state["_sources"] = [] if seen.symbols else seen.assets
    if (columns := state.pop("_columns_in", None)) is not None:
        state["_columns"], state["_column_levels"] = columns.tolist(), list(columns.names)
    if _is_a(kind, "OptimalTradeClassifier"):
        state.pop("_outputs", None)
    return state


def _solution_from_format_1(state: State) -> State:
    """Convert a Solution. Format 1 also holds a long table under `per_asset` as a wide one."""
    from dataclasses import replace

    import numpy as np
    import pandas as pd

    from skoptlabel.market.rows import OwnRows

    market, labels = state["_market"], state["_labels"]
    names = ("prices", "rates", "assets", "rows", "timed", "names", "sources", "unused")
    table = {name: getattr(market.table, name) for name in names}
    prices, cells = table["prices"], table["rows"].cells
    if cells is not None and market.terms.per_asset:
        ranks = pd.Series(cells.rows).groupby(cells.assets).rank().to_numpy(np.int64) - 1
        own = OwnRows.of_cells(cells, ranks, *prices.shape)
        assets = own.repeat(arange64(len(labels)))
        labels = labels[assets, own.clock][np.newaxis]
        table["prices"] = prices[own.clock, assets][:, np.newaxis]
        table["rows"] = replace(table["rows"], own=own)
    return {"table": table, "terms": market.terms, "labels": labels, "limits": state["_limits"]}


def _from_format_2(kind: type, state: State) -> State:
    """6c736d6: a Solution holds private records, and a policy's targets are not scaled."""
    if _is_a(kind, "Solution") and not isinstance(state["table"], dict):
        state["table"] = dict(vars(state["table"]))
        state["table"].pop("known_rates", None)  # a cached property
    if _is_fitted_model(kind, state):
        state = {"_has_ticks": False, "_sees_rates": False, "_cash_by_currency": []} | state
    if "scale_" in state:
        state = {"_means": 0.0, "_spreads": 1.0, "reliability_": float("nan")} | state
    return state


def _from_format_3(kind: type, state: State) -> State:
    """708839c: of its layout, an estimator keeps only the symbol, so it infers the rest anew."""
    if _is_a(kind, "Solution"):
        state["table"].pop("symbol_column", None)
        rows = state["table"]["rows"]
        if isinstance(rows, dict) and rows["own"] and "places" in rows["own"]:
            rows["own"]["positions"] = rows["own"].pop("places")
    if "_assets" in state and "_layout" not in state:
        keys = {"symbol": state.pop("_symbol_column", None), "is_long": state["_is_long"]}
        unknown: State = {"time": None, "prices": None, "rates": [], "key_types": []}
        state["_layout"] = json.dumps(keys | unknown)
    return state


def _from_format_4(kind: type, state: State) -> State:
    """1c73adb: the fields of the reader are attributes of the estimator, and names differ."""
    if _is_a(kind, "Solution"):
        state["table"]["single_symbol"] = state["table"].pop("lone", None)
    if _is_a(kind, "OptimalTradeClassifier") and _is_fitted_model(kind, state):
        state["_compared_holdings"] = state.pop("_lessons", None)
    if "_assets" not in state:
        return state

    layout = json.loads(state.pop("_layout"))
    layout["single_symbol_column"] = layout.pop("lone", None)
    layout.pop("is_reshaped", None)
    del state["_is_long"]  # the layout has it too
    if _is_a(kind, "TrailingReturns"):
        new_symbols = "accepted"
        hints = state.pop("_hints", {})
        keys = {layout["symbol"], *(name for name, *_ in layout["time"] or ())}
        state["_handed_columns"] = {
            "not_prices": hints.get("aside", []),
            "bid_ask": hints.get("bid_ask"),
            # Only inside a model that reshaped its table could it be fitted without a named key.
            "keys_are_optional": any(
                key is not None and str(key) not in keys
                for key in (state.get("time_column"), state.get("symbol_column"))
            ),
        }
    elif _is_fitted_model(kind, state):
        new_symbols = "accepted" if state["labeler_"].per_asset else "ignored"
    else:
        new_symbols = "refused"
    state["_reader"] = {
        "layout": json.dumps(layout),
        "assets": state.pop("_assets"),
        "price_columns": list(state.pop("_sources")),
        "single_symbol": state.pop("_lone", None),
        "new_symbols": new_symbols,
        "is_pooled": state.pop("_pools", False),
    }
    return {"_as_array": False} | state


def _from_format_5(kind: type, state: State) -> State:
    """55b7e2c: a classifier does not keep what it chose. Its margin and label cost are unknown."""
    if not (_is_a(kind, "OptimalTradeClassifier") and _is_fitted_model(kind, state)):
        return state
    target = state.get("target", "labels")
    chosen = {"target_": target}
    if "_scales" in state:  # it was fitted with margin="auto"
        unknown = float("nan")
        chosen |= {"margin_": unknown, "label_cost_": unknown if target == "advantage" else None}
    return chosen | state


_UPGRADES = (_from_format_1, _from_format_2, _from_format_3, _from_format_4, _from_format_5)


class Seen(NamedTuple):
    """The assets of an estimator, in format 1."""

    assets: list[str]
    symbols: Sequence[str]  # the same where the table was long, else empty


class Output(NamedTuple):
    """The estimator of one label column, in format 1."""

    estimator: Any
    classes: Any


#: The modules that the pickles of formats 1 and 2 name, and where their classes are now.
MOVED = {
    "skoptlabel._fitted": "skoptlabel._compat",
    "skoptlabel.learning.outputs": "skoptlabel._compat",
    "skoptlabel.learning.scorer": "skoptlabel.evaluation.scorer",
    "skoptlabel.learning.splitting": "skoptlabel.evaluation.time_split",
    "skoptlabel.sweeps": "skoptlabel.sweeping",
    "skoptlabel.sweeps.result": "skoptlabel.sweeping",
}
_OLD_NAMES = {"TradingScorer": "_TradingScorer"}


class _Forwarder:
    """An import hook that gives an old module the names of its successor, when it is asked for."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        if name not in MOVED:
            return None
        # As a package, since an old folder may have become a file.
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for name, value in vars(import_module(MOVED[module.__name__])).items():
            if not name.startswith("__"):
                setattr(module, _OLD_NAMES.get(name, name), value)


def forward_moved_modules() -> None:
    """Let the old names be imported."""
    sys.meta_path.append(_Forwarder())
