"""Amounts beyond the range of float64.

Hindsight compounds to e**4000 and a forced loser falls as far, so money is kept as
``amount * STEP**era``. Outside era 0 the stored amount stays so large (or so small) that a fixed
fee and share rounding act on it as they would on the true one: neither ever needs scaling.
Scaling by a power of two loses no bits.
"""

from skoptlabel.engine.jit import helper
from skoptlabel.engine.legs import TIE_FACTOR

STEP_BITS = 128
STEP = 2.0**STEP_BITS
HUGE = 2.0**300
LARGE = 2.0**150

#: Quotes and cash within this factor of 1 cannot overflow between two rescalings.
QUOTE_RANGE = 1e100


@helper
def rescale(amount: float, era: int) -> tuple[float, int]:
    """Move an amount to the era that suits it."""
    while amount > HUGE or (era < 0 and amount > 1 / LARGE):
        if amount / STEP == amount:  # infinite
            break
        amount, era = amount / STEP, era + 1
    while amount > 0 and (amount < 1 / HUGE or (era > 0 and amount < LARGE)):
        amount, era = amount * STEP, era - 1
    return amount, era


@helper
def in_era(amount: float, era: int, other_era: int) -> float:
    """An amount as `other_era` counts it."""
    for _ in range(min(abs(era - other_era), 16)):  # 16 steps span all of float64
        amount = amount * STEP if era > other_era else amount / STEP
    return amount


@helper
def beats(amount: float, era: int, other: float, other_era: int) -> bool:
    """Whether `amount` exceeds `other` by more than rounding."""
    if era != other_era and other > 0:
        amount = in_era(amount, era, other_era)
    return amount > other * TIE_FACTOR
