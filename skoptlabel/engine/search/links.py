"""The record of a search, from which the best path is read back.

A path is known by its *origin*: ``row * n_slots + slot`` of its last trade. Every trade passes
through cash, so it is enough to note whose sale brought the most cash at each row, for each layer
and currency: ``links[row, layer, currency, rank]`` is that path's origin. The record does not
grow with the number of assets.
"""

import numpy as np

from skoptlabel.engine.jit import helper, kernel


def root(n_slots: int) -> int:
    """The origin of the path that has never traded: row -1, slot 0."""
    return -n_slots


@helper
def rank_for(links: np.ndarray, row: int, layer: int, currency: int, slot: int, n: int) -> int:
    """Which sale paid for entering `slot`: the best, or the runner-up if the best was itself."""
    return 1 if links.shape[3] == 2 and links[row, layer, currency, 0] % n == slot else 0


@kernel
def walk_back(
    links: np.ndarray, holdings: np.ndarray, origin: int, capped: bool, labels: np.ndarray
) -> None:
    """Write the labels of the path with this origin."""
    n_slots = len(holdings)
    layer = links.shape[1] - 1
    end = len(labels)
    while True:
        row, slot = divmod(origin, n_slots)
        for t in range(max(row, 0), end):
            labels[t] = holdings[slot].code
        if row < 0:
            return
        currency = holdings[slot].currency
        origin = links[row, layer, currency, rank_for(links, row, layer, currency, slot, n_slots)]
        end = row
        if capped:
            layer -= 1
