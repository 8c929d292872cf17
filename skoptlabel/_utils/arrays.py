"""Small operations on arrays."""

import numpy as np
import pandas as pd


def last_known(quotes: np.ndarray) -> np.ndarray:
    """Fill each gap with the quote before it. Rows before the first quote stay NaN."""
    if not np.isnan(quotes).any():
        return quotes
    return pd.DataFrame(quotes).ffill().to_numpy().reshape(quotes.shape)


def unsort(values: np.ndarray, order: np.ndarray | slice) -> np.ndarray:
    """Undo ``values = original[order]``."""
    original = np.empty_like(values)
    original[order] = values
    return original
