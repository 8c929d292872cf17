"""Match a user's labels and holdings to the assets of a market by name, never by position."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.checks import listed, warn
from skoptlabel._utils.naming import name_of, spelt_as
from skoptlabel.market.market import Market


def assets_named(keys: Iterable[Any], assets: list[str], in_words: bool = True) -> list[str | None]:
    """The asset that each key means, as "USD", "label_USD" and 7203.0 do; None for no asset.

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
    """The columns in the order of the market's, wherever their names say which they are."""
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
