"""Labels as frames in the caller's rows."""

import numpy as np
import pandas as pd

from skoptlabel.market.market import Market
from skoptlabel.solution.given_labels import ACTIONS
from skoptlabel.solution.target import target_columns


def output_columns(market: Market, output: str) -> list[str]:
    """The columns of one of the labeler's outputs."""
    if output == "advantage":
        return market.slot_columns(1).tolist()
    if output == "target":
        return target_columns(market.slot_columns(1).tolist())
    return (
        market.label_columns if output in ("holding", "name") else market.position_columns(output)
    )


def output_frame(market: Market, labels: np.ndarray, output: str) -> pd.DataFrame:
    """Codes, names, positions or actions. The frame may share memory with `labels`."""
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
