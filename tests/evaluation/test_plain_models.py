"""The scorer, the splitter and the walk forward, for a model and features of the user's own."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline

from skoptlabel import TimeSplit, TrailingReturns, make_trading_scorer, walk_forward
from tests.learning.models import on_returns
from tests.markets import as_long, walk

WIDE = walk(600, "AB")
LONG = as_long(WIDE)


class Fixed(DummyClassifier):
    def predict(self, X):
        return X["position"].to_numpy()


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_the_scorer_takes_a_position_for_each_row_of_a_long_table(order):
    X = LONG.assign(position=LONG["symbol"] == "B")[order]
    growth = WIDE["B"].iloc[-1] / WIDE["B"].iloc[0] / 1.01
    assert make_trading_scorer(0.01)(Fixed(), X) == pytest.approx(np.log((1 + growth) / 2))


@pytest.mark.parametrize(
    "model",
    [
        LogisticRegression(),
        make_pipeline(TrailingReturns(), Ridge()),
        GridSearchCV(make_pipeline(TrailingReturns(), Ridge()), {}),
    ],
)
def test_a_plain_estimator_is_told_to_wrap_itself(model):
    with pytest.raises(TypeError, match=r"needs a y.*OptimalTradeClassifier.*OptimalTradePolicy"):
        walk_forward(model, WIDE)


@pytest.mark.parametrize("form", [pd.Series, np.asarray, lambda dates: dates.astype(str).tolist()])
def test_dates_as_groups(form):
    features, expected = TrailingReturns().fit_transform(LONG), list(TimeSplit(3).split(LONG))
    for X in (features, features.to_numpy()):
        np.testing.assert_equal(list(TimeSplit(3).split(X, groups=form(LONG["Date"]))), expected)


@pytest.mark.parametrize("routing", [False, True])
def test_groups_reach_the_splitter_of_a_search(routing):
    features, dates = TrailingReturns().fit_transform(LONG), LONG["Date"]
    given = {"params": {"groups": dates}} if routing else {"groups": dates}
    with sklearn.config_context(enable_metadata_routing=routing):
        found = cross_validate(
            Ridge(), features, LONG["close"], cv=TimeSplit(), return_indices=True, **given
        )
    for train, test in zip(*found["indices"].values(), strict=True):
        assert dates[train].max() < dates[test].min()


def test_groups_that_are_no_dates():
    with pytest.warns(UserWarning, match="groups holds no dates"):
        next(TimeSplit().split(WIDE.to_numpy(), groups=np.arange(600) % 7))
    with pytest.raises(ValueError, match="a date for each of the 600 rows"):
        next(TimeSplit().split(WIDE.to_numpy(), groups=WIDE.index[:9]))


@pytest.mark.parametrize("zone", [None, "America/New_York"])
@pytest.mark.parametrize(
    ("size", "firsts"),
    [
        ("1MS", ["2023-02-01", "2023-03-01", "2023-04-03"]),
        ("1ME", ["2023-02-01", "2023-03-01", "2023-04-03"]),
        ("2MS", ["2022-11-01", "2023-01-02", "2023-03-01"]),
        ("QS", ["2022-10-03", "2023-01-02", "2023-04-03"]),
        (pd.DateOffset(months=1), ["2023-01-23", "2023-02-22", "2023-03-22"]),
    ],
)
def test_calendar_steps(size, firsts, zone):
    X = WIDE.tz_localize(zone)  # it ends on 21 April 2023
    assert [f"{X.index[test[0]]:%F}" for _, test in TimeSplit(3, test_size=size).split(X)] == firsts


def test_calendar_steps_for_the_training_rows_and_the_gap():
    *_, (train, test) = TimeSplit(2, test_size="1MS", max_train_size="3MS", gap="1MS").split(WIDE)
    assert WIDE.index[train].equals(WIDE["2022-12":"2023-02"].index)
    assert WIDE.index[test].equals(WIDE["2023-04":].index)
    *_, (train, test) = TimeSplit(2, test_size="1YS", max_train_size="1YS").split(WIDE)
    assert WIDE.index[train].equals(WIDE.loc["2022"].index)
    with pytest.raises(ValueError, match="calendar step"):
        TimeSplit(test_size="0MS")


def test_the_fitted_model_of_each_fold():
    search = GridSearchCV(on_returns(), {"margin": [0, 0.2]}, cv=TimeSplit(2))
    track, models = walk_forward(search, WIDE, 3, history="2MS", return_estimator=True)
    pd.testing.assert_frame_equal(track.labels, walk_forward(search, WIDE, 3).labels)
    assert [one.best_estimator_.estimator_[1].n_samples_seen_ for one in models] == [149, 299, 449]
