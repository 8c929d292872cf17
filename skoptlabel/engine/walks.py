"""Walk forward from a holding, deciding each row by what is predicted at it and by nothing later.

The labels arrive marked: a row is FREE to be decided, or lies in the history, where it has the code
that was held or else KEEP.
"""

import numpy as np

from skoptlabel.engine.jit import kernel
from skoptlabel.engine.problem import LABEL

FREE = int(np.iinfo(LABEL).min)
KEEP = FREE + 1


@kernel
def hold_on(
    probabilities: np.ndarray,
    classes: np.ndarray,
    margin: float,
    after_break: np.ndarray,
    held: int,
    labels: np.ndarray,
) -> None:
    """Leave a holding only for a class whose probability is higher by more than `margin`."""
    for row in range(len(labels)):
        held = 0 if after_break[row] else held
        if labels[row] == FREE:
            best, own = 0, 0.0
            for i in range(len(classes)):
                best = i if probabilities[i, row] > probabilities[best, row] else best
                own = probabilities[i, row] if classes[i] == held else own
            held = classes[best] if probabilities[best, row] - own > margin else held
        elif labels[row] != KEEP:
            held = labels[row]
        labels[row] = held
