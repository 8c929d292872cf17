"""Redraw the pictures in this folder: ``python docs/images/draw.py``."""

import doctest
from itertools import chain
from pathlib import Path

import matplotlib.pyplot as plt

from skoptlabel import OptimalTradeLabeler

#: The pictures that the examples of each page draw, in their order.
OF_PAGES = {
    "sweeps.md": ["look-ahead", "advantage"],
    "tutorial.md": ["labels", "costs", "policy", "edge", "panel"],
    "triple-barrier.md": ["compare"],
}


def main() -> None:
    folder, names = Path(__file__).parent, {}
    for page in OF_PAGES:
        text = (folder.parent / page).read_text("utf-8")
        for example in doctest.DocTestParser().get_examples(text):
            exec(example.source, names)
    for name, number in zip(chain(*OF_PAGES.values()), plt.get_fignums(), strict=True):
        plt.figure(number).savefig(folder / f"{name}.png", dpi=80)

    figure, axes = plt.subplots(2, sharex=True, figsize=(10, 5), layout="constrained")
    for ax, carry in zip(axes, (0, 0.001), strict=True):
        labeler = OptimalTradeLabeler(epsilon=0.005, allow_short=True, carry=carry)
        labeler.solve(names["prices"]).plot(ax)
        ax.set_ylabel(f"USD, carry={carry}")
    figure.savefig(folder / "carry.png", dpi=80)


if __name__ == "__main__":
    main()
