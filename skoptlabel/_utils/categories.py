"""The categories of warnings that users can filter."""

from skoptlabel._utils.public import public


@public
class LeakageWarning(UserWarning):
    """A model seems to know the future, so its score is better than the truth.

    See Also
    --------
    make_trading_scorer : Score a model by what its predictions earn.
    walk_forward : Judge a model by one out-of-sample account.
    """


@public
class SuspectPricesWarning(UserWarning):
    """Something in the prices looks like an error in the data, which the labels would exploit.

    See Also
    --------
    read_prices : Checks the prices of a file.
    OptimalTradeLabeler : Checks the prices of a table.
    """
