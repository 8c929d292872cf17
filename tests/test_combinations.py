"""The table "Which settings combine" in docs/model.md is true."""

import re
from itertools import combinations
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline

from skoptlabel import OptimalTradeClassifier, OptimalTradeLabeler, OptimalTradePolicy, with_labels
from tests.markets import walk

PRICES = walk(30, ["A", "B", "rate"], move=0.02).rename_axis(columns="symbol")
X = PRICES.stack().reset_index(name="close")
X = X.assign(bid=X["close"] - 0.01, ask=X["close"] + 0.01, cost=0.002, member=X.index < 80)
KEYS = {"time_column": "Date", "symbol_column": "symbol", "price_columns": "close"}
SETTINGS = {
    "beta": {"beta": 1},
    "K": {"K": 20},
    "D": {"D": 2},
    "Q": {"Q": 2},
    "whole_shares": {"whole_shares": True},
    "fx": {"fx": {"USD": "rate"}},
    "universe": {"universe": "member"},
    "allow_short": {"allow_short": True},
    "carry": {"carry": 0.001},
    "delay": {"delay": 1},
    "max_gap": {"max_gap": "2D"},
    "trade_at": {"trade_at": PRICES.index.delete([2, 12])},
    "bid_ask": {"bid_ask": ("bid", "ask"), "price_columns": None},
    "epsilon": {"epsilon": "cost"},
}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # only errors matter here


def read_table():
    text = (Path(__file__).parents[1] / "docs/model.md").read_text("utf-8")
    table = re.search(r"(?m)^\| setting \| portfolio .*\n(\|.*\n)+", text)[0]
    lines = re.sub(r"[`*]", "", table).splitlines()
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return pd.DataFrame(rows, [row[0].split()[0] for row in rows], header).drop(columns="setting")


def labeler(**parameters):
    return OptimalTradeLabeler(**KEYS | parameters)


def labels(**parameters):
    labeler(**parameters).fit_transform(X)


def target(**parameters):
    labels(output="target", **parameters)


def advantage(**parameters):
    labels(output="advantage", **parameters)


def regret(**parameters):
    return labeler(per_asset="universe" in parameters, **parameters).solve(X).regret


def on_dask(**parameters):
    with_labels(dd.from_pandas(X, npartitions=1), labeler(**parameters)).compute(scheduler="sync")


def model(kind, final, **options):
    def fit_and_predict(**parameters):
        steps = make_pipeline(make_column_transformer(("passthrough", [-1])), final)
        # A portfolio's model takes no features from a long table, so give it only what is named.
        terms = [parameters[name] for name in ("epsilon", "universe") if name in parameters]
        table = X[["Date", "symbol", *parameters.get("bid_ask", ["close"]), *terms]]
        kind(steps, labeler(**parameters), **options).fit(table).predict(table)

    return fit_and_predict


policy = model(OptimalTradePolicy, Ridge())
of_labels = model(OptimalTradeClassifier, LogisticRegression())
of_advantage = model(OptimalTradeClassifier, LogisticRegression(), target="advantage")
EACH, BEST_FEW = {"per_asset": True}, {"per_asset": True, "max_positions": 1}

# For each column: the parameters that it implies, and the jobs that it covers.
COLUMNS = {
    "portfolio": ({}, [labels, target, policy, of_labels, of_advantage]),
    "per_asset": (EACH, [labels, target, advantage, policy, of_labels, of_advantage]),
    "best few: labels": (BEST_FEW, [labels, of_labels]),
    "best few: target": (BEST_FEW, [target, policy, of_advantage]),
    "portfolio's advantage": ({}, [advantage]),
    "regret": ({}, [regret]),
    "on Dask": (EACH, [on_dask]),
}
TABLE = read_table()


def run(job, column, names):
    parameters = dict(COLUMNS[column][0])
    for name in names:
        parameters |= SETTINGS[name]
    job(**parameters)


def test_every_row_and_column_is_tested():
    assert list(TABLE.index) == list(SETTINGS)
    assert list(TABLE) == [*COLUMNS, "never with"]
    assert set(TABLE[list(COLUMNS)].to_numpy().ravel()) == {"yes", "no"}


@pytest.mark.parametrize("column", COLUMNS)
def test_each_no_is_refused_by_name(column):
    for job in COLUMNS[column][1]:
        for name in TABLE.index[TABLE[column] == "no"]:
            with pytest.raises(ValueError, match=rf"\b{name}\b"):
                run(job, column, [name])


@pytest.mark.parametrize("column", COLUMNS)
def test_all_that_have_a_yes_work_together(column):
    allowed = list(TABLE.index[TABLE[column] == "yes"])
    largest_sets = {
        tuple(other for other in allowed if other not in rivals.split(", "))
        for rivals in TABLE.loc[allowed, "never with"]
        if rivals
    }
    for job in COLUMNS[column][1]:
        for names in sorted(largest_sets):
            run(job, column, names)


@pytest.mark.parametrize("column", [name for name in COLUMNS if name != "on Dask"])
def test_each_pair(column):
    job = COLUMNS[column][1][0]
    for one, other in combinations(TABLE.index[TABLE[column] == "yes"], 2):
        if other in TABLE.loc[one, "never with"].split(", "):
            with pytest.raises(ValueError, match="cannot be combined"):
                run(job, column, [one, other])
        else:
            run(job, column, [one, other])
