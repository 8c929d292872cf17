import numpy as np
import pytest
from sklearn.dummy import DummyClassifier

from skoptlabel import OptimalTradeClassifier, OptimalTradeLabeler, make_trading_scorer
from tests import reference
from tests.learning.models import Parrot, Spy
from tests.markets import walk

COSTS = {"epsilon": 0.002, "beta": 7, "carry": 0.0003}


@pytest.mark.parametrize("labeler", [{}, {"Q": 2}, {"allow_short": True, "carry": 0.001}])
def test_metrics_equal_the_reference_at_the_scorers_costs(labeler):
    X = walk(40, "AB", move=0.03, dated=False)
    model = OptimalTradeClassifier(Spy(), OptimalTradeLabeler(0.01, D=2, **labeler)).fit(X)
    market = reference.Market(X, **labeler | COSTS)
    wealth = np.sum([market.wealth(codes) for codes in model.predict(X).reshape(40, -1).T], axis=0)
    best, earlier = 0, []
    for _ in range(labeler.get("Q", 1)):
        final, labels = market.search(earlier)
        best, earlier = best + final, [*earlier, labels]
    returns = wealth[1:] / wealth[:-1] - 1
    expected = {
        "log_return": np.log(wealth[-1] / 100_000),
        "sharpe": returns.mean() / returns.std(ddof=1),
        "capture": np.log(wealth[-1] / 100_000) / np.log(best / 100_000),
    }
    scores = {metric: make_trading_scorer(metric=metric, **COSTS)(model, X) for metric in expected}
    assert scores == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::skoptlabel.LeakageWarning")
@pytest.mark.parametrize("labeler", [{}, {"per_asset": True}])
def test_hindsight_captures_everything(labeler):
    X = walk(50, "AB")
    model = OptimalTradeClassifier(Parrot(), OptimalTradeLabeler(**COSTS, **labeler)).fit(X)
    assert make_trading_scorer(metric="capture", **COSTS)(model, X) == pytest.approx(1)
    assert model.score(X) == make_trading_scorer()(model, X)


@pytest.mark.filterwarnings("ignore:The training labels have one class")
@pytest.mark.parametrize("metric", ["log_return", "sharpe", "capture"])
def test_staying_out_of_a_falling_market_scores_zero(metric):
    X = np.linspace(3, 2, 20)[:, np.newaxis]
    assert make_trading_scorer(metric=metric)(OptimalTradeClassifier(Spy()).fit(X), X) == 0


def test_a_model_without_a_labeler():
    X = walk(3).assign(A=[100, 90, 90], feature=-1)
    short = DummyClassifier().fit(X, [-1] * 3)
    assert make_trading_scorer(0, price_columns=["A"])(short, X) == pytest.approx(np.log(1.1))


@pytest.mark.parametrize("bad", [{"metric": "accuracy"}, {"epsilon": 5}, {"carry": -1}])
def test_bad_parameters_fail_at_once(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        make_trading_scorer(**bad)
