"""The tables on panels."""

from itertools import product

import numpy as np
import pandas as pd

from study.contenders import LEARNERS
from study.panel_rules import NAMES
from study.panel_runs import COSTS, SIZES, real, real_panels, synthetic
from study.pieces import Pieces
from study.tables import DAYS, Claims, leads_of, show, with_error

SEEDS = range(6)


def report_synthetic(pieces: Pieces) -> Claims:
    found = pieces.run(synthetic, product(SIZES, SEEDS))
    table = pd.DataFrame([row for rows in found for row in rows])
    table = table.set_index(["kind", "learner", "epsilon", "seed", "contender"]).unstack()
    earned, rows, claims = table["earned"].drop("noise"), {}, {}
    for learner, least in (("linear", 95), ("boosting", 90)):
        own = earned.xs(learner, level="learner")
        for name, part in [
            (learner, own),
            *((f"{learner}, cost {e:.1%}", p) for e, p in own.groupby("epsilon")),
        ]:
            sums = part.groupby("seed").sum()
            shares = 100 * sums[list(NAMES)].div(sums["ceiling"], axis=0)
            lead = leads_of(shares, "policy")
            rows[name] = with_error(shares[["policy"]], 1) + with_error(lead.iloc[:, 1:], 1)
            if name == learner:
                claims[f"{name}: the policy earns {least} %, and leads dropout by 10 points"] = (
                    shares["policy"].mean() >= least and lead["dropout, tuned"].mean() >= 10
                )
            claims[f"{name}: no rule leads the policy by its error"] = (
                lead.mean() >= -lead.sem()
            ).all()
    show("% of the ceiling, then the policy's lead", rows, NAMES)
    print(f"\nThe ceiling earns {earned['ceiling'].mean():.1f} % a year over the benchmark.")
    noise = table["cost"].loc["noise"].groupby("seed").mean()[list(NAMES)]
    show("no signal, cost 0.2 %", {"costs, % a year": with_error(noise, 1)}, NAMES)
    return claims | {
        "on a panel of noise, the policy pays 2 % at most": noise["policy"].mean() <= 2
    }


def report_real(pieces: Pieces) -> Claims:
    panels = dict(real_panels())
    cases = list(product(sorted(panels, key=lambda name: -panels[name].size), LEARNERS))
    results = pieces.run(real, ((panels[name], learner) for name, learner in cases))
    found = dict(zip(cases, results, strict=True))
    for epsilon in (*COSTS, 0.0):
        rows, means, errors = {}, [], []
        for name, prices in panels.items():
            daily = (
                100
                * DAYS
                * sum(found[name, learner][epsilon] for learner in LEARNERS)
                / len(LEARNERS)
            )
            leads = leads_of(daily, "policy").assign(policy=daily["policy"])
            rows[f"{name} ({prices.shape[1]})"] = with_error(leads, 1)
            means.append(leads.mean())
            errors.append(leads.sem())
        mean, error = sum(means) / len(means), np.sqrt(sum(e**2 for e in errors)) / len(errors)
        rows["**mean**"] = [f"{mean[name]:.1f} ± {error[name]:.1f}" for name in NAMES]
        rows["the same, with the error between panels"] = with_error(pd.DataFrame(means), 1)
        show(
            f"cost {epsilon:.1%}: % a year over the benchmark, then the policy's lead", rows, NAMES
        )
    return {}
