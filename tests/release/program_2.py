"""A program written against the second release. It uses every name and flag that this added.

Like the first, it is never adapted to later code. A policy that is fitted anew may learn better, so
only stored ones are compared value by value.
"""

import contextlib
import io
import warnings

import numpy as np
import pandas as pd
import skops.io
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from xgboost import XGBRegressor

from skoptlabel import (
    EarlyStopping,
    Fees,
    LeakageWarning,
    OptimalTradeClassifier,
    OptimalTradeLabeler,
    OptimalTradePolicy,
    Solution,
    SuspectPricesWarning,
    TimeSplit,
    TrailingReturns,
    datasets,
    make_trading_scorer,
    read_prices,
    sweep,
    walk_forward,
)
from skoptlabel.cli import main
from tests.release import program_1 as first

YEARS = datasets.load_currency_prices().loc["2019":, ["USD", "JPY", "GBP"]]
QUOTES = pd.DataFrame({"b": YEARS["USD"] * 0.9999, "a": YEARS["USD"] * 1.0001, "cost": 2e-4})
TABLES = first.TABLES | {"years": YEARS, "quotes": QUOTES}
MARKETS = {
    "delayed": ("years", {"epsilon": 1e-4, "delay": 1, "D": 2}),
    "several": ("years", {"epsilon": 1e-4, "Q": 2, "allow_short": True}),
    "breaks": ("years", {"per_asset": True, "max_gap": "4D", "output": "advantage"}),
    "quotes": ("quotes", {"epsilon": Fees("cost", "cost"), "bid_ask": ("b", "a")}),
    "array": ("array", {"epsilon": 1e-4, "delay": 2}),
    "long apart": ("long", {"epsilon": 1e-4, "per_asset": True, "delay": 1, "max_gap": "9D"}),
    "long abroad": ("long", {"epsilon": 1e-4, **first.ABROAD}),
}
SKOPS = ("labeler", "features", "classifier", "policy", "splitter", "scorer")


def on(final):
    return make_pipeline(TrailingReturns((1, 5), max_gap=None), StandardScaler(), final)


def objects():
    """Everything that a user may have stored, by (kind, market)."""
    made = {}
    for name, (table, parameters) in MARKETS.items():
        X, labeler = TABLES[table], OptimalTradeLabeler(**parameters)
        made["labeler", name] = OptimalTradeLabeler(**parameters).fit(X)
        made["solution", name] = labeler.solve(X)
        made["policy", name] = OptimalTradePolicy(on(Ridge()), labeler).fit(X)
        if name != "long abroad":  # which now sees the rates
            classifier = OptimalTradeClassifier(on(LogisticRegression()), labeler, margin=0.02)
            made["classifier", name] = classifier.fit(X)
            costs = {"epsilon": 0.002, "beta": 1, "carry": 1e-5}
            made["walked", name] = walk_forward(classifier, X, 2, n_jobs=1, progress=False, **costs)
    booster = XGBRegressor(n_estimators=9, max_depth=2, early_stopping_rounds=2, n_jobs=1)
    boosted = OptimalTradePolicy(on(EarlyStopping(booster, validation_fraction=0.3)))
    made["boosted", "delayed"] = boosted.fit(YEARS, earlystopping__verbose=False)
    made["features", "breaks"] = TrailingReturns(max_gap="4D").fit(YEARS)
    made["splitter", "long apart"] = TimeSplit(3, test_size=20, max_train_size=90, gap=2)
    made["scorer", "delayed"] = make_trading_scorer(0.002, delay=1, max_gap="9D")
    made["sweep", "delayed"] = sweep(OptimalTradeLabeler(), YEARS, {"delay": [0, 1]})
    search = GridSearchCV(
        made["classifier", "delayed"],
        {"margin": [0, 0.1]},
        cv=TimeSplit(n_splits=2),
        scoring=made["scorer", "delayed"],
    )
    made["search", "delayed"] = search.fit(YEARS)
    return made


def describe(thing, X):
    """All that an object gives through its public names."""
    if isinstance(thing, TimeSplit):
        return {"folds": [list(fold) for fold in thing.split(X)], "n": thing.get_n_splits()}
    found = {} if isinstance(thing, OptimalTradePolicy) else first.describe(thing, X)
    if isinstance(thing, Solution):
        found["returns"] = thing.returns
        with contextlib.suppress(ValueError):
            found["advantage"] = thing.advantage
    if isinstance(thing, OptimalTradePolicy):
        found |= {
            name: getattr(thing, name)(X) for name in ("predict", "decision_function", "score")
        }
        found["fitted"] = [thing.scale_, thing.advantage_names_, thing.holdings_]
    if isinstance(thing, OptimalTradePolicy | OptimalTradeClassifier):
        X = X.sort_values("Date") if "Date" in getattr(X, "columns", ()) else X
        cut = (X["Date"] < "2023-07").sum() if "Date" in getattr(X, "columns", ()) else 100
        found["live"] = thing.predict(X[cut:], thing.predict(X[:cut]), history=X[:cut])
    return found


def describe_all(made):
    return {key: describe(thing, TABLES[MARKETS[key[1]][0]]) for key, thing in made.items()}


def store_more(folder, made):
    for key in made:
        if key[0] in SKOPS:
            skops.io.dump(made[key], folder / f"{'-'.join(key)}.skops")


COMMANDS = [
    "label quotes.csv --bid-ask b,a --epsilon cost --delay 1 --max-gap 4D",
    "label quotes.csv --bid-ask A=b,a --output advantage",
    "label parts --per-asset",
    "label years.feather -K 3",
    "sweep years.feather --delay 0 1 -o swept.csv.xz",
]


def results(folder, made):
    with contextlib.chdir(folder):
        QUOTES.to_csv("quotes.csv")
        YEARS.reset_index().to_feather("years.feather")
        first.LONG.to_parquet("parts", partition_cols=["symbol"])
        with open("quotes.csv") as file:
            found = {"quotes": read_prices(file, bid_ask=("b", "a"))}
        for command in COMMANDS:
            printed = io.StringIO()
            with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(io.StringIO()):
                found[command] = [main(command.split()), printed.getvalue()]
        found["swept"] = pd.read_csv("swept.csv.xz")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        OptimalTradeLabeler().solve(YEARS * np.where(YEARS.index.year > 2021, 100, 1)[:, None])
    kinds = {warning.category for warning in caught}
    found["warned"] = [SuspectPricesWarning in kinds, issubclass(LeakageWarning, UserWarning)]
    return describe_all(made) | found
