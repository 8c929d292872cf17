"""How much each training row counts."""

import numpy as np

from skoptlabel.solution import Solution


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
