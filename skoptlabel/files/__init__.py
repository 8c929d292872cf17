"""Price files as people have them, and the writing of results."""

from skoptlabel.files.read import read_prices

__all__ = ["read_prices"]
