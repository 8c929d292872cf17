"""The workflow finds an edge where there is one, and only there."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline

from skoptlabel import OptimalTradeClassifier, OptimalTradeLabeler, make_trading_scorer
from tests.learning.models import on_returns
from tests.markets import walk


@pytest.mark.parametrize("labeler", [{}, {"Q": 2}, {"per_asset": True, "allow_short": True}])
@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
def test_later_prices_change_no_prediction(labeler, step):
    X, other = walk(300, "AB", seed=1), walk(300, "AB", seed=2)
    model = on_returns(**labeler).fit(X[:200][::step])
    expected = model.predict(X[200:][::step])[::step]
    for t in (1, 2, 20, 60):
        changed = model.predict(pd.concat([X[200 : 200 + t], other[200 + t :]])[::step])[::step]
        np.testing.assert_array_equal(changed[:t], expected[:t])
        assert (changed[t:] != expected[t:]).any()


def edge(model):
    """The t statistic of the cross-validated return, at no cost, over many random walks."""
    scores = [
        cross_val_score(
            clone(model),
            walk(240, seed=seed),
            cv=TimeSeriesSplit(2),
            scoring=make_trading_scorer(0),
        ).mean()
        for seed in range(40)
    ]
    return np.mean(scores) / np.std(scores, ddof=1) * np.sqrt(len(scores))


def test_no_edge_on_random_walks():
    assert abs(edge(on_returns())) < 3


@pytest.mark.filterwarnings("ignore::skoptlabel.LeakageWarning")
def test_the_same_check_exposes_a_leak():
    leaky = OptimalTradeClassifier(make_pipeline(OptimalTradeLabeler(), LogisticRegression()))
    assert edge(leaky) > 20


@pytest.mark.filterwarnings("ignore:The training labels have one class")
@pytest.mark.seeds(3)
def test_planted_momentum_is_found(seed):
    moves = np.random.default_rng(seed).normal(0, 0.01, 2500)
    for t in range(1, len(moves)):
        moves[t] += 0.4 * moves[t - 1]
    X = pd.DataFrame({"A": 100 * np.exp(moves.cumsum())})
    scorer = make_trading_scorer(0.001)
    grid = {"labeler__epsilon": [0.001, 0.005, 0.3]}
    search = GridSearchCV(on_returns(), grid, cv=TimeSeriesSplit(3), scoring=scorer, n_jobs=-1)
    search.fit(X[:1500])
    assert search.best_params_["labeler__epsilon"] < 0.3
    assert search.score(X[1500:]) > 0.6
    assert make_trading_scorer(0.001, metric="sharpe")(search, X[1500:]) * np.sqrt(1000) > 3
