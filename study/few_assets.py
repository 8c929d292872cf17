"""The tables on one asset or a few, with a model for each."""

from itertools import product

import numpy as np
import pandas as pd
from skfolio.datasets import load_sp500_dataset

from skoptlabel.datasets import load_currency_prices
from study import runs
from study.contenders import BASELINES, USUAL_LABELS
from study.markets import MARKETS, ONE_SIGNAL, TWO_SIGNALS
from study.pieces import Pieces
from study.tables import DAYS, Claims, leads_of, show, show_by_column, with_error

SEEDS = range(20, 26)  # no choice of ours was made on these
WAIT = 20


def _results(pieces: Pieces, markets: list[str], wait: int) -> pd.DataFrame:
    """With the columns "earned" and "turnover", each for every contender."""
    found = pieces.run(runs.synthetic, product(markets, (4, 1), SEEDS, [wait]))
    table = pd.DataFrame([row for rows in found for row in rows])
    keys = ["market", "assets", "learner", "cost", "seed"]
    return table.pivot_table(["earned", "turnover"], keys, "contender", sort=False)


def _shares(earned: pd.DataFrame) -> pd.DataFrame:
    """By seed, in percent: what each earned in all these settings, over what the ceiling did."""
    sums = earned.groupby("seed").sum()
    return 100 * sums.drop(columns="ceiling").div(sums["ceiling"], axis=0)


def _show_shares(results: pd.DataFrame) -> pd.DataFrame:
    """Print them for all settings together and for parts of them. Returns those of all."""
    earned = results["earned"]
    parts = {"one signal": earned.loc[list(ONE_SIGNAL)], "two": earned.loc[list(TWO_SIGNALS)]}
    for level, title in (("assets", "{} asset(s)"), ("learner", "{}"), ("cost", "cost {:.2%}")):
        parts |= {title.format(key): part for key, part in earned.groupby(level)}
    shares = _shares(earned)
    columns = {"all": with_error(shares, 1)}
    columns |= {name: with_error(_shares(part), 1) for name, part in parts.items()}
    for name in ("auto", "advantage", "policy"):
        columns[f"the lead of {name}"] = with_error(leads_of(shares, name), 1)
    columns["trades per 100 rows"] = [f"{results['turnover'][name].mean():.1f}" for name in shares]
    show_by_column("% of the ceiling", columns, shares)
    print(f"\nThe ceiling makes {results['turnover']['ceiling'].mean():.1f} trades per 100 rows.")
    by_learner = {
        learner: with_error(leads_of(_shares(part), "auto")[USUAL_LABELS], 1)
        for learner, part in earned.groupby("learner")
    }
    show("the lead of auto", by_learner, USUAL_LABELS)
    return shares


def _show_noise(results: pd.DataFrame) -> pd.DataFrame:
    """Print, and return by seed, the percent that each earns in 1,000 rows without a signal."""
    earned = results["earned"].drop(columns="ceiling")
    by_seed = 100_000 / runs.N_TEST * earned.groupby("seed").mean()
    rows = {
        "% per 1,000 rows": with_error(by_seed, 2),
        "the policy's lead": with_error(leads_of(by_seed, "policy"), 2),
    }
    show("no signal", rows, by_seed)
    return by_seed


def report_synthetic(pieces: Pieces) -> Claims:
    results = _results(pieces, list(MARKETS), 1)
    shares = _show_shares(results.drop("no signal", level="market"))
    noise = _show_noise(results.loc["no signal"])
    auto, policy = (leads_of(shares, name).mean() for name in ("auto", "policy"))
    of_one_signal = _shares(results["earned"].loc[list(ONE_SIGNAL)])
    further_loss = noise["policy"] - noise["auto"]

    signals = results["earned"].loc[["fast signal", "medium signal", "slow signal"]]
    cells = signals.query("learner == 'linear' and cost < 0.003")
    means = cells.groupby(["assets", "market", "cost"]).mean()
    easy = (means["policy"] / means["ceiling"]).groupby("assets").mean()
    return {
        "auto leads each usual label by 2 points": (auto[USUAL_LABELS] >= 2).all(),
        "on noise, auto loses no more than the policy": further_loss.mean() <= further_loss.sem(),
        "on one signal, the tuned advantage earns 86 %": of_one_signal["advantage"].mean() >= 86,
        "no usual label is better to learn from": (
            (leads_of(shares, "advantage").mean()[USUAL_LABELS] >= 0).all()
        ),
        "the policy leads the tuned by 3 points": (policy[["advantage", *BASELINES]] > 3).all(),
        "the policy is within 2 points of the discounted rule": policy["discounted"] > -2,
        "on plain signals, the policy earns 90 and 85 %": easy[1] >= 0.9 and easy[4] >= 0.85,
        "on noise, the policy loses a tenth of what the plain labels do": (
            noise["policy"].mean() >= 0.1 * noise["labels, no margin"].mean()
        ),
    }


def report_wait(pieces: Pieces) -> Claims:
    shares = _show_shares(_results(pieces, [*ONE_SIGNAL, *TWO_SIGNALS], WAIT))
    auto, policy = (leads_of(shares, name).mean() for name in ("auto", "policy"))
    return {
        "under a wait, auto leads each usual label by 2 points": (auto[USUAL_LABELS] >= 2).all(),
        "under a wait, the policy is within a point of the discounted rule": (
            policy["discounted"] >= -1
        ),
    }


def report_real(pieces: Pieces) -> Claims:
    currencies, stocks, columns = load_currency_prices(), load_sp500_dataset(), {}
    for name, prices, cost in (
        ("currencies", currencies, 0.0005),
        ("stocks", stocks, 0.001),
        ("stocks", stocks, 0.005),
    ):
        each = pieces.run(runs.real, ((prices[asset], cost) for asset in prices))
        daily = sum(each) / len(each)
        yearly = 100 * DAYS * daily["earned"]
        columns[f"{name}, cost {cost:.2%}"] = with_error(yearly, 1)
        columns[f"{name}, {cost:.2%}: the lead of auto"] = with_error(leads_of(yearly, "auto"), 1)
        columns[f"{name}, {cost:.2%}: trades per 100 rows"] = [
            f"{100 * n:.1f}" for n in daily["trades"].mean()
        ]
    show_by_column("% a year", columns, yearly)
    return {}


def report_trap(pieces: Pieces) -> Claims:
    cases = product(("labels", "advantage"), (0.0005, 0.005, 0.02), SEEDS)
    trap = pd.DataFrame(pieces.run(runs.accuracy_trap, cases))
    rows = {
        f"{target}, {cost:.2%}": [
            f"{part['accuracy'].mean():.0%}",
            f"{1e5 / runs.N_TEST * np.mean(part['earned']):.0f}",
        ]
        for (target, cost), part in trap.groupby(["target", "cost"])
    }
    show("target and cost", rows, ("accuracy", "% per 1,000 rows"))
    return {}
