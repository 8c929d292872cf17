"""Refuse a file that would not fit in memory, before it is loaded."""

from skoptlabel.engine import memory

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
    """For a table of this size."""
    per_row = _BYTES_PER_CELL * n_columns + (_BYTES_PER_KEPT_ROW if keeps_rows else _BYTES_PER_ROW)
    _check(f"A table of {n_rows:,} rows × {n_columns:,} columns", n_rows * per_row)


def check_file_size(n_bytes: int) -> None:
    """For a file that is read whole."""
    _check("Reading the file", _TIMES_THE_FILE * n_bytes)


def out_of_memory(error: MemoryError) -> str:
    """What to say where the memory ran out all the same."""
    reason = f" ({str(error).rstrip('.')})" if str(error) else ""
    return (
        f"Out of memory{reason}. The command needs less for a long table with --per-asset --long. "
        + TOO_LARGE
    )
