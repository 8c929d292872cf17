"""Write results whole or not at all, and never over an input."""

import os
import shutil
import stat
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any
from uuid import uuid4

import pandas as pd

from skoptlabel._utils.checks import require
from skoptlabel.files.columnar import PARQUET_SUFFIXES, parquet_files

Writer = Callable[[Path], None]

_TEXT = ("", ".csv", ".tsv", ".txt", ".gz", ".bz2", ".xz", ".zip")
_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_CLOSE_IT = (
    ". If it is open in another program, such as a spreadsheet, close it; or choose another name. "
    "No file was changed."
)


def _as_text(value: Any) -> Any:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA) else value


def write_csv(frame: pd.DataFrame, file: IO[Any], **options: Any) -> None:
    """Write the columns of `frame`, but not its index."""
    safe = frame.rename(columns=_as_text)
    for column, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OU":
            safe.isetitem(column, frame.iloc[:, column].map(_as_text))
    safe.to_csv(file, index=False, lineterminator="\n", **options)


def check_table_format(path: Path) -> None:
    """Refuse a name whose ending promises a format that is not written."""
    if path.suffix.lower() in PARQUET_SUFFIXES:
        require("pyarrow", "Writing Parquet files", "parquet")
    elif path.suffix.lower() not in _TEXT:
        raise ValueError(f"Cannot write {path}: end its name in .csv, .tsv, .csv.gz or .parquet.")


def write_table(frame: pd.DataFrame, target: Path, draft: Path) -> None:
    """Write the columns of `frame` to `draft`, in the format that the target's ending says."""
    suffix = target.suffix.lower()
    if suffix in PARQUET_SUFFIXES:
        frame.to_parquet(draft, index=False)
        return
    # An archive records the name of its content, which must not be the draft's.
    packing = {
        ".gz": {"method": "gzip", "filename": target.name},
        ".zip": {"method": "zip", "archive_name": target.stem},
        ".bz2": "bz2",
        ".xz": "xz",
    }
    separator = "\t" if ".tsv" in map(str.lower, target.suffixes) else ","
    with draft.open("wb") as file:
        write_csv(frame, file, sep=separator, compression=packing.get(suffix))


def check_targets(targets: list[Path], inputs: Iterable[Path]) -> None:
    """Refuse, before any work is done, targets that cannot or must not be written."""
    if len({target.resolve() for target in targets}) < len(targets):
        raise ValueError("Two outputs have the same name. Give each its own.")
    inputs = [  # a folder stands for the Parquet files in it
        file for path in inputs for file in (parquet_files(path) if path.is_dir() else [path])
    ]
    for target in targets:
        if target.is_dir():
            raise ValueError(f"{target} is a folder. Name a file in it.")
        if not target.resolve().parent.is_dir():
            raise ValueError(f"The folder of {target} does not exist. Create it first.")
        if target.exists() and any(path.exists() and target.samefile(path) for path in inputs):
            raise ValueError(f"{target} is an input, and would be lost. Choose another name.")


def _hidden_beside(target: Path) -> Path:
    return target.resolve().with_name(f".{uuid4().hex[:12]}{target.suffix}")


def _remove(path: Path) -> None:
    """Delete a file if it is there. Windows refuses while the file is read-only."""
    try:
        path.unlink(missing_ok=True)
    except PermissionError:
        path.chmod(stat.S_IWUSR)
        path.unlink()


@contextmanager
def _naming(target: Path, if_denied: str = "") -> Iterator[None]:
    """Let an error name the user's file, and not a hidden one."""
    try:
        yield
    except OSError as error:
        remedy = if_denied if isinstance(error, PermissionError) else ""
        reason = (error.strerror or str(error)).rstrip(".")
        raise OSError(error.errno, reason + remedy, str(target)) from None


def _move_into_place(drafts: Mapping[Path, Path]) -> None:
    """Replace each target by its draft. If one cannot be replaced, put the others back.

    Windows lets nobody replace a file that a spreadsheet has open, and says so only when we try.
    So each earlier file is kept under a hidden name until the last draft is in place.
    """
    earlier_files = []
    with ExitStack() as undo:
        for number, (target, draft) in enumerate(drafts.items(), 1):
            final = target.resolve()
            with _naming(target, _CLOSE_IT):
                if not final.exists():
                    undo.callback(_remove, final)
                else:
                    shutil.copymode(final, draft)
                    if number < len(drafts):  # the last needs no way back: no move follows it
                        earlier = _hidden_beside(target)
                        os.replace(final, earlier)
                        undo.callback(os.replace, earlier, final)
                        earlier_files.append(earlier)
                os.replace(draft, final)
        undo.pop_all()
    for earlier in earlier_files:
        with suppress(OSError):  # every output is in place, so the command has succeeded
            _remove(earlier)


def write_all(writers: Mapping[Path, Writer]) -> None:
    """Write each file beside its target, and move them into place once all are complete.

    A draft is an ordinary file in the target's own folder. One from a temporary folder, or from
    `tempfile`, would keep permissions that admit its owner only.
    """
    with ExitStack() as stack:
        drafts = {}
        for target, write in writers.items():
            with _naming(target):
                if target.exists() and not target.is_file():  # a pipe or a device
                    write(target)
                    continue
                draft = drafts[target] = _hidden_beside(target)
                stack.callback(_remove, draft)  # first, as a signal may come at any moment
                draft.touch(exist_ok=False)
                if target.exists():
                    draft.chmod(target.stat().st_mode | stat.S_IWUSR)
                write(draft)
        _move_into_place(drafts)
