"""A program written against the fourth release. It uses every name and flag that this added.

Like the others, it is never adapted to later code. It stores every kind of object, and a model for
each way in which that release told `TrailingReturns` about the labeler's columns.
"""

import contextlib
import io

import numpy as np
import pandas as pd
import skops.io
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from xgboost import XGBClassifier

from skoptlabel import (
    EarlyStopping,
    Fees,
    OptimalTradeClassifier,
    OptimalTradeLabeler,
    OptimalTradePolicy,
    Solution,
    TimeSplit,
    TrailingReturns,
    datasets,
    make_trading_scorer,
    sweep,
    walk_forward,
)
from skoptlabel.cli import main
from tests.release import program_2 as second
from tests.tables.layouts import LAYOUTS

PANEL = datasets.load_currency_prices().loc["2023"].iloc[:, :5]
LONG = PANEL.rename_axis(columns="symbol").stack().rename("close").reset_index()
_MONTH, _NUMBER = LONG["Date"].dt.month, pd.factorize(LONG["symbol"])[0]
MEMBERS = LONG.assign(member=(_MONTH + _NUMBER) % 4 > 0, cost=1e-4 * (1 + _NUMBER))
CONTRACTS = LONG.assign(symbol=LONG["symbol"] + ((_MONTH + _NUMBER) // 3).astype(str))
QUOTES = second.QUOTES.loc["2023"]
TABLES = {
    "panel": PANEL,
    "members": MEMBERS,
    "contracts": CONTRACTS,
    "quotes": QUOTES,
    "one symbol": LONG[LONG["symbol"] == "USD"],
    "text dates": PANEL.reset_index().assign(Date=PANEL.index.strftime("%d/%m/%Y")),
    "array": PANEL.to_numpy(),
}
KEYS = {"time_column": "Date", "symbol_column": "symbol", "price_columns": "close"}
BEST = {"per_asset": True, "max_positions": 2}
MARKETS = {
    "shorts": ("panel", {"allow_short": True, "delay": 1, "max_gap": "4D"}),
    "members": ("members", {"per_asset": True, "universe": "member", "epsilon": "cost", **KEYS}),
    "best members": ("members", BEST | {"universe": "member", "allow_short": True, **KEYS}),
    "best wide": ("panel", BEST | {"time_column": "Date"}),
    "contracts": ("contracts", BEST),
    "quotes": ("quotes", {"epsilon": Fees("cost", "cost"), "bid_ask": ("b", "a")}),
    "one symbol": ("one symbol", {}),
    "text dates": ("text dates", {"per_asset": True, "output": "advantage"}),
    "array": ("array", {"price_columns": [0, 2]}),
}
SKOPS = ("labeler", "features", "classifier", "policy", "splitter", "scorer", "fees")


def advantage_classifier(labeler, *steps, margin=0.0):
    return OptimalTradeClassifier(make_pipeline(*steps), labeler, margin=margin, target="advantage")


def objects():
    """Everything that a user may have stored, by (kind, market)."""
    made = {}
    for name, (table, parameters) in MARKETS.items():
        X, labeler = TABLES[table], OptimalTradeLabeler(**parameters)
        made["labeler", name] = OptimalTradeLabeler(**parameters).fit(X)
        made["solution", name] = labeler.solve(X)
        returns = TrailingReturns((1, 5), time_column=parameters.get("time_column"))
        margin = 0.001 * labeler.per_asset
        classifier = advantage_classifier(labeler, returns, LogisticRegression(), margin=margin)
        made["classifier", name] = classifier.fit(X)
        made["policy", name] = OptimalTradePolicy(make_pipeline(returns, Ridge()), labeler).fit(X)

    labeler = OptimalTradeLabeler(**MARKETS["members"][1])
    columns = make_column_transformer((TrailingReturns((2,)), ["Date", "symbol", "close", "cost"]))
    trees = HistGradientBoostingClassifier(max_iter=3)
    made["nested", "members"] = advantage_classifier(labeler, columns, trees).fit(MEMBERS)
    imputer = SimpleImputer().set_output(transform="pandas")
    made["imputed", "quotes"] = advantage_classifier(
        OptimalTradeLabeler(**MARKETS["quotes"][1]),
        *(imputer, TrailingReturns((2,), price_columns=["b"]), LogisticRegression()),
    ).fit(QUOTES)
    booster = XGBClassifier(n_estimators=5, max_depth=2, early_stopping_rounds=2, n_jobs=1)
    stopped = advantage_classifier(None, TrailingReturns(), EarlyStopping(booster))
    made["stopped", "one symbol"] = stopped.fit(TABLES["one symbol"], earlystopping__verbose=False)
    made["unfitted", "members"] = advantage_classifier(labeler, TrailingReturns(), trees)

    months = TimeSplit(2, test_size="3MS", time_column="Date")
    made["walked", "members"], folds = walk_forward(
        made["classifier", "members"], MEMBERS, months, return_estimator=True
    )
    made["fold", "members"] = folds[0]
    made["features", "members"] = TrailingReturns(**KEYS).fit(MEMBERS)
    made["splitter", "members"] = months
    made["fees", "quotes"] = Fees({"USD": "cost"}, 0.001, 0.002)
    made["scorer", "members"] = make_trading_scorer(Fees(0.001, 0.002), metric="capture")
    made["sweep", "members"] = sweep(labeler, MEMBERS, {"universe": [None, "member"]})
    search = GridSearchCV(made["classifier", "members"], {"margin": [0, 0.01]}, cv=months)
    made["search", "members"] = search.fit(MEMBERS)
    return made


def describe(thing, X):
    """All that an object gives through its public names."""
    if isinstance(thing, Fees):
        return {"legs": repr([thing.buy, thing.sell, thing.fx])}
    is_model = isinstance(thing, OptimalTradeClassifier | OptimalTradePolicy)
    if is_model and not hasattr(thing, "labeler_"):
        return {"parameters": repr(thing)}
    if is_model and (X is TABLES["text dates"] or not hasattr(thing, "decision_function")):
        return {"predict": thing.predict(X), "live": thing.predict(X[-1:], history=X[:-1])}
    found = second.describe(thing, X)
    if isinstance(thing, Solution):
        found |= {"account": thing.account, "report": thing.report(periods_per_year=252)}
        with contextlib.suppress(ValueError):
            found["advantage_settled_at"] = thing.advantage_settled_at
    if is_model or isinstance(thing, OptimalTradeLabeler):
        found["layout"] = repr(getattr(thing, "labeler_", thing).layout_)
    if is_model and "symbol" in getattr(X, "columns", ()):
        found["with a new symbol"] = thing.predict(pd.concat([X, _as_new_symbol(X)]))
    return found


def _as_new_symbol(X):
    return X[X["symbol"] == X["symbol"].iloc[0]].assign(symbol="NEW")


def describe_all(made):
    return {key: describe(thing, TABLES[MARKETS[key[1]][0]]) for key, thing in made.items()}


def store_more(folder, made):
    second.store_more(folder, made)
    skops.io.dump(made["fees", "quotes"], folder / "fees-quotes.skops")


COMMANDS = [
    "label members.csv --per-asset --universe member --price-columns close --settled-at",
    "label members.csv --per-asset --epsilon cost --output advantage --settled-at -o out.parquet",
    "sweep members.csv --per-asset --universe member --max-positions 1 2",
]


def results(folder, made):
    found = {}
    with contextlib.chdir(folder):
        MEMBERS.to_csv("members.csv", index=False)
        for command in COMMANDS:
            with (
                contextlib.redirect_stdout(io.StringIO()) as printed,
                contextlib.redirect_stderr(io.StringIO()),
            ):
                found[command] = [main(command.split()), printed.getvalue()]
        found["parquet"] = pd.read_parquet("out.parquet")
    by_group = TimeSplit(2, test_size="1MS").split(np.ones((len(LONG), 1)), groups=LONG["Date"])
    found["folds by group"] = [list(fold) for fold in by_group]
    for name, (X, parameters) in LAYOUTS.items():
        found["layout", name] = repr(OptimalTradeLabeler(**parameters).fit(X).layout_)
    return describe_all(made) | found
