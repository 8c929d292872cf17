"""What every estimator here remembers of the table it was fitted on."""

from typing import Any, NamedTuple

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skoptlabel._utils.checks import listed
from skoptlabel.market.settings import Settings
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.frames import is_table, to_frame


class Seen(NamedTuple):
    """The assets of the fitted table, on which the meaning of each code rests."""

    assets: list[str]
    symbols: list[str]  # the same where the table was long, else empty

    @classmethod
    def of(cls, table: PriceTable) -> "Seen":
        """Remember this table."""
        return cls(table.assets, table.assets if table.rows.cells else [])

    def check_assets(self, table: PriceTable) -> None:
        """Refuse a table in which the codes would mean something else."""
        if table.assets != self.assets:
            raise ValueError(
                f"X has the assets {listed(table.assets)}, but fit saw {listed(self.assets)}. "
                "Pass the same assets, name them in price_columns, or fit again."
            )

    def read_again(self, settings: Settings, frame: pd.DataFrame) -> PriceTable:
        """Read new rows of the fitted columns."""
        table = settings.read(frame, self.symbols)
        if not (settings.terms.per_asset and self.symbols):  # one column serves any symbol
            self.check_assets(table)
        return table


def learn_columns(estimator: BaseEstimator, X: Any) -> pd.DataFrame:
    """`X` as a frame, after setting ``n_features_in_`` and ``feature_names_in_``."""
    frame = to_frame(X)
    validate_data(estimator, frame if is_table(X) else frame.to_numpy(), skip_check_array=True)
    estimator._columns_in = frame.columns
    return frame


def check_columns(estimator: BaseEstimator, X: Any) -> pd.DataFrame:
    """`X` as a frame with the fitted columns; unnamed columns are matched by position."""
    check_is_fitted(estimator)
    frame = to_frame(X)
    as_given = frame if is_table(X) else frame.to_numpy()
    validate_data(estimator, as_given, skip_check_array=True, reset=False)
    fitted_on_array = estimator._columns_in.tolist() == [f"x{i}" for i in range(frame.shape[1])]
    if fitted_on_array or not is_table(X):
        return frame.set_axis(estimator._columns_in, axis=1)
    return frame


def renaming(estimator: BaseEstimator, input_features: Any) -> dict[str, str]:
    """Check the argument of ``get_feature_names_out``, and map the fitted names to it."""
    check_is_fitted(estimator)
    if input_features is None:
        return {}
    names = [str(name) for name in input_features]
    if list(getattr(estimator, "feature_names_in_", names)) != names:
        raise ValueError("input_features is not equal to feature_names_in_.")
    if len(names) != estimator.n_features_in_:
        raise ValueError(
            "input_features should have length equal to number of features "
            f"({estimator.n_features_in_}), got {len(names)}."
        )
    return dict(zip(map(str, estimator._columns_in), names, strict=True))


def takes_prices(tags: Tags) -> Tags:
    """Tell scikit-learn that the input is positive and may have gaps."""
    tags.input_tags.allow_nan = tags.input_tags.positive_only = True
    return tags
