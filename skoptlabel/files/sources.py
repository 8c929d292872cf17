"""Get a file's bytes and make text of them, unless that would not fit in memory."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from skoptlabel._utils.checks import listed, warn
from skoptlabel.engine import memory
from skoptlabel.engine.memory import free_bytes

# Refuse a file that would not fit in memory, before it is loaded.

# Reading takes the cells as they are loaded and as prices, and the keys of each row. With --long,
# the rows are kept while they are labelled.
_BYTES_PER_CELL, _BYTES_PER_ROW, _BYTES_PER_KEPT_ROW = 16, 32, 80
_TIMES_THE_FILE = 2  # a file that is read whole takes at least this many times its size

TOO_LARGE = "In Python, skoptlabel.with_labels labels a Dask DataFrame without loading it whole."


def _check(what: str, n_bytes: int) -> None:
    if (free := memory.free_if_short(n_bytes)) is not None:
        raise ValueError(
            f"{what} needs about {n_bytes / 1e9:,.2f} GB of memory, over {memory.SHARE:.0%} of the "
            f"{free / 1e9:,.2f} GB that are free. {TOO_LARGE}"
        )


def check_cells(n_rows: int, n_columns: int, keeps_rows: bool) -> None:
    """Refuse a table of this size if it would not fit in memory."""
    per_row = _BYTES_PER_CELL * n_columns + (_BYTES_PER_KEPT_ROW if keeps_rows else _BYTES_PER_ROW)
    _check(f"A table of {n_rows:,} rows × {n_columns:,} columns", n_rows * per_row)


def check_file_size(n_bytes: int) -> None:
    """Refuse a file that is read whole, if it would not fit in memory."""
    _check("Reading the file", _TIMES_THE_FILE * n_bytes)


def out_of_memory(error: MemoryError) -> str:
    """Return what to say where the memory ran out all the same."""
    reason = f" ({str(error).rstrip('.')})" if str(error) else ""
    return (
        f"Out of memory{reason}. The command needs less for a long table with --per-asset --long. "
        + TOO_LARGE
    )


# Where a file's bytes come from.


class Source(NamedTuple):
    """A path, or an open file with a path to call it by."""

    path: Path
    file: Any = None

    def read(self) -> bytes | str:
        """Read all of the file's content."""
        if self.file is not None:
            return self.file.read()
        check_file_size(self.path.stat().st_size)
        return self.path.read_bytes()

    def starts_with(self, mark: bytes) -> bool:
        """Return whether the content begins so.

        False for an open file or a pipe, to keep them unread.
        """
        if self.file is not None or not self.path.is_file():
            return False
        with self.path.open("rb") as file:
            return file.read(len(mark)) == mark


def sources_of(given: Any) -> list[Source]:
    """Return the argument of `read_prices` as a list."""
    several = isinstance(given, Iterable) and not (isinstance(given, str) or hasattr(given, "read"))
    sources = []
    for number, one in enumerate(given if several else [given], 1):
        if hasattr(one, "read"):
            name = getattr(one, "name", None)
            sources.append(
                Source(Path(name if name and isinstance(name, str) else f"file {number}"), one)
            )
        elif isinstance(one, str | os.PathLike):
            sources.append(Source(Path(one).expanduser()))
        else:
            raise TypeError(
                f"path must be a path, an open file, or a list of them, got {type(given).__name__}."
            )
    return sources


# A file's bytes become text. The content decides, not the file's name.

# A file may unpack to this many bytes, or to this many times its size if that is more.
_ALWAYS_UNPACKED = 2**28
_MOST_RATIO = 100

_STREAMS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as .xlsx or CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it, or use gzip, bzip2, xz or zip",
    b"%PDF": "a PDF. Export the prices as CSV",
}
_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL_CHARACTER = re.compile(r"[\x01-\x08\x0e-\x19]")  # which binary files have, and text lacks


def is_workbook(data: bytes) -> bool:
    """Return whether this is an .xlsx file."""
    return data.startswith(b"PK") and b"xl/workbook" in data


def check_size(n_bytes: int, n_packed: int | None = None) -> None:
    """Refuse a content that is out of proportion to its file, or would not fit in memory."""
    if n_packed is not None and n_bytes > max(_ALWAYS_UNPACKED, _MOST_RATIO * n_packed):
        raise ValueError(
            f"The file unpacks past the limit of {_ALWAYS_UNPACKED >> 20} MiB or {_MOST_RATIO} "
            "times its size. If it is a table of prices, unpack it and save it as CSV."
        )
    if (free := free_bytes()) is not None and n_bytes > free / 4:
        raise ValueError(
            f"The file unpacks past the limit of {free / 4e6:,.0f} MB, a quarter of the free "
            f"memory. Split it into smaller files, or store it as Parquet. {TOO_LARGE}"
        )


def _open_zip(file: io.BytesIO) -> Any:
    archive = zipfile.ZipFile(file)
    names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX", name)]
    if len(names) != 1:
        raise ValueError(f"The archive must hold one file, not {listed(names)}. Unpack it.")
    return archive.open(names[0])


def _unpacked(data: bytes, opener: Callable[[Any], Any]) -> bytes:
    content = io.BytesIO()
    try:
        with opener(io.BytesIO(data)) as stream:
            while chunk := stream.read(2**23):
                check_size(content.tell() + len(chunk), len(data))
                content.write(chunk)
    except (
        OSError,
        EOFError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise ValueError(f"Cannot unpack the file ({error}). Fetch it again.") from None
    return content.getvalue()


def unpack(data: bytes) -> bytes:
    """Return the content of a compressed file.

    Any other is returned as it is, a workbook checked.
    """
    for magic, what in _UNSUPPORTED.items():
        if data.startswith(magic):
            raise ValueError(f"The file is {what}.")
    n_packed = len(data)
    openers = _STREAMS if is_workbook(data) else {**_STREAMS, b"PK\x03\x04": _open_zip}
    data = next(
        (_unpacked(data, o) for magic, o in openers.items() if data.startswith(magic)), data
    )
    if is_workbook(data):
        with suppress(zipfile.BadZipFile):  # which the workbook's reader reports
            parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
            check_size(sum(part.file_size for part in parts), n_packed)
    return data


def _code_page(data: bytes) -> str:
    """Guess a legacy encoding. That matters for names and currency signs, but not for numbers."""
    if not re.search(rb"[\x80-\xff]{3}|([\x80-\xff][\x40-\xff]){3}", data):
        return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", data) else "cp1252"
    try:
        from charset_normalizer import from_bytes
    except ImportError:
        guess = None
    else:
        guess = from_bytes(b"\n".join(re.findall(rb".*[\x80-\xff].*", data[:100_000]))).best()
    encoding = "latin-1" if guess is None else guess.encoding
    warn(f"The file is not UTF-8, and is read as {encoding}. If names look wrong, set encoding.")
    return encoding


def _detect(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4000]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        # A few bad bytes among many good letters are damage, which `_decode` reports.
        text = data.decode("utf-8", "replace")
        if len(re.findall(r"[^\0-\x7f]", text)) < 10 * text.count("\ufffd"):
            return _code_page(data)
    return "utf-8"


def _decode(data: bytes, encoding: str | None) -> str:
    """Return the text of a file, without its byte-order mark."""
    encoding = encoding or _detect(data)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"Line {line} is not valid {encoding}. Set encoding to the right one."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" not in text:
        return text
    if "\n" not in text or _CONTROL_CHARACTER.search(text, 0, 4000):
        raise ValueError("The file is not text, Parquet or .xlsx. Export the prices as CSV.")
    line = text.count("\n", 0, text.index("\0")) + 1
    raise ValueError(
        f"Line {line} holds a NUL character, as an interrupted write or a padded cell leaves "
        f"behind. Remove it, or the line. If the file is not {encoding}, set encoding."
    )


def to_utf8(data: bytes, encoding: str | None) -> bytes:
    """Return the text of a file as UTF-8. Plain ASCII is that already, and is not copied."""
    if encoding is None and data.isascii() and b"\0" not in data and not data.endswith(b"\x1a"):
        return data
    return _decode(data, encoding).encode()
