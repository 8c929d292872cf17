"""The rows that trade_at and diversify_at name, in the forms in which users have them."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from skoptlabel import OptimalTradeLabeler, OptimalTradePolicy, TimeSplit, TrailingReturns
from tests.markets import walk

X = walk(100, "AB")
HOURLY = X.set_axis(pd.date_range("2024-03-08", periods=100, freq="h", tz="America/New_York"))
BOTH = pytest.mark.parametrize("parameter", ["trade_at", "diversify_at"])


def labeler(parameter, rows):
    return OptimalTradeLabeler(Q=1 if parameter == "trade_at" else 2, **{parameter: rows})


def values(times):
    """What ``times.values`` gives."""
    return times.tz_convert(None).to_numpy()


def policy(**parameters):
    return OptimalTradePolicy(
        make_pipeline(TrailingReturns(), Ridge()), OptimalTradeLabeler(**parameters)
    )


@BOTH
@pytest.mark.parametrize(
    "form",
    [
        lambda event: event,
        lambda event: event.tolist(),
        lambda event: event.to_numpy(np.int8),
        lambda event: event.astype(float).shift(),
        lambda event: event.astype("boolean").shift(),
        lambda event: event - event.shift(fill_value=0),
    ],
)
@pytest.mark.parametrize("table", [X, X.reset_index(), X.reset_index(drop=True)])
def test_a_column_of_events_is_no_list_of_rows(parameter, form, table):
    event = (X["A"].pct_change() > 0.01).astype(int)
    with pytest.raises(TypeError, match=f"{parameter} takes index labels, not a mask"):
        labeler(parameter, form(event)).fit_transform(table)


def test_a_column_of_events_is_noticed_in_a_fold_and_in_a_long_table():
    table = X.reset_index(drop=True)
    event = (table["A"].pct_change() > 0.01).astype(int)
    with pytest.warns(UserWarning, match="trade_at holds only 0, 1, as a mask does"):
        policy(trade_at=event).fit(table[20:])
    long = table.rename_axis("step").reset_index().melt("step", var_name="symbol")
    with pytest.raises(TypeError, match="not a mask"):
        OptimalTradeLabeler(trade_at=pd.concat([event, event]), time_column="step").solve(long)


def test_the_first_two_rows_can_still_be_named():
    labels = OptimalTradeLabeler(0, trade_at=[0, 1]).fit_transform([[3], [2], [4], [3], [9]])
    assert labels.ravel().tolist() == [0, 1, 1, 1, 1]


@BOTH
@pytest.mark.parametrize("form", [values, lambda times: list(values(times))])
def test_times_that_have_lost_their_zone(parameter, form):
    times = HOURLY.index[:40:10]
    with pytest.warns(UserWarning, match=f"{parameter} have no zone.*America/New_York.*UTC"):
        labeler(parameter, form(times)).fit_transform(HOURLY)
    daily = X.tz_localize("Asia/Tokyo")
    with pytest.raises(ValueError, match=r"which X has no row for.*no zone.*UTC"):
        labeler(parameter, form(daily.index[::10])).fit_transform(daily)
    with pytest.raises(ValueError, match="no zone"):  # an hour that is skipped
        labeler(parameter, form(HOURLY.index[::5])).fit_transform(HOURLY)


def test_a_model_and_a_benchmark_notice_a_lost_zone_too():
    with pytest.warns(UserWarning, match="trade_at have no zone"):
        policy(trade_at=values(HOURLY.index[:40:10])).fit(HOURLY)
    benchmark = pd.Series(HOURLY["B"].to_numpy(), values(HOURLY.index))[50:]
    with pytest.warns(UserWarning, match="benchmark have no zone"):
        OptimalTradeLabeler().solve(HOURLY[60:90]).report(benchmark=benchmark)


@BOTH
def test_local_times_pass_where_they_are_plainly_meant(parameter):
    def labels(rows, table):
        return labeler(parameter, rows).fit_transform(table).to_numpy().tolist()

    times = HOURLY.index[:40:10]
    assert labels(times.strftime("%F %T"), HOURLY) == labels(times, HOURLY)
    assert labels(values(times), HOURLY.tz_convert("UTC")) == labels(times, HOURLY)
    assert labels(X.index[::10], X.tz_localize("Asia/Tokyo")) == labels(X.index[::10], X)


@BOTH
@pytest.mark.parametrize(
    "table",
    [X, X[::-1], X.to_period("D"), X.set_axis(X.index.strftime("%F")), X.reset_index(drop=True)],
    ids=["dates", "newest first", "periods", "text", "numbers"],
)
def test_one_calendar_serves_every_slice(parameter, table):
    calendar = table.index[10::20]
    fitted = labeler(parameter, calendar).fit(table)
    for start in range(0, 100, 7):
        part = table[start : start + 8]
        inside = labeler(parameter, part.index.intersection(calendar).tolist())
        expected = inside.fit_transform(part)
        assert fitted.transform(part).equals(expected)
        assert labeler(parameter, calendar).fit_transform(part).equals(expected)


@BOTH
def test_a_calendar_far_from_all_rows_is_a_mistake_unless_fit_has_seen_it(parameter):
    early = labeler(parameter, X.index[:10:3])
    assert early.fit(X).transform(X[80:]).equals(labeler(parameter, []).fit_transform(X[80:]))
    with pytest.raises(ValueError, match=f"{parameter} names '2021-01-04"):
        early.solve(X[80:])
    with pytest.raises(ValueError, match=f"{parameter} names '2021-01-07"):
        early.transform(X.drop(X.index[3]))


def test_folds_take_a_sparse_calendar():
    scores = cross_val_score(policy(trade_at=X.index[::3]), X, cv=TimeSplit(3), error_score="raise")
    assert np.isfinite(scores).all()
