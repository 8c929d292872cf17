"""Short-lived symbols share columns, and every result is as if each had its own."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline

from skoptlabel import (
    Fees,
    OptimalTradeClassifier,
    OptimalTradeLabeler,
    OptimalTradePolicy,
    walk_forward,
)
from skoptlabel.tables import read

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def contracts(n_days=200, alive=5, life=16, seed=0):
    """With holidays, missing quotes, names in no order, and a signal that has many ties."""
    rng = np.random.default_rng(seed)
    day, track = np.repeat(np.arange(n_days), alive), np.tile(np.arange(alive), n_days)
    number = (day + 3 * track) // life * alive + track
    signal = rng.integers(-1, 2, (n_days, alive))
    moves = 0.01 * np.roll(signal, 2, axis=0) + rng.normal(0, 0.02, signal.shape)
    table = pd.DataFrame(
        {
            "date": pd.bdate_range("2020", periods=n_days)[day],
            "symbol": [f"C{i}" for i in rng.permutation(number.max() + 1)[number]],
            "close": np.exp(moves.cumsum(axis=0).ravel()) * (10 + number % 7 * 50),
            "signal": signal.ravel(),
            "cost": rng.uniform(0, 0.01, len(day)),
            "member": rng.random(len(day)) < 0.9,
        }
    )
    table.loc[rng.random(len(table)) < 0.04, "close"] = np.nan
    return table[(rng.random(len(table)) > 0.04) | (track == 0)]


X = contracts()
MARKETS = [
    {},
    {"delay": 2, "epsilon": "cost"},
    {"allow_short": True, "max_positions": {"long": 2, "short": 1}, "carry": 0.001},
    {"max_gap": "2D", "delay": 1},
    {"universe": "member", "delay": 1},
    {"epsilon": Fees({s: 0.002 * (i % 3) for i, s in enumerate(X["symbol"].unique())}, 0.001)},
    {"max_positions": 9},
]


def labeler(**market):
    fixed = {"per_asset": True, "max_positions": 2, "price_columns": "close"}
    return OptimalTradeLabeler(**fixed | market)


def both(monkeypatch, work):
    """The results with shared columns, and with a column for each symbol."""
    shared = work()
    monkeypatch.setattr(read, "_SPARSE", np.inf)
    return shared, work()


@pytest.mark.parametrize("market", MARKETS, ids=lambda market: " ".join(market))
def test_labels_and_accounts(market, monkeypatch):
    solver = labeler(**market)
    wanted = np.sign(X["signal"]).clip(lower=-solver.allow_short)
    shared, apart = both(monkeypatch, lambda: (solver.solve(X), solver.replay(X, wanted)))
    assert shared[0]._market.problem.n_assets < 25 < 60 < apart[0]._market.problem.n_assets
    for ours, theirs in zip(pickle.loads(pickle.dumps(shared)), apart, strict=True):
        for view in ("labels", "names", "actions", "trades", "account", "remaining_return"):
            pd.testing.assert_frame_equal(getattr(ours, view), getattr(theirs, view), atol=1e-10)
        pd.testing.assert_frame_equal(ours.summary(), theirs.summary())
    assert len(shared[0].plot()) == 3
    plt.close("all")


def on_signal(final):
    return make_pipeline(make_column_transformer(("passthrough", ["signal"])), final)


@pytest.mark.parametrize("market", [{"D": 14}, *MARKETS[1:5]], ids=lambda market: " ".join(market))
def test_models(market, monkeypatch):
    models = [OptimalTradePolicy(on_signal(Ridge()), labeler(**market))]
    if "D" not in market:
        steps = on_signal(LogisticRegression())
        models += [
            OptimalTradeClassifier(steps, labeler(**market), target=target, margin=0.02)
            for target in ("labels", "advantage")
        ]
    days = X["date"].unique()
    past, later = X[X["date"] < days[120]], X[X["date"] >= days[120]]
    book = {past["symbol"].iloc[0]: 1, later["symbol"].iloc[1]: 1}

    def work():
        found = []
        for model in models:
            model.fit(past)
            found += [model.predict(later, book), model.predict(later, book, history=past)]
            found += [model.estimators_[0][-1].coef_, walk_forward(model, X, 2).account]
        return found

    for ours, theirs in zip(*both(monkeypatch, work), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)
