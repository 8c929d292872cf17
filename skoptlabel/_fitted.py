"""What every estimator here remembers of the table it was fitted on.

It keeps plain values only, so that any tool can store it and any later version can open it.
"""

import inspect
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skoptlabel._utils.checks import listed
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.frames import is_table, to_frame
from skoptlabel.tables.layout import Layout


class PriceEstimator(BaseEstimator):
    """The base of the estimators."""

    _lone: str | None = None
    _sources: Sequence[str] = ()
    _layout: str | None = None  # a `Layout` as text
    _symbol_column: str | None = None  # all that format 3 kept of its layout
    _pools = False  # one estimator has learnt from all assets, under `max_positions`

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open what any earlier version stored. A parameter added since gets its default."""
        parameters = inspect.signature(type(self)).parameters.items()
        state = {name: p.default for name, p in parameters if p.default is not p.empty} | state
        seen, columns = state.pop("_seen", None), state.pop("_columns_in", None)  # format 1
        super().__setstate__(state)
        if seen is not None:
            self._assets, self._is_long = seen.assets, bool(seen.symbols)
            self._sources = () if seen.symbols else seen.assets
        if columns is not None:
            self._keep_columns(columns)

    def _keep_columns(self, columns: pd.Index) -> None:
        self._columns, self._column_levels = columns.tolist(), list(columns.names)

    def _learn_columns(self, X: Any) -> pd.DataFrame:
        """`X` as a frame, after setting ``n_features_in_`` and ``feature_names_in_``."""
        frame = to_frame(X)
        validate_data(self, frame if is_table(X) else frame.to_numpy(), skip_check_array=True)
        self._keep_columns(frame.columns)
        return frame

    def _learn_assets(self, table: PriceTable) -> None:
        self._assets, self._is_long = list(table.assets), table.is_long
        self._sources = [
            table.names[c] for c in table.sources[: 1 if self._is_long else len(table.assets)]
        ]
        self._layout = table.layout.to_text()
        self._lone = table.lone if len(table.assets) == 1 else None

    def _fitted_layout(self) -> Layout:
        """Earlier releases stored no time, so their estimators go on inferring it."""
        if self._layout is None:
            return Layout(symbol=self._symbol_column, is_long=self._is_long)
        return Layout.from_text(self._layout)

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


class Seen(NamedTuple):
    """The assets that an estimator was fitted on. They say what each holding code means.

    Pickles of format 1 hold the first two fields under this class's name.
    """

    assets: list[str]
    symbols: Sequence[str]  # the same where the table was long, else empty
    lone: str | None = None  # the symbol of a table that had one only, and was read as a wide one
    estimator: Any = None

    @property
    def serves_any_symbol(self) -> bool:
        """Whether it learnt one thing for all symbols, and so can serve new ones."""
        return bool(self.symbols) or len(self.assets) == 1

    @property
    def asked(self) -> dict[str, Any]:
        """The fields of a `Request` that read a later table as the fitted one was read."""
        keys = {"earlier": self.estimator._fitted_layout()}
        if self.estimator._pools:  # one model serves all, so no asset needs its old code
            few = self.symbols or len(self.assets) == 1
            return keys | {
                "mentioned": self.symbols,
                "fitted": self.estimator._sources if few else (),
            }
        return keys | {"symbols": self.symbols, "fitted": self.estimator._sources}

    def frame_of(self, X: Any) -> pd.DataFrame:
        """`X` as a frame with the fitted columns; unnamed columns are matched by position."""
        estimator, frame = self.estimator, to_frame(X)
        if estimator._pools and is_table(X) and not (self.symbols or estimator._as_array):
            return frame  # a wide table may have other assets
        as_given = frame if is_table(X) else frame.to_numpy()
        validate_data(estimator, as_given, skip_check_array=True, reset=False)
        columns, levels = estimator._columns, estimator._column_levels
        if is_table(X) and columns != [f"x{i}" for i in range(frame.shape[1])]:
            return frame
        if len(levels) > 1:
            return frame.set_axis(pd.MultiIndex.from_tuples(columns, names=levels), axis=1)
        return frame.set_axis(pd.Index(columns, name=levels[0], tupleize_cols=False), axis=1)

    def check_assets(self, table: PriceTable) -> None:
        """Refuse a table in which the codes would mean something else."""
        if table.assets != self.assets and not self.estimator._pools:
            raise ValueError(
                f"X has the assets {listed(table.assets)}, but fit saw {listed(self.assets)}. "
                "Pass the same assets, name them in price_columns, or fit again."
            )


def seen_by(estimator: PriceEstimator) -> Seen:
    """What a fitted estimator remembers."""
    check_is_fitted(estimator)
    symbols = estimator._assets if estimator._is_long else []
    return Seen(estimator._assets, symbols, estimator._lone, estimator)


def takes_prices(tags: Tags) -> Tags:
    """Tell scikit-learn that the input is positive and may have gaps."""
    tags.input_tags.allow_nan = tags.input_tags.positive_only = True
    return tags
