"""Write results whole or not at all, and never over an input."""

import os
import shutil
import stat
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any
from uuid import uuid4

import pandas as pd

from skoptlabel._utils.extras import require
from skoptlabel.files.columnar import PARQUET_SUFFIXES

Writer = Callable[[Path], None]

_TEXT = ("", ".csv", ".tsv", ".txt", ".gz", ".bz2", ".xz", ".zip")
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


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
    for target in targets:
        if target.is_dir():
            raise ValueError(f"{target} is a folder. Name a file in it.")
        if not target.resolve().parent.is_dir():
            raise ValueError(f"The folder of {target} does not exist. Create it first.")
        if target.exists() and any(path.exists() and target.samefile(path) for path in inputs):
            raise ValueError(f"{target} is an input, and would be lost. Choose another name.")


def write_all(writers: Mapping[Path, Writer]) -> None:
    """Write each file beside its target, and move them into place once all are complete.

    A draft is an ordinary file in the target's own folder. One from a temporary folder, or from
    `tempfile`, would keep permissions that admit its owner only.
    """
    with ExitStack() as stack:
        drafts = {}
        for target, write in writers.items():
            try:
                if target.exists() and not target.is_file():  # a pipe or a device
                    write(target)
                    continue
                final = target.resolve()
                drafts[final] = final.with_name(f".{uuid4().hex[:12]}{target.suffix}")
                stack.callback(drafts[final].unlink, missing_ok=True)
                drafts[final].touch(exist_ok=False)
                if final.exists():
                    drafts[final].chmod(final.stat().st_mode | stat.S_IWUSR)
                write(drafts[final])
            except OSError as error:
                raise OSError(error.errno, error.strerror or str(error), str(target)) from None
        for final, draft in drafts.items():
            if final.exists():
                shutil.copymode(final, draft)
            os.replace(draft, final)
