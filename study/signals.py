"""The contest on real series that hold a signal, and its tables."""

import os
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from study.contenders import AUTO_LABELS, LEARNERS, STEADY_BARRIER, USUAL_LABELS, Contest
from study.pieces import Pieces
from study.signal_series import SERIES, table_of
from study.tables import Claims, leads_of, show, show_by_column, with_error

NAMES = ("auto", "policy", "discounted", *AUTO_LABELS, *STEADY_BARRIER, "advantage", *USUAL_LABELS)
WAITS = (1, 10)
SPLITS = ((0.4, 0.7), (0.7, 1.0))  # the shares of the rows at which training and testing end
WORST_SHARE = -50  # so that one case with a small best result cannot decide the mean

#: The series on which the settings of our models were compared.
CHOSEN_ON = list(SERIES)[::2]

# Many of these signals last for one row, so the fixed horizon must be able to choose that.
_HORIZONS = {"fixed horizon": (1, 5, 25), "fixed horizon, weighted": (1, 5, 25)}


def earnings(name: str, X: pd.DataFrame, learner: str) -> list[dict[str, Any]]:
    """Each contender's net log return on the test rows of each split."""
    rows = []
    for trained, tested in SPLITS:
        table, n_train = X[: int(tested * len(X))], int(trained * len(X))
        contest = Contest(table, 1, n_train, learner, horizons=_HORIZONS)
        for wait, cost in product(WAITS, SERIES[name].costs):
            row = {"series": name, "learner": learner, "D": wait, "cost": cost}
            for contender in NAMES:
                codes = contest.holdings(contender, cost, wait)
                logs = contest.labeler(cost).replay(table[n_train:], codes).log_wealth["label"]
                row[contender] = logs.iloc[-1] - logs.iloc[0]
            rows.append(row)
    return rows


def _shares(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """By case, in percent of the best contender. A case in which none gains is left out."""
    earned = pd.DataFrame(rows).groupby(["series", "learner", "D", "cost"], sort=False).sum()
    best = earned.max(axis=1)
    return (100 * earned.div(best, axis=0))[best > 0].clip(lower=WORST_SHARE)


def _by_series(shares: pd.DataFrame) -> pd.DataFrame:
    return shares.groupby("series", sort=False).mean()


def report(pieces: Pieces) -> Claims:
    if not (data := os.environ.get("SKOPTLABEL_TEST_DATA")):
        print("Left out, as SKOPTLABEL_TEST_DATA does not name the folder of the real data.")
        return {}
    tables = {name: table_of(name, Path(data, "signals")) for name in SERIES}
    cases = ((name, X, learner) for name, X in tables.items() for learner in LEARNERS)
    shares = _shares([row for rows in pieces.run(earnings, cases) for row in rows])
    means = _by_series(shares)

    halves = {"chosen on": means.loc[CHOSEN_ON], "the others": means.drop(CHOSEN_ON)}
    parts = {"all": means} | halves
    parts |= {f"D = {wait}": _by_series(part) for wait, part in shares.groupby("D")}
    parts |= {str(learner): _by_series(part) for learner, part in shares.groupby("learner")}
    columns = {title: with_error(part, 1) for title, part in parts.items()}
    for title, part in ({"all": means} | halves).items():
        columns[f"the lead of auto: {title}"] = with_error(leads_of(part, "auto"), 1)
    columns["the lead of the policy"] = with_error(leads_of(means, "policy"), 1)
    show_by_column("% of the best", columns, NAMES)
    show("by series", {str(k): [f"{x:.0f}" for x in row] for k, row in means.iterrows()}, NAMES)

    auto = leads_of(means, "auto").mean()
    return {
        "on real signals, auto leads each usual label by 5 points": (auto[USUAL_LABELS] >= 5).all(),
        "on real signals, the policy is at most a point behind auto": auto["policy"] <= 1,
    }
