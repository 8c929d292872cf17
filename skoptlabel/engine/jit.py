"""How kernels are compiled.

Every kernel is called with one signature only (see `frozen`). That keeps the first call short, and
processes that compile at the same moment then write identical cache entries.
"""

import re
import zlib
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast-math: missing quotes are NaN, and ties depend on exact comparisons.
_OPTIONS = {"nogil": True, "error_model": "numpy"}

# A wide array is transposed this many columns at a time, which then stay in the cache.
_TILE = 256

_ENGINE = Path(__file__).parent

# Matches `from skoptlabel.engine<.path> import <names>`, where the names may be in brackets.
_IMPORT = re.compile(r"^from skoptlabel\.engine([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def _imported_files(file: Path) -> list[Path]:
    """Return the files of the engine that one file imports."""
    found = []
    for path, names in _IMPORT.findall(file.read_text("utf-8")):
        source = _ENGINE.joinpath(*path.split("."))
        if source.is_dir():  # the names are modules
            found += [source / f"{name}.py" for name in re.findall(r"\w+", names)]
        else:
            found.append(source.with_suffix(".py"))
    return found


@cache
def files_used_by(file: Path) -> set[Path]:
    """Return a file, and all files of the engine that it imports directly or through others."""
    return {file}.union(*map(files_used_by, _imported_files(file)))


@cache
def _checksum(file: Path) -> int:
    """Return a number that changes with any code that the kernels in a file can use.

    numba checks only a kernel's own file for changes, not the helpers that it calls. With this
    number in the kernel's name, an upgrade never runs code that an older version left in the cache.
    """
    if not file.is_file():  # as in a frozen application
        return 0
    return zlib.crc32(b"".join(used.read_bytes() for used in sorted(files_used_by(file))))


def _as_compiled(value: Any) -> Any:
    """Return an argument as compiled code sees it: there, the fields of a record are attributes."""
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_as_compiled, value))
    if isinstance(value, np.ndarray) and value.dtype.names:
        return value.view(np.recarray)
    return value


def _interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a kernel to run as plain Python, for ``NUMBA_DISABLE_JIT=1``."""

    @wraps(function)
    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*_as_compiled(arguments))

    return run


def _survive_failed_writes(dispatcher: Any) -> None:
    """Let a kernel run though its cache cannot be written, as on a full disk.

    numba keeps the compiled code in memory before it writes it, so the second call only returns it.
    """
    compile_and_write = dispatcher.compile

    def compile_anyway(signature: Any) -> Any:
        try:
            return compile_and_write(signature)
        except OSError:
            return compile_and_write(signature)

    dispatcher.compile = compile_anyway


def _survive_damaged_files(dispatcher: Any) -> None:
    """Compile a kernel again where its cache is empty or cut short, as after a power cut."""
    load_or_compile = dispatcher.compile

    def compile_anyway(signature: Any) -> Any:
        try:
            return load_or_compile(signature)
        except (EOFError, UnpicklingError):
            own_files = f"*.{dispatcher.py_func.__qualname__}-*.nb[ic]"  # the index and the code
            for path in Path(dispatcher.stats.cache_path).glob(own_files):
                path.unlink(missing_ok=True)
            return load_or_compile(signature)

    dispatcher.compile = compile_anyway


def kernel(function: Function) -> Function:
    """Compile an entry point when it is first called, and keep it on disk where possible."""
    if numba.config.DISABLE_JIT:
        return cast(Function, _interpreted(function))
    function.__qualname__ += f"_{_checksum(Path(function.__code__.co_filename)):08x}"
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder is writable: compile once per process
        return cast(Function, numba.njit(**_OPTIONS)(function))
    _survive_failed_writes(dispatcher)
    _survive_damaged_files(dispatcher)
    return cast(Function, dispatcher)


def helper(function: Function) -> Function:
    """Let kernels call a function. It gets no Python wrapper, which is slow to compile."""
    return cast(Function, register_jitable(forceinline=True, error_model="numpy")(function))


def frozen(array: np.ndarray) -> np.ndarray:
    """Return a C-ordered, read-only view or copy, whatever the layout of `array`."""
    if array.ndim == 2 and not array.flags.c_contiguous and array.shape[1] > 2 * _TILE:
        view = np.empty(array.shape, array.dtype)
        for start in range(0, array.shape[1], _TILE):
            view[:, start : start + _TILE] = array[:, start : start + _TILE]
    else:
        view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
