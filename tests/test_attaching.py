"""`with_labels` on tables in memory. Dask has `tests/partitioned`."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn

from skoptlabel import Fees, OptimalTradeLabeler, with_labels
from skoptlabel.market.settings import OUTPUTS
from tests.partitioned.tables import ragged


@pytest.fixture
def X():
    """Shuffled, with an index that repeats, as that of joined files does."""
    X = ragged(0)[["time", "symbol", "close", "feature"]].sample(frac=1, random_state=0)
    return X.set_axis(np.arange(len(X)) % 50)


@pytest.fixture
def wide(X):
    return X.pivot(index="time", columns="symbol", values="close")


@pytest.mark.parametrize("output", OUTPUTS)
@pytest.mark.parametrize("max_positions", [None, 2])
def test_the_output_stands_beside_the_rows(X, output, max_positions):
    cap = None if output == "advantage" else max_positions
    labeler = OptimalTradeLabeler(
        per_asset=True, allow_short=True, output=output, max_positions=cap
    )
    X.attrs["source"], before = "a vendor", X.copy()
    found = with_labels(X, labeler)
    assert not hasattr(labeler, "holdings_")
    assert found.attrs == {"source": "a vendor"}
    pd.testing.assert_frame_equal(found.iloc[:, :4], before)
    pd.testing.assert_frame_equal(found.iloc[:, 4:], labeler.fit_transform(X), check_exact=True)
    found.iloc[0, 3] = 9.0
    pd.testing.assert_frame_equal(X, before)


def test_a_label_for_a_whole_time_is_on_each_of_its_rows(X, wide):
    labeler = OptimalTradeLabeler(Q=2, diversify_at=wide.index[40:41])
    expected = X.join(labeler.fit_transform(wide), on="time")
    pd.testing.assert_frame_equal(with_labels(X, labeler), expected)


def test_a_wide_table_a_series_and_two_levels(wide):
    labeler = OptimalTradeLabeler(per_asset=True)
    labels = labeler.fit_transform(wide)
    expected = wide.join(labels).rename_axis(columns="symbol")
    pd.testing.assert_frame_equal(with_labels(wide[::-1], labeler), expected[::-1])
    assert with_labels(wide["S1"], labeler)["label_S1"].equals(labels["label_S1"])
    fields = pd.concat({"Close": wide, "Volume": wide * 0}, axis=1, names=["Price"])
    found = with_labels(fields, labeler)
    pd.testing.assert_frame_equal(found.iloc[:, : fields.shape[1]], fields)
    assert found["label_S1"].equals(labels["label_S1"])


@pytest.mark.parametrize("output", ["holding", "name", "advantage", "target"])
@pytest.mark.parametrize(
    "convert",
    [pl.from_pandas, lambda X: pl.from_pandas(X).lazy(), pa.table, pa.RecordBatch.from_pandas],
    ids=["polars", "lazy polars", "table", "batch"],
)
def test_other_libraries_keep_their_kind(X, convert, output):
    labeler, X = OptimalTradeLabeler(per_asset=True, output=output), X.reset_index(drop=True)
    found = with_labels(theirs := convert(X), labeler)
    assert type(found) is type(theirs)
    found = (found.collect() if isinstance(found, pl.LazyFrame) else found).to_pandas()
    if output == "name":
        found["label"] = found["label"].cat.as_unordered()
    pd.testing.assert_frame_equal(found, with_labels(X, labeler), check_categorical=False)


def test_a_setting_for_the_output_of_transformers_does_not_apply(X):
    expected = with_labels(X, OptimalTradeLabeler())
    with sklearn.config_context(transform_output="polars"):
        pd.testing.assert_frame_equal(with_labels(X, OptimalTradeLabeler()), expected)


def test_a_fitted_labeler_keeps_its_codes(X):
    labeler, later = OptimalTradeLabeler().fit(X), X[X["symbol"] != "S0"]
    names = with_labels(later, OptimalTradeLabeler(output="name"))["label"]
    assert labeler.holdings_[with_labels(later, labeler)["label"]].tolist() == names.tolist()
    assert "label" in with_labels(X.drop(columns="feature"), labeler)


def test_a_name_that_is_taken_is_an_error(X, wide):
    with pytest.raises(ValueError, match="X already has 'weight'"):
        with_labels(X.assign(weight=0.5), OptimalTradeLabeler(per_asset=True, output="target"))
    with pytest.raises(ValueError, match="X already has 'S0'"):
        with_labels(wide, OptimalTradeLabeler(output="position"))
    with pytest.raises(ValueError, match="X already has 'label'"):
        with_labels(pl.from_pandas(X.assign(label=0.5)), OptimalTradeLabeler())


def test_other_arguments_are_refused(X):
    with pytest.raises(TypeError, match="pyarrow Table; got ndarray"):
        with_labels(np.ones((3, 1)), OptimalTradeLabeler())
    with pytest.raises(TypeError, match="labeler must be"):
        with_labels(OptimalTradeLabeler(), X)


def test_an_exit_before_any_known_cost_pays_the_assets_own_highest():
    """So no symbol's labels depend on another's costs, in a long table as in a wide one."""
    times = pd.date_range("2024-01-01 09:00", periods=2, freq="min")
    times = times.append(times + pd.Timedelta("1D"))
    close = pd.DataFrame({"A": [100, 102, 102, 102.0], "B": 100.0}, times)
    cost = pd.DataFrame({"A": [np.nan, np.nan, 0.001, 0.001], "B": 0.05}, times)
    wide = pd.concat({"close": close, "cost": cost}, axis=1)
    long = wide.stack(future_stack=True).rename_axis(["time", "symbol"]).reset_index()
    labeler = OptimalTradeLabeler(Fees(0.001, "cost"), per_asset=True, max_gap="1h")
    assert with_labels(wide, labeler)["label_A"].tolist() == [1, 0, 0, 0]
    assert with_labels(long, labeler)["label"][::2].tolist() == [1, 0, 0, 0]


def test_a_frame_of_an_older_dask_is_told_to_upgrade():
    frame = type("DataFrame", (), {"__module__": "dask_expr._collection"})()
    with pytest.raises(TypeError, match=r"needs Dask 2025\.1 or later"):
        with_labels(frame, OptimalTradeLabeler())
