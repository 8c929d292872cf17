"""Real prices to try things on."""

from importlib.resources import files

import pandas as pd

__all__ = ["load_currency_prices"]


def load_currency_prices() -> pd.DataFrame:
    """Load the daily euro price of ten currencies, 2010 to 2024.

    Source: the European Central Bank's euro foreign exchange reference rates, which it publishes
    free of charge. The ECB quotes units of each currency per euro. These rates are **inverted**,
    to euros per unit, so that each column is the price of an asset. For the labeler's ``fx``, take
    ``1 / prices``.

    Returns
    -------
    DataFrame
        A row per business day, oldest first, and a column per currency.

    Examples
    --------
    >>> from skoptlabel.datasets import load_currency_prices
    >>> prices = load_currency_prices()
    >>> list(prices.columns)
    ['USD', 'JPY', 'GBP', 'CHF', 'AUD', 'CAD', 'NOK', 'SEK', 'PLN', 'ZAR']
    """
    with files(__name__).joinpath("ecb_reference_rates.csv.gz").open("rb") as file:
        return 1 / pd.read_csv(file, compression="gzip", index_col="Date", parse_dates=True)
