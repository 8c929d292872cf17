"""Put new columns beside those of a frame."""

from typing import Any

import pandas as pd

from skoptlabel._utils.checks import listed


def names_in(frame: pd.DataFrame) -> set[Any]:
    """Return the names that a new column of this frame cannot have."""
    return {*frame.columns.get_level_values(0), *frame.index.names}


def check_names_are_free(taken: set[Any], new_names: list[str]) -> None:
    """Refuse a new column whose name the table has already."""
    if clashes := [name for name in new_names if name in taken]:
        raise ValueError(
            f"X already has {listed(clashes)}, which the labeler's output would add. Drop or "
            "rename that in X, or choose another output."
        )


def beside(frame: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """The frame with the new columns after its own. Rows are matched by position.

    Where its columns have several levels, each new name goes in the first and "" in the others.
    """
    names = new.columns
    if (n_levels := frame.columns.nlevels) > 1:
        names = pd.MultiIndex.from_arrays([names, *[[""] * len(names)] * (n_levels - 1)])
    new = new.set_axis(frame.index).set_axis(names.set_names(frame.columns.names), axis=1)
    joined = pd.concat([frame, new], axis=1)
    joined.attrs = frame.attrs
    return joined
