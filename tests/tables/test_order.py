"""Wrong times that reorder right rows get a word, and rows in any harmless order do not."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest

from skoptlabel import OptimalTradeLabeler, SuspectPricesWarning, read_prices, with_labels
from skoptlabel.cli import main
from skoptlabel.tables import dates, load
from tests.markets import as_long, walk
from tests.partitioned.tables import in_parts

X = walk(500, "ABC")
KEYS = {"time_column": "Date", "symbol_column": "symbol", "per_asset": True}


def half_swapped(frame):
    """A spreadsheet has turned round the dates that read both ways."""
    days = [pd.Timestamp(d.year, d.day, d.month) if d.day <= 12 else d for d in frame.index]
    return frame.set_axis(pd.DatetimeIndex(days, name="Date"))


def with_hours(frame, hours):
    days = pd.bdate_range("2024-03-04", periods=len(frame) // len(hours))
    times = [day + pd.Timedelta(hours=hour) for day in days for hour in hours]
    return frame[: len(times)].set_axis(pd.DatetimeIndex(times, name="Date"))


WRONG = {
    "swapped": (half_swapped(X), "2021-12-01 to 2021-01-13"),
    "night": (with_hours(X, [21, 22, 23, *range(9, 16)]), "03-04 23:00:00 to 2024-03-04 09:00:00"),
    "no PM": (with_hours(X, [9, 10, 11, 12, 1, 2, 3]), "03-04 12:00:00 to 2024-03-04 01:00:00"),
    "wrong year": (X.set_axis(np.roll(X.index, 200)), "2022-12-02 to 2021-01-04"),
}


@pytest.mark.filterwarnings("ignore:.* as by a split")  # where the wrong year begins
@pytest.mark.parametrize("fault", WRONG)
@pytest.mark.parametrize("gaps", [False, True])
def test_wrong_times_are_named_in_any_shape(fault, gaps):
    frame, step = WRONG[fault]
    frame = frame.mask((np.arange(frame.size).reshape(frame.shape) % 37 == 36) & gaps)
    by_time = frame.rename_axis(columns="symbol").stack().rename("close").reset_index()
    for table, per_asset in (
        (frame, False),
        (frame.reset_index(), True),
        (by_time, False),
        (as_long(frame), True),
    ):
        with pytest.warns(SuspectPricesWarning, match=f"times .*look wrong.*{step} at row") as said:
            OptimalTradeLabeler(per_asset=per_asset).fit(table)
        assert sum("look wrong" in str(one.message) for one in said) == 1
    with pytest.warns(SuspectPricesWarning, match="times look wrong"):
        OptimalTradeLabeler().fit(frame[::-1])


@pytest.mark.parametrize("lazy", [False, True])
def test_one_symbol_with_wrong_times_among_many(lazy):
    panel = walk(300, [f"S{i}" for i in range(70)])
    parts = [as_long(panel.drop(columns="S7")), as_long(half_swapped(panel[["S7"]]))]
    table = pd.concat(parts, ignore_index=True)
    with pytest.warns(SuspectPricesWarning, match="times of 'S7' .* 2021-12-01 to 2021-01-13"):
        pd.DataFrame(
            with_labels(in_parts(table), OptimalTradeLabeler(**KEYS)).compute()
            if lazy
            else with_labels(table, OptimalTradeLabeler(**KEYS))
        )


@pytest.mark.parametrize("flags", [[], ["--long", "--per-asset"]])
def test_a_file_is_warned_of_once_and_by_its_line(tmp_path, capsys, flags):
    as_long(half_swapped(X)).to_csv(path := tmp_path / "prices.csv", index=False)
    assert main(["label", str(path), *flags]) == 0
    said = capsys.readouterr().err
    assert said.count("look wrong") == said.count("2021-01-13 at line 9,") == 1


def test_numbered_rows_keep_their_order_as_the_warning_says():
    table = WRONG["night"][0].reset_index().assign(row=np.arange(500))
    labels = OptimalTradeLabeler(time_column="row").fit_transform(table)
    np.testing.assert_array_equal(labels, OptimalTradeLabeler().fit_transform(X))


def in_shuffled_parts(frame, rng, n_parts):
    parts = np.array_split(np.arange(len(frame)), n_parts)
    return frame.iloc[np.concatenate([parts[i] for i in rng.permutation(n_parts)])]


@pytest.mark.seeds(20)
def test_right_times_in_any_order_are_quiet(seed):
    rng = np.random.default_rng(seed)
    frame = walk(
        int(rng.choice([12, 60, 400])), [f"S{i}" for i in range(rng.choice([1, 80]))], seed
    )
    late = rng.random(len(frame)) < 0.05
    labeler = OptimalTradeLabeler(per_asset=True)
    expected = labeler.fit_transform(frame)
    for table in (
        frame.sample(frac=1, random_state=seed),
        frame.sort_values("S0"),
        in_shuffled_parts(frame, rng, 2),
        in_shuffled_parts(frame, rng, 6),
        pd.concat([frame[~late], frame[late]]),
    ):
        pd.testing.assert_frame_equal(labeler.fit_transform(table), expected.loc[table.index])
        found = labeler.fit_transform(as_long(table))["label"]
        np.testing.assert_array_equal(found, expected.loc[table.index].to_numpy().ravel("F"))


def test_a_folder_with_a_file_for_each_stock_is_quiet(tmp_path):
    for name in X:
        X[name].rename("Close").to_frame().to_parquet(tmp_path / f"{name}.parquet")
    np.testing.assert_array_equal(read_prices(tmp_path), X)


def test_sorted_tables_are_not_looked_at(monkeypatch):
    looked_at = []
    monkeypatch.setattr(load, "warn_of_wrong_times", lambda _, times: looked_at.append(len(times)))
    long = as_long(X)
    for table in (X, X[::-1], long, long[::-1], long.sort_values("Date"), half_swapped(X)):
        OptimalTradeLabeler().fit(table)
    assert looked_at == [500]


# Years of two digits.

THIS_YEAR = datetime.date.today().year
FORMS = ["%m/%d/%y", "%d.%m.%y", "%d-%b-%y", "%b %d, %y", "%d%b%y %H:%M:%S.%f", "%d%m%y"]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("first", [THIS_YEAR - 105, THIS_YEAR - 65, THIS_YEAR - 35, THIS_YEAR - 12])
def test_years_of_two_digits_lie_in_the_past_and_in_one_piece(form, first):
    days = pd.date_range(f"{first}-01-25", periods=120, freq="37D", name="Date")
    table = walk(120).set_axis(days.strftime(form).rename("Date"))
    prices = read_prices(io.StringIO(table.to_csv()))
    assert prices.index.tolist() == days.tolist()
    np.testing.assert_allclose(prices, table)


def test_a_history_of_nearly_a_century_ends_next_year_at_the_latest():
    for years in (np.arange(THIS_YEAR - 95, THIS_YEAR + 2), np.array([THIS_YEAR - 60, THIS_YEAR])):
        np.testing.assert_array_equal(dates.full_years(years % 100), years)


@pytest.mark.parametrize("form", ["%d-%b-%Y", "%b %d, %Y %H:%M", "%d/%m/%Y"])
def test_a_year_that_is_written_in_full_may_lie_ahead(form):
    days = pd.date_range(f"{THIS_YEAR + 30}-01-25", periods=30, freq="37D", name="Date")
    table = walk(30).set_axis(days.strftime(form).rename("Date"))
    assert read_prices(io.StringIO(table.to_csv())).index.tolist() == days.tolist()
