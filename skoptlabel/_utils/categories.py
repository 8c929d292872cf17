"""The categories of warnings that users can filter."""


class LeakageWarning(UserWarning):
    """A model seems to know the future, so its score is better than the truth."""


class SuspectPricesWarning(UserWarning):
    """Something in the prices looks like an error in the data, on which hindsight would pounce."""
