"""Walk forward from a holding, deciding each row by what is predicted at it and by nothing later.

The labels arrive marked: a row is FREE to be decided, or lies in the history, where it has the code
that was held or else KEEP.
"""

from typing import NamedTuple

import numpy as np

from skoptlabel.engine.factors import Factors
from skoptlabel.engine.jit import helper, kernel
from skoptlabel.engine.legs import LOG_TIE
from skoptlabel.engine.problem import BREAK, LABEL, SHUT

FREE = int(np.iinfo(LABEL).min)
KEEP = FREE + 1


@kernel
def hold_on(
    probabilities: np.ndarray,
    classes: np.ndarray,
    margin: float,
    after_break: np.ndarray,
    held: int,
    labels: np.ndarray,
) -> None:
    """Leave a holding only for a class whose probability is higher by more than `margin`."""
    for row in range(len(labels)):
        held = 0 if after_break[row] else held
        if labels[row] == FREE:
            best, own = 0, 0.0
            for i in range(len(classes)):
                best = i if probabilities[i, row] > probabilities[best, row] else best
                own = probabilities[i, row] if classes[i] == held else own
            held = classes[best] if probabilities[best, row] - own > margin else held
        elif labels[row] != KEEP:
            held = labels[row]
        labels[row] = held


class Walkers(NamedTuple):
    """The rules of a policy's trajectories."""

    codes: np.ndarray  # by slot
    clock: np.ndarray
    after_break: np.ndarray
    min_wait: int
    diverse_until: int  # the trajectories must differ at the rows before this
    synchronous: bool


@helper
def _is_taken(codes: np.ndarray, held: np.ndarray, own: int, slot: int, among: int) -> bool:
    """Return whether another of the first `among` trajectories holds this, long or short."""
    for other in range(among):
        if other != own and abs(codes[held[other]]) == abs(codes[slot]):
            return True
    return False


@helper
def _legs(way: Factors, row: int, slot: int, target: int) -> float:
    """Return the log factor of a trade; -inf where it is not offered."""
    source, to = way.currencies[slot], way.currencies[target]
    if not (way.quoted[row, slot] and way.quoted[row, target]):
        return -np.inf
    factor = way.leave[min(row, len(way.leave) - 1), slot]
    factor += way.enter[min(row, len(way.enter) - 1), target]
    if to == source:
        return factor
    if not (way.convertible[row, source] and way.convertible[row, to]):
        return -np.inf
    return factor + way.exchange[min(row, len(way.exchange) - 1), source, to]


@helper
def _best_move(
    advantages: np.ndarray,
    scale: float,
    way: Factors,
    codes: np.ndarray,
    held: np.ndarray,
    own: int,
    row: int,
    diverse: bool,
) -> int:
    """Return the slot whose scaled advantage, less the cost of getting there, is highest."""
    slot = best = held[own]
    most = scale * advantages[slot - 1, row] if slot else 0.0
    if diverse and _is_taken(codes, held, own, slot, own):
        most = -np.inf
    for target in range(len(codes)):
        if target != slot:
            ahead = scale * advantages[target - 1, row] if target else 0.0
            worth = _legs(way, row, slot, target) + ahead
            if worth > most + LOG_TIE and not (
                diverse and _is_taken(codes, held, own, target, len(held))
            ):
                best, most = target, worth
    return best


@kernel
def follow_advantages(
    advantages: np.ndarray,
    scale: float,
    way: Factors,
    rules: Walkers,
    held: np.ndarray,
    free_from: np.ndarray,
    labels: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Decide these rows of each trajectory. `held` and `free_from` carry their slots and waits.

    A trajectory never moves into what another holds, so that one can always stay where it is.
    """
    codes = rules.codes
    n_shorts = (codes < 0).sum()
    for row in range(start, stop):
        now = rules.clock[row] if len(rules.clock) else row
        if rules.after_break[row]:
            held[:], free_from[:] = 0, 0
        is_open = way.gates[row] != SHUT
        for own in range(len(held)):
            slot, mark = held[own], labels[own, row]
            if mark == FREE and is_open and now >= free_from[own]:
                diverse = row < rules.diverse_until
                slot = _best_move(advantages, scale, way, codes, held, own, row, diverse)
            elif mark > KEEP:
                slot = mark if mark >= 0 else n_shorts - mark
            if slot != held[own]:
                held[own], free_from[own] = slot, now + rules.min_wait
            elif rules.synchronous and own == 0:
                is_open = False
            labels[own, row] = codes[slot]


@helper
def _least_scales(advantages: np.ndarray, way: Factors, row: int, out: np.ndarray) -> None:
    """Write, for each slot, a scale up to which no trade out of it can pay at this row.

    No trade gains more than the lead of the best holding. None costs less than leaving the slot;
    or out of the base currency, than the cheapest way into another.
    """
    leave, enter = min(row, len(way.leave) - 1), min(row, len(way.enter) - 1)
    best, cheapest = np.float64(0), np.inf
    for slot in range(1, len(out)):
        best = max(best, advantages[slot - 1, row])
        cheapest = min(cheapest, -way.enter[enter, slot])
    out[0] = (cheapest + LOG_TIE / 2) / best
    for slot in range(1, len(out)):
        out[slot] = (LOG_TIE / 2 - way.leave[leave, slot]) / (best - advantages[slot - 1, row])


@kernel
def add_earnings(
    advantages: np.ndarray,
    scales: np.ndarray,
    way: Factors,
    rules: Walkers,
    held: np.ndarray,
    free_from: np.ndarray,
    earned: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Add to `earned` the log return of `follow_advantages` over these rows, at each of `scales`.

    The rows are those of the fills, so a break is known, and all is sold at it. `held` and
    `free_from` are (scales, trajectories).
    """
    codes, least_scales = rules.codes, np.empty(len(rules.codes))
    for row in range(start, stop):
        now = rules.clock[row] if len(rules.clock) else row
        gate, diverse = way.gates[row], row < rules.diverse_until
        next_chance = 0 if gate == BREAK else now + rules.min_wait  # of one who trades now
        _least_scales(advantages, way, row, least_scales)
        if diverse or gate == BREAK:  # a trade may be forced
            least_scales[:] = 0.0
        for own in range(held.shape[1]):
            follows_first = rules.synchronous and own > 0
            for i in range(len(scales)):
                slot = target = held[i, own]
                if gate != SHUT and scales[i] > least_scales[np.uint64(slot)]:
                    may_follow = not follows_first or free_from[i, 0] == next_chance
                    if gate == BREAK:
                        target, free_from[i, own] = 0, 0
                    elif may_follow and now >= free_from[i, own]:
                        target = _best_move(
                            advantages, scales[i], way, codes, held[i], own, row, diverse
                        )
                    if target != slot:
                        legs = _legs(way, row, slot, target)
                        earned[i] += legs if legs > -np.inf else 0.0
                        held[i, own], free_from[i, own] = target, next_chance
            for i in range(len(scales)):
                earned[i] += way.growth[np.uint64(row + 1), np.uint64(held[i, own])]
