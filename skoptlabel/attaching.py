"""`with_labels`: the user's own table, with the labeler's output beside its rows."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skoptlabel._utils.public import public
from skoptlabel.labeler import OptimalTradeLabeler, check_labeler, is_fitted_on, task_of
from skoptlabel.market.settings import check_settings
from skoptlabel.market.table import PriceTable
from skoptlabel.solution.labels import output_columns
from skoptlabel.tables.frames import beside, check_names_are_free, names_in, table_library, to_frame
from skoptlabel.tables.infer.needed import HEAD_ROWS, read_fewest_columns, selections
from skoptlabel.tables.names import is_identifier
from skoptlabel.task import Task, options_of


def _with_free_name(task: Task, taken: set[Any]) -> Task:
    """Name the only asset after the table's only symbol, where it would clash as "close"."""
    table, names = task.table, output_columns(task.market, task.settings.output)
    column = table.layout.single_symbol_column
    if taken.isdisjoint(names) or table.is_long or not (column and is_identifier(column)):
        return task
    return Task(replace(task.settings, symbol_column=column), table)


def _output_by_row(task: Task, taken: set[Any]) -> pd.DataFrame:
    task = _with_free_name(task, taken)
    check_names_are_free(taken, output_columns(task.market, task.settings.output))
    output = task.output()
    return (
        output.take(task.table.time_of_each_row())
        if task.market.cells.has_a_row_per_time
        else output
    )


def _task_of_table(X: Any, names: list[str], labeler: OptimalTradeLabeler) -> Task:
    """Read a table of polars or pyarrow, and convert only the columns that this needs."""
    head = to_frame(X.slice(0, HEAD_ROWS))

    def load(wanted: list[str] | None) -> pd.DataFrame:
        if wanted is None:
            return to_frame(X)
        # Leave out the unused columns rather than pick the wanted ones, as pyarrow also keeps a
        # pandas index among its columns. Go by position, as polars reads some names as patterns.
        unused = set(head.columns).difference(wanted)
        kept = [i for i, name in enumerate(names) if name not in unused]
        return to_frame(X[:, kept] if table_library(X) == "polars" else X.select(kept))

    def read(frame: pd.DataFrame) -> tuple[PriceTable, Task]:
        # A labeler that was fitted on just the selected columns was not fitted on those of X.
        task = task_of(labeler if frame.shape[1] == head.shape[1] else clone(labeler), frame)
        return task.table, task

    options = options_of(check_settings(labeler.get_params(deep=False)))
    to_try = [] if is_fitted_on(labeler, head) else selections(head, options)
    return read_fewest_columns(to_try, load, read)[1]


def _beside_polars(X: Any, labeler: OptimalTradeLabeler) -> Any:
    import polars

    if isinstance(X, polars.LazyFrame):
        return _beside_polars(X.collect(), labeler).lazy()

    def converted(name: str, column: pd.Series) -> polars.Series:
        if not isinstance(column.dtype, pd.CategoricalDtype):
            return polars.Series(name, column.to_numpy())
        names = column.cat.categories.tolist()
        codes = column.cat.codes.to_numpy(np.uint32)
        return polars.Series(name, names, polars.Enum(names)).gather(codes)

    X = X.to_frame(X.name or "price") if isinstance(X, polars.Series) else X
    output = _output_by_row(_task_of_table(X, X.columns, labeler), set(X.columns))
    return X.with_columns(converted(name, column) for name, column in output.items())


def _metadata_with(schema: Any, new_names: list[str]) -> dict[bytes, bytes] | None:
    """Return a pyarrow schema's metadata, with its note for `to_pandas` fit for the new columns."""
    if (note := schema.pandas_metadata) is None:
        return schema.metadata
    # It still describes the columns that were dropped, and those may have had the new names.
    note["columns"] = [one for one in note["columns"] if one.get("field_name") not in new_names]
    note["index_columns"] = [one for one in note["index_columns"] if one not in new_names]
    # If it says that all names are numbers, dates or tuples, that no longer holds.
    levels = note.get("column_indexes", [])
    if len(levels) != 1 or levels[0]["pandas_type"] != "unicode":
        note["column_indexes"] = []
    return schema.metadata | {b"pandas": json.dumps(note).encode()}


def _beside_arrow(X: Any, labeler: OptimalTradeLabeler) -> Any:
    import pyarrow

    names = X.schema.names
    output = _output_by_row(_task_of_table(X, names, labeler), set(names))
    arrays = [pyarrow.array(output[name], from_pandas=False) for name in output]
    fields = map(pyarrow.field, output.columns, (array.type for array in arrays))
    schema = pyarrow.schema([*X.schema, *fields], _metadata_with(X.schema, list(output)))
    return type(X).from_arrays([*X.columns, *arrays], schema=schema)


@public
def with_labels(X: Any, labeler: OptimalTradeLabeler) -> Any:
    """Return the rows of `X`, with the columns of the labeler's ``output`` beside them.

    The result is of the same kind as `X`, and has its order and its index. Neither `X` nor the
    labeler is changed. A label for a whole time, as a portfolio of a long table has, is repeated on
    each row of that time. The labels look ahead, so never pass them to a model as features.

    On Dask the result is lazy, and equals that of the whole table in pandas however the partitions
    are cut. That needs a long table, ``per_asset=True``, and the labeler's ``time_column`` and
    ``symbol_column``; ``max_positions`` and ``fx`` are refused. The call itself reads the times and
    the symbols. Each symbol's history must fit in a worker's memory. The result lines up with `X`
    as that of ``map_partitions`` does, or else there is a warning.

    Parameters
    ----------
    X : pandas, polars or Dask DataFrame, or pyarrow Table
        Prices and any other columns. It is an error if one has the name of a new column.
    labeler : OptimalTradeLabeler
        Needs no `fit`. If it was fitted on the same columns, a table in memory is read as
        ``transform`` reads it, so the codes are those of ``holdings_``.

    Returns
    -------
    DataFrame or Table

    See Also
    --------
    OptimalTradeLabeler.transform : The labels without your own columns.
    read_prices : Read prices from files.

    Examples
    --------
    >>> import pandas as pd
    >>> from skoptlabel import OptimalTradeLabeler, with_labels
    >>> X = pd.DataFrame({"day": pd.date_range("2024", periods=3).repeat(2)})
    >>> X = X.assign(symbol=["A", "B"] * 3, close=[10, 20, 11, 19, 10, 21])
    >>> with_labels(X, OptimalTradeLabeler(per_asset=True))
             day symbol  close  label
    0 2024-01-01      A     10      1
    1 2024-01-01      B     20      0
    2 2024-01-02      A     11      0
    3 2024-01-02      B     19      1
    4 2024-01-03      A     10      0
    5 2024-01-03      B     21      1
    """
    check_labeler(labeler)
    if isinstance(X, pd.DataFrame | pd.Series):
        frame = to_frame(X)
        return beside(frame, _output_by_row(task_of(labeler, frame), names_in(frame)))
    if table_library(X) == "polars":
        return _beside_polars(X, labeler)
    if table_library(X) == "pyarrow" and hasattr(X, "schema") and hasattr(X, "columns"):
        return _beside_arrow(X, labeler)
    if table_library(X) == "dask" and hasattr(X, "index"):
        from skoptlabel.partitioned.graph import label_lazily

        return label_lazily(X, check_settings(labeler.get_params(deep=False)))
    if table_library(X) == "dask_expr":  # where Dask kept its frames before 2025.1
        raise TypeError("with_labels needs Dask 2025.1 or later. Run 'pip install --upgrade dask'.")
    raise TypeError(
        "X must be a pandas, polars or Dask DataFrame, or a pyarrow Table; got "
        f"{type(X).__name__}. Convert it to one, or use labeler.fit_transform(X), which returns "
        "the labels alone."
    )
