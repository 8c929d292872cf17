"""A file's bytes become text. The content decides, not the file's name."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib

from skoptlabel._utils.checks import listed, warn

_STREAMS = {b"\x1f\x8b": gzip.decompress, b"BZh": bz2.decompress, b"\xfd7zXZ": lzma.decompress}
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


def is_workbook(data: bytes) -> bool:
    """Whether this is an .xlsx file."""
    return data.startswith(b"PK") and b"xl/workbook" in data


def _unzip(data: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX", name)]
        if len(names) != 1:
            raise ValueError(f"The archive must hold one file, not {listed(names)}. Unpack it.")
        return archive.read(names[0])


def unpack(data: bytes) -> bytes:
    """The content of a compressed file; any other is returned as it is."""
    for magic, what in _UNSUPPORTED.items():
        if data.startswith(magic):
            raise ValueError(f"The file is {what}.")
    unpackers = _STREAMS if is_workbook(data) else {**_STREAMS, b"PK\x03\x04": _unzip}
    for magic, unpacker in unpackers.items():
        if data.startswith(magic):
            try:
                return unpacker(data)
            except (
                OSError,
                EOFError,
                RuntimeError,
                zlib.error,
                lzma.LZMAError,
                zipfile.BadZipFile,
            ) as error:
                raise ValueError(f"Cannot unpack the file ({error}). Fetch it again.") from None
    return data


def _code_page(data: bytes) -> str:
    """Numbers read alike in every code page; the choice matters for names and currency signs."""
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
        # A few bad bytes among many good letters are damage, which `decode` reports.
        text = data.decode("utf-8", "replace")
        if len(re.findall(r"[^\0-\x7f]", text)) < 10 * text.count("\ufffd"):
            return _code_page(data)
    return "utf-8"


def decode(data: bytes, encoding: str | None) -> str:
    """The text of a file, without its byte-order mark."""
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
    if "\0" in text:
        raise ValueError("The file is not text, Parquet or .xlsx. Export the prices as CSV.")
    return text
