"""The categories of warnings that users can filter."""

from skoptlabel._utils.public import public


@public
class LeakageWarning(UserWarning):
    """A model seems to know the future, so its score is better than the truth."""


@public
class SuspectPricesWarning(UserWarning):
    """Something in the prices looks like an error in the data, on which hindsight would pounce."""
