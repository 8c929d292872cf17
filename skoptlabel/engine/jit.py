"""How kernels are compiled.

Every kernel is called with one signature only (see `frozen`). That keeps the first call short, and
processes that compile at the same moment then write identical cache entries.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast-math: missing quotes are NaN, and ties depend on exact comparisons.
_OPTIONS = {"nogil": True, "error_model": "numpy"}

# numba checks only a kernel's own file for changes, not the helpers it calls. With this checksum
# in the kernel's name, an upgrade can never run code that an older version left in the cache.
_CHECKSUM = zlib.crc32(b"".join(f.read_bytes() for f in sorted(Path(__file__).parent.glob("*.py"))))


def kernel(function: Function) -> Function:
    """Compile an entry point when it is first called, and keep it on disk where possible."""
    function.__qualname__ += f"_{_CHECKSUM:08x}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder is writable: compile once per process
        return cast(Function, numba.njit(**_OPTIONS)(function))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def frozen(array: np.ndarray) -> np.ndarray:
    """Return a C-ordered, read-only view or copy, whatever the layout of `array`."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
