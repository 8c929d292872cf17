"""Move labels between the market's cells and the caller's frames, in both directions."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.checks import listed, name_of, spelt_as, warn
from skoptlabel.engine.problem import LABEL
from skoptlabel.market.market import Market
from skoptlabel.solution.target import target_columns
from skoptlabel.tables.frames import describe_row, is_table, to_frame

# Match a user's labels and holdings to the assets of a market by name, never by position.


def assets_named(keys: Iterable[Any], assets: list[str], in_words: bool = True) -> list[str | None]:
    """Return the asset that each key means, as "USD", "label_USD" and 7203.0 do; None for no asset.

    With `in_words`, a name such as "USD signal" counts too.
    """
    known = set(assets)

    def asset_of(key: Any) -> str | None:
        is_whole = isinstance(key, float) and key.is_integer()
        for name in (name_of(key), name_of(int(key) if is_whole else key).removeprefix("label_")):
            if (spelt := spelt_as(name, known)) in known:
                return spelt
        if not (in_words and isinstance(key, str | tuple)):
            return None
        found = [a for a in assets if re.search(rf"(^|[\s_]){re.escape(a)}($|[\s_])", name)]
        return found[0] if len(found) == 1 else None

    return [asset_of(key) for key in keys]


def _from_positions(market: Market, positions: pd.DataFrame, parameter: str) -> pd.DataFrame:
    values = positions.to_numpy()
    if (
        market.n_trajectories > 1
        or not np.isin(values, (-1, 0, 1)).all()
        or (np.abs(values).sum(axis=1) > 1).any()
    ):
        raise ValueError(
            f"{parameter} has a column per holding, as positions and actions have, and does not "
            "say what each trajectory holds. Pass codes, as in Solution.labels."
        )
    return pd.DataFrame({"label": values @ arange64(1, values.shape[1] + 1)}, positions.index)


def match_columns(market: Market, frame: pd.DataFrame, parameter: str) -> pd.DataFrame:
    """Return the columns in the order of the market's, wherever their names say which they are."""
    columns, names = market.label_columns, list(map(name_of, frame.columns))
    if set(names) >= set(columns):
        return frame.iloc[:, [names.index(name) for name in columns]]
    if not market.terms.per_asset:
        held = market.holdings[1:]
        if len(held) > 1 and set(names) == set(held):
            positions = frame.iloc[:, [names.index(name) for name in held]]
            return _from_positions(market, positions, parameter)
        return frame
    if market.cells.in_long_rows or isinstance(frame.columns, pd.RangeIndex):
        return frame
    assets = market.table.assets
    meant = assets_named(frame.columns, assets)
    counts = Counter(meant)
    if all(counts[asset] == 1 for asset in assets):
        return frame.iloc[:, [meant.index(asset) for asset in assets]]
    if len(names) == len(assets):
        if any(one not in (None, asset) for one, asset in zip(meant, assets, strict=True)):
            raise ValueError(
                f"{parameter} has the columns {listed(names)}, but X has the assets "
                f"{listed(assets)}. Name a column for each asset, or pass an array to match them "
                "by position."
            )
        if len(names) > 1 or names[0].startswith("label_"):
            warn(
                f"The columns {listed(names)} of {parameter} are matched to the assets "
                f"{listed(assets)} by position. Name them after the assets to be sure."
            )
    return frame


# Labels that a user or a model gives, checked and laid out as the search would.

#: The key in a frame's `attrs` that marks it as actions.
ACTIONS = "skoptlabel_actions"


def _aligned(market: Market, labels: Any) -> np.ndarray:
    """Return a user's labels as (rows of the results, label columns)."""
    index, columns = market.cells.index, market.label_columns
    if is_table(labels):
        frame = match_columns(market, to_frame(labels), "labels")
        by_position = frame.index.equals(index) or frame.index.equals(pd.RangeIndex(len(index)))
        same_rows = index.is_unique and frame.index.is_unique and index.isin(frame.index).all()
        if same_rows and len(frame) == len(index):
            as_given, frame = frame, frame.reindex(index)
            if by_position and not frame.set_axis(as_given.index).equals(as_given):
                warn(
                    "labels has the index 0, 1, 2 and so on, while X has the same numbers in "
                    "another order, as after sort_values. They are matched by these numbers, which "
                    "gives other labels than their positions do. Pass labels.to_numpy() to match "
                    "them by position, or labels.loc[X.index] to keep this."
                )
        elif not by_position and len(frame) == len(index):
            raise ValueError(
                "labels and X have different indexes. Give labels the index of X, "
                "or pass an array to match them by position."
            )
        labels = frame.to_numpy()
    values = np.asarray(labels)
    values = values[:, np.newaxis] if values.ndim == 1 else values
    if values.shape != (len(index), len(columns)):
        raise ValueError(
            f"labels must have a row for each of X's {len(index)} and the {len(columns)} column(s) "
            f"{listed(columns)}, as set by Q and per_asset; got the shape {values.shape}."
        )
    return values


def read_labels(market: Market, labels: Any) -> np.ndarray:
    """Return the labels as (columns, rows), on the rows of their orders."""
    index = market.cells.index
    values = _aligned(market, labels)
    codes = market.problem_of(0).holdings["code"]
    known = pd.DataFrame(values).isin(codes.tolist()).to_numpy()
    if not known.all():
        row, column = np.argwhere(~known)[0]
        shorts = "" if market.terms.allow_short else " (and negative ones with allow_short=True)"
        raise ValueError(
            f"labels holds {listed([values[row, column]])} at {describe_row(index, row)}, which is "
            f"not the code of a holding. The codes are {listed(codes)}{shorts}. "
            "Pass labels or positions, not actions or names."
        )
    orders = market.cells.from_caller(values.astype(LABEL))
    return orders if market.outside is None else orders * ~market.outside


def warn_of_actions(market: Market, labels: Any, codes: np.ndarray) -> None:
    """Warn if the labels look like actions, whose running sum stays between -1 and 1."""
    n_trades, marked = np.count_nonzero(codes), ACTIONS in getattr(labels, "attrs", ())
    if (
        n_trades >= (1 if marked else 8)
        and all(np.abs(part.cumsum()).max() <= 1 for part in market.cells.split(codes))
        and (marked or codes.min() < 0)
    ):
        warn(
            "labels looks like actions, which mark only the trades: each holding would be left "
            "after one row. Pass labels or positions."
        )


# Labels as frames in the caller's rows.


def output_columns(market: Market, output: str) -> list[str]:
    """Return the columns of one of the labeler's outputs."""
    if output == "advantage":
        return market.slot_columns(1).tolist()
    if output == "target":
        return target_columns(market.slot_columns(1).tolist())
    return (
        market.label_columns if output in ("holding", "name") else market.position_columns(output)
    )


def output_frame(market: Market, labels: np.ndarray, output: str) -> pd.DataFrame:
    """Return codes, names, positions or actions. The frame may share memory with `labels`."""
    columns = output_columns(market, output)
    if output == "holding":
        return market.cells.to_frame(labels, columns)
    if output == "name":
        slots = market.cells.join(
            market.slots(market.codes_of(i, codes))
            for i, codes in enumerate(market.cells.split(labels))
        )
        frame, dtype = market.cells.to_frame(slots, columns), pd.CategoricalDtype(market.slot_names)
        names = {c: pd.Categorical.from_codes(frame[c].to_numpy(), dtype=dtype) for c in columns}
        return pd.DataFrame(names, index=frame.index)
    positions = market.positions(labels)
    if output == "position":
        return market.cells.to_frame(positions, columns)
    before = np.roll(positions, 1, axis=1)
    before[:, market.schedule.firsts] = 0
    actions = market.cells.to_frame(positions - before, columns)
    actions.attrs[ACTIONS] = True
    return actions
