"""Hand the keys of a table to the estimators and splitters that will read its rows.

A walk forward hands them to its model, so that all folds agree. A model hands them to each
`TrailingReturns` and `TimeSplit` in its estimator, so that these agree with the labeler. They are
set on a clone, and survive the further clones that a search or a ColumnTransformer makes.
"""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from skoptlabel._utils.nested import parts_of
from skoptlabel.tables.frames import is_table
from skoptlabel.tables.layout import Layout
from skoptlabel.tables.options import ReadOptions


class HandedKeys(NamedTuple):
    """The layout of a table whose rows are oldest first, and what a model knows beyond that."""

    layout: Layout
    not_prices: Sequence[str] = ()  # the columns of costs and of the universe
    # The bid and the ask column that the labeler names, by asset; by "" where one pair serves all.
    quotes: Mapping[str, Sequence[str]] = MappingProxyType({})
    n_symbols: int = 0  # of a model's long rows; 0 for any other table
    is_reshaped: bool = False  # a model stacked or pivoted it, so the user's key columns are gone
    array_columns: Sequence[str] | None = None  # their names, should the rows come as an array


class TakesKeys:
    """The base of all that can be handed keys."""

    _handed_keys: dict[str, Any] | None = None  # plain values, as they may be stored

    def _get_keys(self) -> HandedKeys | None:
        if (values := self._handed_keys) is None:
            return None
        return HandedKeys(**values)._replace(layout=Layout.from_text(values["layout"]))

    def _with_handed_layout(self, X: Any, options: ReadOptions) -> ReadOptions:
        """Add the handed layout; not for an array, whose columns a step may have moved."""
        keys = self._get_keys()
        if keys is None or not is_table(X):
            return options
        return options._replace(known_layout=keys.layout, keys_are_optional=keys.is_reshaped)


class EstimatorTakesKeys(TakesKeys):
    """`clone` copies a splitter whole, but of an estimator only the parameters."""

    def __sklearn_clone__(self) -> Any:
        twin = super().__sklearn_clone__()  # type: ignore[misc]
        if self._handed_keys is not None:
            twin._handed_keys = self._handed_keys
        return twin


def hand_keys(estimator: Any, keys: HandedKeys | None) -> None:
    """Set the keys on every part of an estimator that takes them. None takes them back."""
    for part in parts_of(estimator):
        if not isinstance(part, TakesKeys):
            continue
        if keys is None:
            vars(part).pop("_handed_keys", None)
        else:
            layout = keys.layout._replace(newest_first=False).to_text()
            part._handed_keys = keys._asdict() | {"layout": layout, "quotes": dict(keys.quotes)}
