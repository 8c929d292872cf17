"""Redraw the pictures in this folder: ``python docs/images/draw.py``."""

import doctest
from pathlib import Path

import matplotlib.pyplot as plt

from skoptlabel import OptimalTradeLabeler

OF_THE_TUTORIAL = ("labels", "costs", "policy", "panel")


def main() -> None:
    folder, names = Path(__file__).parent, {}
    for example in doctest.DocTestParser().get_examples(
        (folder / "../tutorial.md").read_text("utf-8")
    ):
        exec(example.source, names)
    for name, number in zip(OF_THE_TUTORIAL, plt.get_fignums(), strict=True):
        plt.figure(number).savefig(folder / f"{name}.png", dpi=80)

    figure, axes = plt.subplots(2, sharex=True, figsize=(10, 5), layout="constrained")
    for ax, carry in zip(axes, (0, 0.001), strict=True):
        labeler = OptimalTradeLabeler(epsilon=0.005, allow_short=True, carry=carry)
        labeler.solve(names["prices"]).plot(ax)
        ax.set_ylabel(f"USD, carry={carry}")
    figure.savefig(folder / "carry.png", dpi=80)


if __name__ == "__main__":
    main()
