"""The base of the estimators that read a table of prices."""

from typing import Any

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skoptlabel._compat import Versioned
from skoptlabel.tables.frames import is_table, to_frame
from skoptlabel.tables.load import TableReader


class PriceEstimator(Versioned, BaseEstimator):
    """Remembers the columns of its training table, and keeps a reader for later ones.

    It stores plain values only, so that any tool can store it and any later version can open it.
    """

    _reader: TableReader

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return state | {"_reader": self._reader.to_dict()} if "_reader" in state else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if stored_reader := vars(self).get("_reader"):
            self._reader = TableReader.from_dict(stored_reader)

    def _learn_columns(self, X: Any) -> pd.DataFrame:
        """Return `X` as a frame, after setting ``n_features_in_`` and ``feature_names_in_``."""
        frame = to_frame(X)
        validate_data(self, frame if is_table(X) else frame.to_numpy(), skip_check_array=True)
        self._columns, self._column_levels = frame.columns.tolist(), list(frame.columns.names)
        self._as_array = not is_table(X)
        return frame

    def _fitted_frame(self, X: Any) -> pd.DataFrame:
        """Return `X` as a frame with the fitted columns; unnamed columns are matched by
        position.
        """
        reader, frame = reader_of(self), to_frame(X)
        if reader.is_pooled and is_table(X) and not (reader.is_long or self._as_array):
            return frame  # a wide table may have other assets
        as_given = frame if is_table(X) else frame.to_numpy()
        validate_data(self, as_given, skip_check_array=True, reset=False)
        columns, levels = self._columns, self._column_levels
        if is_table(X) and columns != [f"x{i}" for i in range(frame.shape[1])]:
            return frame
        if len(levels) > 1:
            return frame.set_axis(pd.MultiIndex.from_tuples(columns, names=levels), axis=1)
        return frame.set_axis(pd.Index(columns, name=levels[0], tupleize_cols=False), axis=1)

    def _renaming(self, input_features: Any) -> dict[str, str]:
        """Check the argument of ``get_feature_names_out``, and map the fitted names to it."""
        check_is_fitted(self)
        if input_features is None:
            return {}
        names = [str(name) for name in input_features]
        if list(getattr(self, "feature_names_in_", names)) != names:
            raise ValueError("input_features is not equal to feature_names_in_.")
        if len(names) != self.n_features_in_:
            raise ValueError(
                "input_features should have length equal to number of features "
                f"({self.n_features_in_}), got {len(names)}."
            )
        return dict(zip(map(str, self._columns), names, strict=True))


def reader_of(estimator: PriceEstimator) -> TableReader:
    """Return the reader of a fitted estimator."""
    check_is_fitted(estimator)
    return estimator._reader


def takes_prices(tags: Tags) -> Tags:
    """Tell scikit-learn that the input is positive and may have gaps."""
    tags.input_tags.allow_nan = tags.input_tags.positive_only = True
    return tags
