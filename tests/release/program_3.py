"""A program written against the third release. It uses every name and flag that this added.

Like the others, it is never adapted to later code. It also records how that release read each
layout of `tests/tables/layouts.py`, and each file of real quotes.

Results that were wrong in that release are left out: the account of a short under max_positions,
a pooled model's trades around a missing quote, and the report's cost and turnover.
"""

import contextlib
import io
import os
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline

from skoptlabel import (
    OptimalTradeClassifier,
    OptimalTradeLabeler,
    OptimalTradePolicy,
    Solution,
    TimeSplit,
    TradingScorer,
    TrailingReturns,
    datasets,
    make_trading_scorer,
    read_prices,
    sweep,
    walk_forward,
)
from skoptlabel.cli import main
from tests.release import program_1 as first
from tests.release import program_2 as second
from tests.tables.layouts import LAYOUTS

PANEL = datasets.load_currency_prices().loc["2023"].iloc[:, :6]
LONG = PANEL.rename_axis(columns="symbol").stack().rename("close").reset_index()
CODED = LONG.assign(symbol=pd.factorize(LONG["symbol"])[0] + 1301).rename(columns={"symbol": "n"})
TABLES = {"panel": PANEL, "long": LONG, "coded": CODED, "gaps": first.LONG}
BEST = {"epsilon": 5e-4, "per_asset": True, "max_positions": 2}
MARKETS = {
    "best": ("panel", BEST),
    "best long": ("long", BEST | {"delay": 1}),
    "best coded": ("coded", BEST | {"max_gap": "4D"}),
    "best with gaps": ("gaps", BEST),
    "sides": ("panel", BEST | {"allow_short": True, "max_positions": {"long": 2, "short": 1}}),
}
MODELS = ("best", "best long", "best coded")
SKOPS = ("labeler", "features", "classifier", "policy", "splitter", "scorer")


def on_ranks(final):
    return make_pipeline(TrailingReturns((1, 5), rank=True), final)


def objects():
    """Everything that a user may have stored, by (kind, market)."""
    made = {}
    for name, (table, parameters) in MARKETS.items():
        X, labeler = TABLES[table], OptimalTradeLabeler(**parameters)
        made["labeler", name] = OptimalTradeLabeler(**parameters).fit(X)
        made["solution", name] = labeler.solve(X)
        if name in MODELS:
            classifier = OptimalTradeClassifier(on_ranks(LogisticRegression()), labeler, margin=0.1)
            made["classifier", name] = classifier.fit(X)
            made["policy", name] = OptimalTradePolicy(on_ranks(Ridge()), labeler).fit(X)
            made["walked", name] = walk_forward(classifier, X, 2, epsilon=0.001, history="20D")
    made["features", "best coded"] = TrailingReturns(rank=True).fit(CODED)
    made["splitter", "best long"] = TimeSplit(2, test_size="30D", max_train_size="90D", gap="3D")
    made["scorer", "best"] = make_trading_scorer(0.002)
    made["sweep", "best"] = sweep(made["labeler", "best"], PANEL, {"max_positions": [1, 3]})
    return made


def describe(thing, X):
    """All that an object gives through its public names."""
    if isinstance(thing, Solution) and (thing.labels < 0).any(axis=None):
        return {"labels": thing.labels, "actions": thing.actions}
    found = second.describe(thing, X)
    if isinstance(thing, Solution):
        report = thing.report(benchmark=PANEL["USD"], periods_per_year=252)
        found |= {"account": thing.account, "report": report.drop(["cost", "turnover"])}
    if isinstance(thing, OptimalTradePolicy):
        found["reliability"] = thing.reliability_
    return found


def describe_all(made):
    return {key: describe(thing, TABLES[MARKETS[key[1]][0]]) for key, thing in made.items()}


store_more = second.store_more

COMMANDS = [
    "label long.csv --per-asset --max-positions 2 --time-column Date --symbol-column symbol",
    "label long.csv --per-asset --allow-short --max-positions long=1,short=1",
    "label long.csv --report report.csv --periods-per-year 252 -o out.csv",
    "sweep long.csv --per-asset --max-positions 1 2",
]


def read_layout(X, parameters):
    labeler = OptimalTradeLabeler(**parameters)
    return {"labels": labeler.fit_transform(X), "holdings": labeler.holdings_}


def read_real_files():
    """The prices of each file that is read with no flag. `short-windows` was misread."""
    folder = os.environ.get("SKOPTLABEL_TEST_DATA")
    found = {}
    for path in sorted(Path(folder).rglob("*.*")) if folder else []:
        is_about_the_data = path.suffix == ".md" or "expected" in path.name
        if not is_about_the_data and path.parent.name != "short-windows":
            try:
                found["file", path.name] = read_prices(path)
            except ValueError:
                found["file", path.name] = "refused"
    return found


def results(folder, made):
    with contextlib.chdir(folder):
        LONG.to_csv("long.csv", index=False)
        found = {"named": read_prices("long.csv", time_column="Date", symbol_column="symbol")}
        for command in COMMANDS:
            printed = io.StringIO()
            with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(io.StringIO()):
                found[command] = [main(command.split()), printed.getvalue()]
        found["report"] = pd.read_csv("report.csv", index_col=0).drop(["cost", "turnover"])
    found["is a scorer"] = np.bool_(isinstance(made["scorer", "best"], TradingScorer))
    found |= {("layout", name): read_layout(*case) for name, case in LAYOUTS.items()}
    return describe_all(made) | found | read_real_files()
