"""`with_labels`: the user's own table, with the labeler's output beside its rows."""

from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.public import public
from skoptlabel.labeler import OptimalTradeLabeler, check_labeler, task_of
from skoptlabel.market.settings import check_settings
from skoptlabel.solution.views import output_columns
from skoptlabel.tables.beside import beside, check_names_are_free
from skoptlabel.tables.frames import library_of, to_frame


def _output_by_row(frame: pd.DataFrame, labeler: OptimalTradeLabeler) -> pd.DataFrame:
    task = task_of(labeler, frame)
    check_names_are_free(frame, output_columns(task.market, task.settings.output))
    output = task.output()
    return output.take(task.table.time_of_each_row()) if task.market.has_a_row_per_time else output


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
    output = _output_by_row(to_frame(X), labeler)
    return X.with_columns(converted(name, column) for name, column in output.items())


def _beside_arrow(X: Any, labeler: OptimalTradeLabeler) -> Any:
    import pyarrow

    output = _output_by_row(to_frame(X), labeler)
    arrays = [pyarrow.array(output[name], from_pandas=False) for name in output]
    fields = map(pyarrow.field, output.columns, (array.type for array in arrays))
    schema = pyarrow.schema([*X.schema, *fields], X.schema.metadata)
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
    the symbols. Each symbol's history must fit in a worker's memory.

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
        return beside(frame, _output_by_row(frame, labeler))
    if library_of(X) == "polars":
        return _beside_polars(X, labeler)
    if library_of(X) == "pyarrow" and hasattr(X, "schema") and hasattr(X, "columns"):
        return _beside_arrow(X, labeler)
    if library_of(X) == "dask" and hasattr(X, "index"):
        from skoptlabel.partitioned.graph import label_lazily

        return label_lazily(X, check_settings(labeler.get_params(deep=False)))
    if library_of(X) == "dask_expr":  # where Dask kept its frames before 2025.1
        raise TypeError("with_labels needs Dask 2025.1 or later. Run 'pip install --upgrade dask'.")
    raise TypeError(
        "X must be a pandas, polars or Dask DataFrame, or a pyarrow Table; got "
        f"{type(X).__name__}. Convert it to one, or use labeler.fit_transform(X), which returns "
        "the labels alone."
    )
