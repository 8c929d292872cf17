"""Redraw the pictures in this folder: ``python docs/images/draw.py``."""

from pathlib import Path

import matplotlib.pyplot as plt

from skoptlabel import OptimalTradeLabeler
from skoptlabel.datasets import load_currency_prices


def main() -> None:
    folder, prices = Path(__file__).parent, load_currency_prices().loc["2022":"2023", ["USD"]]

    axes = OptimalTradeLabeler(epsilon=0.005, base_currency="EUR").solve(prices).plot()
    axes[0].figure.savefig(folder / "labels.png", dpi=90)

    figure, axes = plt.subplots(2, sharex=True, figsize=(10, 5), layout="constrained")
    for ax, carry in zip(axes, (0, 0.001), strict=True):
        OptimalTradeLabeler(epsilon=0.005, allow_short=True, carry=carry).solve(prices).plot(ax)
        ax.set_ylabel(f"USD, carry={carry}")
    figure.savefig(folder / "carry.png", dpi=90)


if __name__ == "__main__":
    main()
