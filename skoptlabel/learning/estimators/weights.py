"""How much each training row counts."""

from typing import Any

import numpy as np

from skoptlabel.solution import Solution


def check_weights(sample_weight: Any, n_rows: int) -> np.ndarray:
    """A user's weights, one for each row of the labels."""
    weights = np.asarray(sample_weight, dtype=float)
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight must hold one weight for each of the {n_rows} labelled rows, the last "
            f"included; got the shape {weights.shape}."
        )
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError("sample_weight must hold finite numbers, 0 or more.")
    return weights


def _by_regret(regrets: np.ndarray) -> np.ndarray:
    """Weight each row by the regret of its best alternative, given as (rows, holdings).

    The weights have a mean of 1, which leaves the estimator's regularisation as it was.
    """
    runner_up = np.partition(regrets, 1, axis=1)[:, 1]
    runner_up[np.isinf(runner_up)] = 0  # with no alternative, the row teaches nothing
    return runner_up / runner_up.mean() if runner_up.any() else np.ones(len(regrets))


def regret_weights(solution: Solution, rows: np.ndarray | slice) -> list[np.ndarray]:
    """The weights of these `rows` of the labels, for each label column."""
    regrets = np.split(solution.regret.to_numpy()[rows], solution.labels.shape[1], axis=1)
    return [_by_regret(part) for part in regrets]
