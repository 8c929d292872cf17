"""`with_labels` on tables in memory. Dask has `tests/partitioned`."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn

from skoptlabel import Fees, OptimalTradeLabeler, TimeSplit, attaching, with_labels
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


@pytest.fixture(params=["with pyarrow", "without pyarrow"])
def any_install(request, monkeypatch):
    if request.param == "without pyarrow":
        for kind in (pl.DataFrame, pl.Series):
            monkeypatch.setattr(kind, "to_pandas", lambda _: __import__("absent_module"))


@pytest.mark.usefixtures("any_install")
def test_polars_keeps_its_zone():
    times = pd.date_range("2024", periods=96, freq="h", tz="America/New_York")
    rising = 100 + np.random.default_rng(0).exponential(0.3, 96).cumsum()
    X = pl.from_pandas(pd.DataFrame({"time": times, "close": rising}))
    for calendar in (["2024-01-02 10:00"], X["time"][34:35]):
        labeler = OptimalTradeLabeler(trade_at=calendar)
        for labels in (with_labels(X, labeler), labeler.fit_transform(X)):
            assert str(times[labels["label"].to_numpy().argmax()]) == "2024-01-02 10:00:00-05:00"


@pytest.mark.usefixtures("any_install")
def test_polars_dates_as_groups_keep_their_zone():
    times = pd.Series(pd.date_range("2024", periods=2000, freq="h", tz="America/New_York"))
    months, rows = TimeSplit(2, test_size="1MS"), np.ones((2000, 1))
    found, expected = (
        [test[0] for _, test in months.split(rows, groups=one)] for one in (pl.Series(times), times)
    )
    assert found == expected


class OwnFrame(pl.DataFrame):
    pass


@pytest.mark.skipif(not hasattr(pl, "Int128"), reason="this polars has no such integers")
@pytest.mark.usefixtures("any_install")
@pytest.mark.parametrize("is_named", [True, False])
def test_polars_columns_of_any_type_and_a_subclass(X, is_named):
    keys = {"time_column": "time", "symbol_column": "symbol", "price_columns": "close"}
    labeler = OptimalTradeLabeler(per_asset=True, **keys if is_named else {})
    plain, number = pl.from_pandas(X), pl.int_range(pl.len())
    odd = plain.with_columns(
        small=number.cast(pl.Int128),
        huge=number.cast(pl.Int128) * pl.lit(10**30, pl.Int128),
        pair=pl.struct("close", "time"),
        deep=pl.struct(number.cast(pl.Int128)),
        several=pl.concat_list("close", "feature"),
        fixed=pl.concat_list("close", "feature").list.to_array(2),
        nothing=pl.lit(None),
    )
    expected = with_labels(X, labeler)["label"].tolist()
    for table in (odd, OwnFrame(odd)):
        found = with_labels(table, labeler)
        assert found["label"].to_list() == expected
        assert found.drop("label").equals(odd)
        assert labeler.fit_transform(table)["label"].tolist() == expected
        assert with_labels(table, labeler)["label"].to_list() == expected  # now that it is fitted


@pytest.mark.parametrize(
    "convert", [pl.from_pandas, pa.table, lambda X: pa.table(X.set_index("time"))]
)
def test_only_the_columns_that_are_read_are_converted(X, convert, monkeypatch):
    converted, to_frame = [], attaching.to_frame

    def watched(table):
        converted.append(frame := to_frame(table))
        return frame

    monkeypatch.setattr(attaching, "to_frame", watched)
    monkeypatch.setattr(attaching, "HEAD_ROWS", 50)
    X, labeler = X.reset_index(drop=True).assign(more=0.5), OptimalTradeLabeler(per_asset=True)
    found = with_labels(convert(X), labeler)
    (whole,) = [frame for frame in converted if len(frame) > 50]
    assert {*whole.columns, whole.index.name} - {None} == {"time", "symbol", "close"}
    assert np.asarray(found["label"]).tolist() == with_labels(X, labeler)["label"].tolist()
    with pytest.raises(ValueError, match="X already has 'label'"):
        with_labels(convert(X.assign(label=0.5)), labeler)


@pytest.mark.parametrize(
    "columns",
    [
        pd.Index([10107, 14593]),
        pd.Index(["A", "B"], name="ticker"),
        pd.MultiIndex.from_product([["Close"], ["A", "B"]]),
    ],
    ids=["numbers", "text", "two levels"],
)
def test_a_pyarrow_result_goes_back_to_pandas(wide, columns):
    X, labeler = wide.iloc[:, :2].set_axis(columns, axis=1), OptimalTradeLabeler()
    table = pa.table(X)
    table = table.replace_schema_metadata(table.schema.metadata | {b"source": b"a vendor"})
    result = with_labels(table, labeler)
    found = result.to_pandas()
    assert found.columns.tolist() == [*table.column_names[:2], "label"]
    assert found.columns.name == columns.name
    assert found["label"].equals(labeler.fit_transform(X)["label"])  # with its index
    assert result.schema.metadata[b"source"] == b"a vendor"


@pytest.mark.parametrize("as_index", [False, True])
def test_pyarrow_forgets_a_column_that_had_the_new_name(X, as_index):
    labeler, X = OptimalTradeLabeler(per_asset=True), X.reset_index(drop=True)
    earlier = X.assign(label=pd.array([True] * len(X), "boolean"))
    table = pa.table(earlier.set_index("label") if as_index else earlier).drop_columns("label")
    pd.testing.assert_frame_equal(with_labels(table, labeler).to_pandas(), with_labels(X, labeler))


@pytest.mark.parametrize("output", ["name", "position", "action", "advantage"])
def test_a_table_of_one_symbol_is_named_after_it(output):
    X = pd.DataFrame({"day": pd.bdate_range("2024", periods=5), "sym": "AAA"})
    X["close"] = [10, 11, 12, 11, 13.0]
    wide = X.pivot(index="day", columns="sym", values="close")
    expected = OptimalTradeLabeler(output=output).fit_transform(wide).reset_index(drop=True)
    labeler = OptimalTradeLabeler(output=output, symbol_column="sym")
    pd.testing.assert_frame_equal(with_labels(X, labeler), X.join(expected))
    pd.testing.assert_frame_equal(labeler.fit_transform(X), expected)
    assert labeler.holdings_.tolist() == ["cash", "AAA"]
    assert "BBB" in labeler.transform(X.assign(sym="BBB")).to_csv()
    if output != "name":  # "close" is taken, so the symbol's column need not be named
        found = with_labels(X, OptimalTradeLabeler(output=output))
        pd.testing.assert_frame_equal(found, X.join(expected))


@pytest.mark.parametrize(
    "parameters", [{"epsilon": Fees({"close": 0.01}, 0.01)}, {"base_currency": "AAA"}], ids=str
)
def test_one_symbol_keeps_the_name_of_its_column_where_settings_need_that(parameters):
    X = pd.DataFrame({"day": pd.bdate_range("2024", periods=3), "sym": "AAA", "close": [4, 5, 6]})
    assert OptimalTradeLabeler(symbol_column="sym", **parameters).fit(X).holdings_[1] == "close"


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
