"""Label the same prices under a grid of parameters."""

from skoptlabel.sweeps.grid import sweep
from skoptlabel.sweeps.result import SweepResult

__all__ = ["SweepResult", "sweep"]
