"""A program written against the first release. It uses every public name and flag of that commit.

Never adapt it to later code: what it does is what was promised.
"""

import contextlib
import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skoptlabel import (
    Fees,
    OptimalTradeClassifier,
    OptimalTradeLabeler,
    Solution,
    SweepResult,
    TrailingReturns,
    datasets,
    make_trading_scorer,
    read_prices,
    sweep,
)
from skoptlabel.cli import main

WIDE = datasets.load_currency_prices().loc["2023", ["USD", "JPY", "GBP"]].copy()
WIDE.iloc[[0, 7, 8, 100], 1] = np.nan
WIDE.iloc[-9:, 2] = np.nan
WIDE.iloc[[30, 31, 90], 0] = np.nan
LONG = (
    WIDE.reset_index()
    .melt("Date", var_name="symbol", value_name="close")
    .dropna()
    .sample(frac=1, random_state=0)
)
TABLES = {
    "wide": WIDE,
    "long": LONG,
    "array": WIDE.to_numpy(),
    "levels": pd.concat({"Close": WIDE, "Open": WIDE * 1.01}, axis=1, names=["Price", "Ticker"]),
}
ABROAD = {"base_currency": "EUR", "fx": {"X": "USD"}, "currencies": {"GBP": "X"}}
BY_ASSET = Fees(buy={"JPY": 0.002, "GBP": 0.001}, sell=0.003, fx=0.001)
MARKETS = {
    "plain": ("wide", {}),
    "array": ("array", {"epsilon": 0.002, "price_columns": [0, 2], "output": "action"}),
    "levels": ("levels", {"D": 3, "output": "name"}),
    "capped": ("wide", {"K": 7, "D": 4, "beta": 20, "whole_shares": True, "initial_cash": 5e4}),
    "abroad": ("wide", {"epsilon": BY_ASSET, "Q": 2, "synchronous": True, **ABROAD}),
    "calendar": ("wide", {"Q": 2, "trade_at": WIDE.index[::3], "diversify_at": WIDE.index[9:40]}),
    "shorts": ("wide", {"allow_short": True, "carry": {"long": 1e-4, "short": 3e-4}}),
    "apart": ("wide", {"per_asset": True, "n_jobs": 2, "output": "position"}),
    "long": ("long", {"diversify_at": "start", "Q": 2}),
    "long apart": ("long", {"per_asset": True}),
    "long waits": ("long", {"per_asset": True, "D": 5, "K": 9, "carry": 2e-4, "allow_short": True}),
    "long abroad": ("long", {"per_asset": True, "carry": 1e-4, **ABROAD}),
}
MODELS = ("plain", "array", "apart", "shorts", "long", "long apart", "long abroad")
VIEWS = [
    "labels",
    "names",
    "positions",
    "actions",
    "wealth",
    "log_wealth",
    "trades",
    "remaining_return",
]


def objects():
    """Everything that a user may have stored, by (kind, market)."""
    made = {}
    for name, (table, parameters) in MARKETS.items():
        X, labeler = TABLES[table], OptimalTradeLabeler(**parameters)
        made["labeler", name] = OptimalTradeLabeler(**parameters).fit(X)
        made["solution", name] = labeler.solve(X)
        made["viewed", name] = labeler.solve(X)
        describe(made["viewed", name], X)  # stored with every view computed
        made["replay", name] = labeler.replay(X, np.roll(labeler.solve(X).labels, 3, axis=0))
        if name in MODELS:
            steps = make_pipeline(TrailingReturns((1, 5)), StandardScaler(), LogisticRegression())
            weighting = "regret" if name in ("shorts", "long apart") else None
            model = OptimalTradeClassifier(steps, labeler, weighting=weighting)
            made["classifier", name] = model.fit(X)
    for name in ("plain", "long apart"):
        X, labeler = TABLES[MARKETS[name][0]], made["labeler", name]
        X = X.sort_values("Date") if "Date" in X else X
        made["features", name] = TrailingReturns(windows=(1, 3), price_columns=None).fit(X)
        grid = {"epsilon": [0.001, 0.01], "K": [None, 4]}
        made["sweep", name] = sweep(labeler, X, grid, n_jobs=2, progress=False)
        made["scorer", name] = make_trading_scorer(0.002, 1.0, "sharpe", carry=1e-5)
        made["search", name] = GridSearchCV(
            made["classifier", name],
            {"labeler__epsilon": [0.001, 0.004]},
            cv=TimeSeriesSplit(2),
            scoring=make_trading_scorer(epsilon=Fees(buy=0.001, sell=0.002)),
        ).fit(X)
    return made


def describe(thing, X):
    """All that an object gives through its public names."""
    if isinstance(thing, Solution):
        found = {view: getattr(thing, view) for view in VIEWS}
        for view in ("settled_at", "regret"):
            try:
                found[view] = getattr(thing, view)
            except ValueError:
                found[view] = "refused"
        return found | {"summary": thing.summary(), "repr": repr(thing)}
    if isinstance(thing, SweepResult):
        return {"labels": thing.labels, "summary": thing.summary, "axes": len(thing.plot())}
    if isinstance(thing, OptimalTradeLabeler | TrailingReturns):
        found = {"transform": thing.transform(X), "names": thing.get_feature_names_out()}
        return found | {"holdings": getattr(thing, "holdings_", None), "n": thing.n_features_in_}
    if isinstance(thing, OptimalTradeClassifier):
        methods = ("predict", "predict_proba", "decision_function", "score")
        found = {method: getattr(thing, method)(X) for method in methods}
        for metric in ("log_return", "sharpe", "capture"):
            found[metric] = make_trading_scorer(0.0005, metric=metric)(thing, X)
        fitted = [thing.classes_, thing.holdings_, len(thing.estimators_), thing.labeler_.Q]
        return found | {"fitted": fitted}
    if isinstance(thing, GridSearchCV):
        scores = thing.cv_results_["mean_test_score"]
        return {"predict": thing.predict(X), "score": thing.score(X), "scores": scores}
    return {"score": thing(DummyClassifier().fit(WIDE, [1] * len(WIDE)), WIDE)}


def describe_all(made):
    return {key: describe(thing, TABLES[MARKETS[key[1]][0]]) for key, thing in made.items()}


COMMANDS = [
    "demo -K 5",
    "label wide.csv --epsilon 0.002 --beta 1 -K 9 -D 2 -Q 2 --synchronous --whole-shares",
    "label wide.csv --initial-cash 5000 --base-currency EUR --fx X=USD --currencies GBP=X",
    "label wide.csv -Q 2 --diversify-at start --trade-at 2023-01-02,2023-06-01 --output name",
    "label long.csv --per-asset --allow-short --carry long=0,short=0.001 --n-jobs 2",
    "label odd.csv --dayfirst --decimal , --encoding cp1252 --price-columns GBP,USD",
    "label wide.csv --no-dayfirst --output action -o out.zip --summary sum.tsv --plot out.png",
    "label book.xlsx --sheet prices --output position --out out.parquet",
    "label USD.csv GBP.csv -o out.csv.gz",
    "sweep wide.csv --epsilon 0.001 0.01 --beta 0 --carry 0 -K none 4 -D 1,3 -Q 1",
]


def use_files(folder):
    """The results of `read_prices` and of the command."""
    with contextlib.chdir(folder):
        WIDE.to_csv("wide.csv")
        LONG.assign(symbol=LONG["symbol"].str[0]).to_csv("long.csv", index=False)
        WIDE.to_csv("odd.csv", sep=";", decimal=",", date_format="%d/%m/%Y")
        WIDE.to_excel("book.xlsx", sheet_name="prices")
        for name in ("USD", "GBP"):
            WIDE[name].to_csv(f"{name}.csv")
        found = {
            "odd": read_prices(
                "odd.csv", price_columns=["GBP"], dayfirst=True, decimal=",", encoding="cp1252"
            ),
            "book": read_prices("book.xlsx", sheet="prices"),
            "joined": read_prices(["USD.csv", "GBP.csv"]),
        }
        for command in COMMANDS:
            printed = io.StringIO()
            with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(io.StringIO()):
                found[command] = [main(command.split()), printed.getvalue()]
        return found | {
            "zip": [zipfile.ZipFile("out.zip").namelist(), pd.read_csv("out.zip")],
            "gzip": [Path("out.csv.gz").read_bytes()[10:18], pd.read_csv("out.csv.gz")],
            "parquet": pd.read_parquet("out.parquet"),
            "summary": pd.read_csv("sum.tsv", sep="\t"),
            "picture": Path("out.png").read_bytes()[:4],
        }


def results(folder, made):
    weighted = OptimalTradeClassifier(LogisticRegression()).fit(
        WIDE.ffill().bfill(), sample_weight=np.arange(len(WIDE))
    )
    always = DummyClassifier().fit(WIDE, [1] * len(WIDE))
    others = {
        "positional": OptimalTradeLabeler(0.002, 1.0, 8, 2, 2).fit_transform(WIDE),
        "weighted": weighted.estimator_.coef_,
        "no labeler": make_trading_scorer(price_columns=["GBP"])(always, WIDE),
        "plot": len(made["solution", "abroad"].plot(ax=None)),
    }
    return describe_all(made) | use_files(folder) | others
