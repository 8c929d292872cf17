"""The part of the study on one asset or a few, with a model for each."""

from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from skfolio.datasets import load_sp500_dataset

from skoptlabel.datasets import load_currency_prices
from study import runs
from study.contenders import BASELINES, NAMES, OWN_BAND, RIVALS
from study.markets import MARKETS
from study.tables import DAYS, show, with_error

SEEDS = range(6)
USUAL_LABELS = [name for name, baseline in BASELINES.items() if baseline.learns != "move"]
SIGNALS = ["fast signal", "medium signal", "slow signal"]


def shares(earned: pd.DataFrame) -> pd.DataFrame:
    """By seed, in percent: what each earned in all these settings, over what the ceiling did."""
    sums = earned.groupby("seed").sum()
    return 100 * sums[list(NAMES)].div(sums["ceiling"], axis=0)


def report_synthetic(parallel: Parallel) -> bool:
    pieces = parallel(delayed(runs.synthetic)(*piece) for piece in product(MARKETS, (4, 1), SEEDS))
    results = pd.DataFrame([row for rows in pieces for row in rows])
    table = results.set_index(
        ["market", "assets", "learner", "cost", "seed", "contender"]
    ).unstack()
    earned, turnover = (
        table[name].query("market != 'no signal'") for name in ("earned", "turnover")
    )
    groups = {"**all**": earned} | {name: earned.loc[[name]] for name in list(MARKETS)[:-1]}
    for level, title in (("assets", "{} asset(s)"), ("learner", "{}"), ("cost", "cost {:.2%}")):
        groups |= {title.format(key): part for key, part in earned.groupby(level)}
    rows = {name: with_error(shares(part)) for name, part in groups.items()}
    rows["trades per 100 rows"] = [f"{turnover[name].mean():.1f}" for name in NAMES]
    show("% of the ceiling", rows, NAMES)
    print(f"\nThe ceiling makes {turnover['ceiling'].mean():.1f} trades per 100 rows.")
    for cost, part in [("all costs", earned), *earned.groupby("cost")]:
        print(f"Unscaled, at {cost}: {part['unscaled'].sum() / part['ceiling'].sum():.0%}")
    lead = shares(earned).rsub(shares(earned)["policy"], axis=0)[list(RIVALS)]
    show("the policy's lead", {"points, paired by seed": with_error(lead, 1)}, RIVALS)
    ours = shares(earned)[["advantage, band", "advantage"]]
    leads = {name: shares(earned)[USUAL_LABELS].rsub(ours[name], axis=0) for name in ours}
    show("the lead of", {name: with_error(one, 1) for name, one in leads.items()}, USUAL_LABELS)
    show("% of the ceiling", {"all": with_error(ours, 1)}, list(ours))
    best_to_learn = ours.mean().min() >= 86 and (leads["advantage, band"].mean() >= 0).all()

    cells = earned.query("market in @SIGNALS and learner == 'linear' and cost < 0.003")
    means = cells.groupby(["assets", "market", "cost"]).mean()
    share = (means["policy"] / means["ceiling"]).groupby("assets").mean()
    print(
        f"\nLinear, three signals, two lower costs: {share[1]:.1%} on one, {share[4]:.1%} on four."
    )

    noise = table.query("market == 'no signal' and cost == 0.002")
    by_seed = 100_000 / runs.N_TEST * noise["earned"].groupby("seed").mean()[list(NAMES)]
    trades = [f"{noise['turnover'][name].mean():.1f}" for name in NAMES]
    show(
        "no signal, cost 0.2 %",
        {"% per 1,000 rows": with_error(by_seed, 1), "trades per 100 rows": trades},
        NAMES,
    )
    for learner, part in noise["earned"].groupby("learner"):
        print(f"{learner}: {part['policy'].sum() / part['labels, untuned'].sum():.1%} of the loss")
    calm = by_seed["policy"].mean() >= 0.1 * by_seed["labels, untuned"].mean()
    level = (lead[list(OWN_BAND)].mean() > -2).all()
    ahead = (lead.drop(columns=list(OWN_BAND)).mean() > 3).all()
    return bool(share[1] >= 0.9 and share[4] >= 0.85 and level and ahead and calm and best_to_learn)


def report_real(parallel: Parallel) -> None:
    rows = {}
    sets = {"currencies": (load_currency_prices(), 0.0005), "stocks": (load_sp500_dataset(), 0.001)}
    for (name, (prices, cost)), delay in product(sets.items(), (0, 1)):
        daily = (
            sum(parallel(delayed(runs.real)(prices[c], cost, delay) for c in prices))
            / prices.shape[1]
        )
        rows[f"{name}, delay {delay}"] = with_error(100 * DAYS * daily["earned"], 1)
        rows[f"{name}, delay {delay}: trades per 100 rows"] = [
            f"{100 * n:.1f}" for n in daily["trades"].mean()
        ]
    show("% a year", rows, NAMES)


def report_trap(parallel: Parallel) -> None:
    pieces = product(("labels", "advantage"), (0.0005, 0.005, 0.02), SEEDS)
    trap = pd.DataFrame(parallel(delayed(runs.accuracy_trap)(*piece) for piece in pieces))
    rows = {
        f"{target}, {cost:.2%}": [
            f"{part['accuracy'].mean():.0%}",
            f"{1e5 / runs.N_TEST * np.mean(part['earned']):.0f}",
        ]
        for (target, cost), part in trap.groupby(["target", "cost"])
    }
    show("target and cost", rows, ("accuracy", "% per 1,000 rows"))
