"""A program written against the fifth release. It uses every name and flag that this added.

Like the others, it is never adapted to later code. A classifier with an automatic margin that is
fitted anew may learn better, as a policy may, so only stored ones are compared value by value.
"""

import contextlib
import io

import dask.dataframe as dd
import pandas as pd
import polars as pl
import pyarrow as pa
import skops.io
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skoptlabel import (
    OptimalTradeClassifier,
    OptimalTradeLabeler,
    OptimalTradePolicy,
    Solution,
    TimeSplit,
    TrailingReturns,
    make_trading_scorer,
    read_prices,
    sweep,
    walk_forward,
    with_labels,
)
from skoptlabel.cli import main
from tests.markets import as_long, momentum
from tests.release import program_2 as second
from tests.release import program_4 as fourth

# These prices have an edge, and enough rows to calibrate on. So the stored models do trade.
TRENDS = pd.concat(
    {name: momentum(1100, 0.4, seed)["A"] for seed, name in enumerate("ABC")}, axis=1
)
LONG = as_long(TRENDS).sort_values(["Date", "symbol"], ignore_index=True)
TABLES = {"one": TRENDS[["A"]], "wide": TRENDS, "long": LONG}
KEYS = fourth.KEYS
MARKETS = {
    "waits": ("one", {"D": 3, "beta": 5, "allow_short": True}),
    "capped": ("one", {"K": 40, "delay": 1, "whole_shares": True}),
    "several": ("wide", {"Q": 2, "D": 2}),
    "apart": ("long", {"per_asset": True, "K": 60, "carry": 1e-5, **KEYS}),
    "best": ("long", {"per_asset": True, "max_positions": 2, **KEYS}),
}
SKOPS = ("labeler", "auto", "classifier", "policy", "splitter", "scorer")


def on(final):
    return make_pipeline(TrailingReturns((1, 5)), StandardScaler(), final)


def auto(labeler, target="advantage"):
    return OptimalTradeClassifier(on(LogisticRegression()), labeler, target=target, margin="auto")


def objects():
    """Everything that a user may have stored, by (kind, market)."""
    made = {}
    for name, (table, parameters) in MARKETS.items():
        X, labeler = TABLES[table], OptimalTradeLabeler(**parameters)
        made["labeler", name] = OptimalTradeLabeler(output="target", **parameters).fit(X)
        made["solution", name] = labeler.solve(X)
        made["auto", name] = auto(labeler).fit(X)
        made["policy", name] = OptimalTradePolicy(on(Ridge()), labeler).fit(X)
        made["classifier", name] = OptimalTradeClassifier(
            on(LogisticRegression()), labeler, target="advantage", margin=0.05
        ).fit(X)

    X, labeler = TABLES["one"], OptimalTradeLabeler(**MARKETS["waits"][1])
    made["auto of labels", "waits"] = auto(labeler, "labels").fit(X)
    made["unfitted", "waits"] = auto(labeler)
    made["walked", "waits"] = walk_forward(made["classifier", "waits"], X, 2)
    made["sweep", "waits"] = sweep(made["labeler", "waits"], X, {"D": [1, 4], "K": [None, 9]})
    made["splitter", "apart"] = TimeSplit(2)
    made["scorer", "waits"] = make_trading_scorer(0.002)
    return made


def describe(thing, X):
    """All that an object gives through its public names."""
    is_model = isinstance(thing, OptimalTradeClassifier | OptimalTradePolicy)
    if is_model and not hasattr(thing, "labeler_"):
        return {"parameters": repr(thing)}
    if is_model:
        cut, scores = len(X) * 9 // 10, thing.decision_function(X[-60:])
        return {
            "predict": thing.predict(X),
            "live": thing.predict(X[cut:], thing.predict(X[:cut]), history=X[:cut]),
            "decision_function": scores,
            "score": thing.score(X),
            "reliability": getattr(thing, "reliability_", None),
        }
    found = second.describe(thing, X)
    if isinstance(thing, Solution):
        with contextlib.suppress(ValueError):
            found["advantage_settled_at"] = thing.advantage_settled_at
    if isinstance(thing, OptimalTradeLabeler):
        found["beside"] = with_labels(X, thing)
    return found


def describe_all(made):
    return {key: describe(thing, TABLES[MARKETS[key[1]][0]]) for key, thing in made.items()}


def store_more(folder, made):
    for key in made:
        if key[0] in SKOPS:
            skops.io.dump(made[key], folder / f"{'-'.join(key)}.skops")


COMMANDS = [
    "label long.csv --per-asset --long --output target -D 3 --allow-short",
    "label long.csv --long --output name",
    "label parts --per-asset --long --output advantage -K 9 --settled-at -o long.parquet",
    "label only_*.csv --per-asset --output target",
    "label digits.csv --output target --beta 5",
    "sweep long.csv --per-asset --long --output target --epsilon 0.001 0.01",
]


def beside_other_tables():
    """The results of `with_labels` on each kind of table, converted to pandas."""
    found, X = {}, LONG[:240]
    for output in ("holding", "name", "target"):
        labeler = OptimalTradeLabeler(D=2, per_asset=True, output=output, **KEYS)
        found["beside", output] = {
            "polars": with_labels(pl.from_pandas(X), labeler).to_pandas(),
            "lazy polars": with_labels(pl.from_pandas(X).lazy(), labeler).collect().to_pandas(),
            "pyarrow": with_labels(pa.table(X), labeler).to_pandas(),
            "dask": with_labels(dd.from_pandas(X, npartitions=3), labeler).compute(),
        }
    return found


def results(folder, made):
    found, X = beside_other_tables(), TRENDS[:80]
    with contextlib.chdir(folder):
        LONG[:240].to_csv("long.csv", index=False)
        dd.from_pandas(LONG[:240], npartitions=3).to_parquet("parts", write_index=False)
        X[["A"]].to_csv("digits.csv", date_format="%d%m%Y")
        for name in "BC":
            X[name].to_csv(f"only_{name}.csv")
        for command in COMMANDS:
            with (
                contextlib.redirect_stdout(io.StringIO()) as printed,
                contextlib.redirect_stderr(io.StringIO()),
            ):
                status, text = main(command.split()), printed.getvalue()
            # As a table, so that the last digits of a weight may differ.
            found[command] = [status, pd.read_csv(io.StringIO(text)) if text else text]
        found["parquet"] = pd.read_parquet("long.parquet")
        found["digits"] = read_prices("digits.csv")
    return describe_all(made) | found
