"""Arrays become frames: the result of a search or a replay."""

from skoptlabel.solution.solution import Solution

__all__ = ["Solution"]
