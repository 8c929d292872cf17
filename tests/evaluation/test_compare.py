"""`compare` gives each model's walk forward, and an honest error for its lead."""

import pickle
import warnings

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skoptlabel import Fees, TimeSplit, compare, make_trading_scorer, walk_forward
from skoptlabel.baselines import FixedHorizon, TripleBarrier
from skoptlabel.datasets import make_prices
from tests.learning.models import on_returns, policy_on_returns
from tests.learning.signals import trending
from tests.markets import as_long, momentum

X, LONGER = trending(400, "A"), momentum(1500, 0.3)

# The momentum of these markets lasts about one row.
pytestmark = pytest.mark.filterwarnings("ignore:The walk forward earns")


def classifier(target="advantage", **labeler):
    return on_returns(**labeler).set_params(target=target, margin="auto")


def backwards(prices):
    return -FixedHorizon(1)(prices)


def three(**labeler):
    return {
        "advantage": classifier(**labeler),
        "barrier": classifier(TripleBarrier(10), **labeler),
        "mine": classifier(backwards, **labeler),
    }


@pytest.fixture(scope="module")
def result():
    return compare(three(epsilon=0.0005), LONGER, cv=2)


class Rule(BaseEstimator):
    """Holds the asset after a rise over some rows, and learns nothing."""

    def __init__(self, window):
        self.window = window

    def fit(self, X, y=None):
        return self

    def predict(self, X):
        return (X["close"].diff(self.window) > 0).to_numpy(int)


@pytest.mark.filterwarnings("ignore:The short of")
@pytest.mark.parametrize(
    ("table", "market"),
    [
        (X[::-1], {"beta": 3, "D": 2}),
        (trending(300, "AB", gaps=0.05), {"carry": 0.0001, "allow_short": True}),
        (
            as_long(trending(200, gaps=0.05)).sample(frac=1, random_state=0),
            {"per_asset": True, "allow_short": True, "epsilon": Fees(0.001, 0.0)},
        ),
        (as_long(trending(200)), {"per_asset": True, "max_positions": 2}),
    ],
    ids=["one asset", "portfolio", "long", "best few"],
)
def test_the_figures_are_those_of_each_walk_forward(table, market):
    models = three(**market) | {"later": policy_on_returns(delay=1, **market)}
    found = compare(models, table, cv=2)
    costs = {name: market[name] for name in ("epsilon", "beta", "carry") if name in market}
    assert found.summary.index.tolist() == list(found.solutions) == list(models)
    first = np.log(found.solutions["advantage"].account["wealth"]).diff()[1:]
    for name, model in models.items():
        alone, row = walk_forward(model, table, cv=2, **costs), found.summary.loc[name]
        pd.testing.assert_frame_equal(found.solutions[name].account, alone.account)
        pd.testing.assert_series_equal(row[:-2], alone.report()["strategy"], check_names=False)

        times = alone.account.index
        per_year = (len(times) - 1) / ((times[-1] - times[0]).days / 365.25)
        differences = np.log(alone.account["wealth"]).diff()[1:] - first
        lags = {"maxlags": int(4 * (len(first) / 100) ** (2 / 9)), "use_correction": False}
        mean = sm.OLS(differences.to_numpy(), np.ones(len(first))).fit(
            cov_type="HAC", cov_kwds=lags
        )
        expected = per_year * mean.params[0], per_year * mean.bse[0]
        assert (row["lead"], row["lead_error"]) == pytest.approx(expected, abs=1e-9)
    assert found.summary.loc["later", "lead_error"] > 0


def test_on_random_walks_one_lead_in_twenty_is_beyond_two_errors():
    rules = {window: Rule(window) for window in (1, 2, 5, 20)}
    summaries = [
        compare(rules, make_prices(300, signal=0, random_state=seed), 2, epsilon=0).summary[1:]
        for seed in range(70)
    ]
    sizes = pd.concat(summaries).eval("lead / lead_error")
    assert 0.015 < (sizes.abs() > 2).mean() < 0.09
    assert 0.85 < sizes.std() < 1.15


def test_all_get_the_folds_of_a_splitter_that_runs_once():
    same = {"a": classifier(), "b": classifier()}
    found = compare(same, X, cv=iter(list(TimeSplit(2).split(X))))
    assert found.summary.loc["b", ["lead", "lead_error"]].tolist() == [0, 0]
    assert "not shown to differ: 'b'" in repr(found)
    with pytest.raises(ValueError, match="trains on its own future"):
        compare(same, X, cv=KFold(2))


def test_costs_are_the_labelers_unless_they_are_passed():
    models = {"a": classifier(epsilon=0.002), "b": classifier(epsilon=Fees(0.002, 0.002, 0.002))}
    assert "epsilon=0.002" in repr(compare(models, X, cv=2))
    models["c"] = make_pipeline(FunctionTransformer(), classifier().set_params(labeler=None))
    with pytest.raises(ValueError, match=r"'a' has epsilon=0.002, but that of 'c' has .*=0.001"):
        compare(models, X, cv=2)
    assert (compare(models, X, cv=2, epsilon=0).summary["cost"] < 1e-9).all()


def test_a_search_that_chose_other_costs_gets_a_warning():
    grid = {"labeler__epsilon": [0.003]}
    search = GridSearchCV(classifier(), grid, cv=TimeSplit(2), scoring=make_trading_scorer())
    with pytest.warns(UserWarning, match=r"epsilon=0.003, but compare charges.*'searched'"):
        compare({"plain": classifier(), "searched": search}, X, cv=2)


def test_the_leads_are_of_the_rows_that_all_accounts_have():
    def without_fridays(table):
        return table[table.index.day_of_week < 4]

    thinned = make_pipeline(FunctionTransformer(without_fridays), classifier())
    with pytest.warns(UserWarning, match="'all' have rows that another lacks"):
        found = compare({"all": classifier(), "some": thinned}, X, cv=2, periods_per_year=200)
    logs = pd.DataFrame({k: np.log(v.account["wealth"]) for k, v in found.solutions.items()})
    means = logs.dropna().diff().mean()
    assert found.summary.loc["some", "lead"] == pytest.approx(200 * (means["some"] - means["all"]))


@pytest.mark.filterwarnings("ignore")
def test_a_wiped_out_account_has_no_lead():
    class Short(Rule):
        def predict(self, X):
            return np.full(len(X), -1)

    table = make_prices(90, random_state=0)
    table.loc[table.index[70:], "close"] *= 3
    found = compare({"long": Rule(1), "short": Short(1)}, table, cv=2)
    assert found.summary.loc["short", "total_return"] == -1
    assert found.summary["lead"].isna().tolist() == [False, True]
    assert "wiped out" in repr(found)
    found.plot()


def test_a_table_without_dates_is_refused_before_any_fit():
    def never(prices):
        raise AssertionError

    with pytest.raises(ValueError, match="Pass periods_per_year"):
        compare({"a": classifier(never)}, X.to_numpy())
    daily, weekly = (compare(three(), X.to_numpy(), 2, periods_per_year=n) for n in (260, 52))
    np.testing.assert_allclose(daily.summary["lead"], 5 * weekly.summary["lead"])
    assert daily.summary["lead"].any()


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ([classifier()], "must be a dict"),
        ({}, "is empty"),
        ({"a": TripleBarrier(5)}, "'a' is no estimator"),
        ({"a": classifier(), "b": LogisticRegression()}, "In the model 'b': compare needs"),
        ({"a": classifier(), "b": classifier(epsilon=2)}, "In the model 'b': epsilon must"),
        ({"a": classifier(), "b": classifier(np.exp)}, r"In the model 'b': The target exp"),
        ({"a": classifier(), "b": classifier(lambda p: p["x"])}, "In the model 'b'"),
    ],
)
def test_errors_name_the_model(models, message):
    with pytest.raises((TypeError, ValueError, KeyError), match=message):
        compare(models, X, cv=2)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_warnings_name_their_models_once_whatever_the_jobs(n_jobs, result, capsys):
    def noisy(prices):
        warnings.warn("It did not converge.", ConvergenceWarning, stacklevel=1)
        return backwards(prices)

    models = three(epsilon=0.0005) | {"mine": classifier(noisy, epsilon=0.0005)}
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.filterwarnings("ignore", "The walk forward earns")
        found = compare(models, LONGER, cv=2, n_jobs=n_jobs, progress=True)
    caught = [one for one in caught if issubclass(one.category, UserWarning)]
    pd.testing.assert_frame_equal(found.summary, result.summary)
    assert [(str(one.message).partition(" (In ")[2], one.category) for one in caught] == [
        ("the models 'advantage', 'barrier', 'mine'.)", UserWarning),  # too few rows, in each fold
        ("the models 'advantage', 'barrier', 'mine'.)", UserWarning),
        ("the model 'mine'.)", ConvergenceWarning),
    ]
    assert caught[0].filename == __file__
    assert "6/6" in capsys.readouterr().err


def test_the_warning_of_another_library_keeps_its_origin():
    def outdated(prices):
        warnings.warn_explicit("It is old.", DeprecationWarning, "library.py", 7, "library")
        return backwards(prices)

    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.filterwarnings("error", category=DeprecationWarning, module=__name__)
        compare({"a": classifier(outdated)}, X, cv=2)
    found = [(str(one.message), one.lineno) for one in caught if one.filename == "library.py"]
    assert found == [("It is old. (In the model 'a'.)", 7)]


def test_our_warnings_are_named_on_threads_too():
    with (
        joblib.parallel_config("threading"),
        pytest.warns(UserWarning, match="model 'a'") as caught,
    ):
        compare({"a": classifier()}, X, cv=2, n_jobs=2)
    ours = [str(one.message) for one in caught if one.category is UserWarning]
    assert all(message.endswith("(In the model 'a'.)") for message in ours)


def test_the_words(result):
    for text in (repr(result), result._repr_html_().replace("&#x27;", "'")):
        assert "Behind 'advantage' by more than two errors: " in text
        assert "'mine'.\n" in text or "'mine'.<br>" in text
        assert "Of 2 leads, luck alone would put 0.09 beyond" in text
    turned = compare({"<b>": classifier(backwards), "ours": classifier()}, LONGER, 2)
    assert repr(turned).endswith("Ahead of '<b>' by more than two errors: 'ours'.")
    assert "<b>" not in turned._repr_html_()


def test_the_picture_ends_at_the_figures(result):
    top, bottom = result.plot()
    assert [line.get_label() for line in top.lines] == [*result.solutions, "benchmark"]
    ends = [line.get_ydata()[-1] - 1 for line in top.lines[:-1]]
    np.testing.assert_allclose(ends, result.summary["total_return"], atol=1e-12)
    times, others = result.solutions["mine"].account.index, result.summary[1:]
    n_years = (times[-1] - times[0]).days / 365.25
    for line, band, row in zip(
        bottom.lines[1:], bottom.collections, others.itertuples(), strict=True
    ):
        assert line.get_ydata()[-1] == pytest.approx(n_years * row.lead)
        x, y = band.get_paths()[0].vertices.T
        assert np.ptp(y[x == x.max()]) == pytest.approx(4 * n_years * row.lead_error)
    _, own = plt.subplots()
    assert result.plot(own) is own
    plt.close("all")


def test_it_is_stored(result):
    stored = pickle.loads(pickle.dumps(result))
    assert repr(stored) == repr(result)
    assert stored.plot()[1].lines
    pd.testing.assert_frame_equal(stored.solutions["mine"].labels, result.solutions["mine"].labels)
