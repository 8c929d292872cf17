"""The market in which a model's predictions are traded: its labeler's, at the caller's prices."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_float_dtype
from sklearn.pipeline import Pipeline

from skoptlabel._base import PriceEstimator, reader_of
from skoptlabel._utils.arrays import arange64, take_rows
from skoptlabel._utils.checks import LeakageWarning, listed, name_of, warn
from skoptlabel._utils.times import to_naive
from skoptlabel.labeler import OptimalTradeLabeler
from skoptlabel.market.fees import cost_columns_of
from skoptlabel.market.gaps import warn_of_holes
from skoptlabel.market.settings import fold_settings
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.columns import as_list, column_names
from skoptlabel.tables.frames import to_frame
from skoptlabel.tables.layout import Layout, ReadOptions, Shape
from skoptlabel.tables.load import NewSymbols, keys_of, load_table, row_keys
from skoptlabel.tables.pivot import RowKeys
from skoptlabel.task import Task, options_of

# Trace the rows in the output of a Pipeline's steps back to the table that was passed.


def _evidence(made: pd.DataFrame, given: pd.DataFrame, keys: list[RowKeys]) -> Iterator[list[Any]]:
    """Yield ways to match the rows of two tables, the surest first.

    Each is a list of column pairs.
    """
    known: list[Any] = []
    if all(one.times is not None for one in keys):
        same_count = keys[0].ranks.max() == keys[1].ranks.max()  # a step may change the zone
        known.append([one.ranks if same_count else to_naive(one.times) for one in keys])
        if all(one.symbols is not None for one in keys):
            known.append([pd.Index(one.symbols).astype(str) for one in keys])
    index = [[made.index.to_flat_index(), given.index.to_flat_index()]]
    floats = [name for name in made if name in given.columns and is_float_dtype(given[name])]
    values = [[made[name], given[name]] for name in floats if not given[name].hasnans]
    was_reset = made.index.equals(pd.RangeIndex(len(made))) and not made.index.equals(given.index)
    yield from [known, known + index, known + values] if known else []
    yield from [values] if was_reset else [index, values]


def _keyed(columns: list[Any], which: int, count: bool) -> pd.MultiIndex:
    arrays = [pd.Index(pair[which]) for pair in columns]
    if count:
        turns = pd.Series(0, range(len(arrays[0]))).groupby(arrays, dropna=False).cumcount()
        arrays.append(pd.Index(turns))
    return pd.MultiIndex.from_arrays(arrays)


def trace_rows(
    made: pd.DataFrame, given: pd.DataFrame, after: ReadOptions, before: ReadOptions
) -> np.ndarray | None:
    """Return the row that a step has `made` of each row of `given`; -1 where it was dropped.

    A step may sort, drop and pivot rows. None says that it made rows of its own. `after` and
    `before` say how to find the keys of the two tables.
    """
    keys = [row_keys(made, after), row_keys(given, before)]
    ours, theirs = keys[0].times, keys[1].times
    if (
        ours is not None
        and keys[0].symbols is None
        and keys[1].symbols is not None
        and ours.is_unique
    ):
        positions = ours.get_indexer(theirs)
        if (
            len(np.unique(positions[positions >= 0]))
            == len(made)
            < np.count_nonzero(positions >= 0)
        ):
            return positions
    tried = [columns for columns in _evidence(made, given, keys) if columns]
    # Rows that look alike are matched in their order, after as many columns as possible.
    for count, sets in ((False, tried), (True, tried[2::-1])):
        for columns in sets:
            rows, origins = _keyed(columns, 0, count), _keyed(columns, 1, count)
            with suppress(TypeError, ValueError):
                if rows.is_unique and origins.is_unique:
                    positions = rows.get_indexer(origins)
                    if np.count_nonzero(positions >= 0) == len(made):
                        return positions
    return arange64(len(given)) if len(made) == len(given) else None


# Trace the prices in the output of a Pipeline's steps back to the table that was passed.


class PricesLostError(ValueError):
    """The prices that a model trades are not among the caller's."""


def _same_values(one: pd.Series, other: pd.Series) -> bool:
    if len(one) != len(other) or not {one.dtype.kind, other.dtype.kind} <= set("fiuO"):
        return False
    a, b = (
        pd.to_numeric(c, errors="coerce").to_numpy(float, na_value=np.nan) for c in (one, other)
    )
    both = (a > 0) & (b > 0)  # an imputer changes only the gaps
    return bool(both.any() and np.allclose(a[both], b[both], rtol=1e-6))


def _origins(inner: pd.DataFrame, outer: pd.DataFrame, columns: list[int]) -> list[str] | None:
    """Return the caller's column that each of these columns of a step's output came from."""
    inner_names, names, found = column_names(inner), column_names(outer), []
    for column in columns:
        name = inner_names[column]
        nameless = name == f"x{column}"
        by_name = [] if nameless else [n for n in (name, name.rpartition("__")[2]) if n in names]
        by_value = (
            n for i, n in enumerate(names) if _same_values(inner.iloc[:, column], outer.iloc[:, i])
        )
        by_position = names[column] if nameless and inner.shape == outer.shape else None
        found.append(by_name[0] if by_name else next(by_value, by_position))
    return None if None in found or len(set(found)) < len(found) else [str(name) for name in found]


def _options_at_origins(options: ReadOptions, table: PriceTable, origins: list[str]) -> ReadOptions:
    """Ask the caller's table for the columns from which those of `table` came."""
    if table.is_long:
        if len(origins) > 1:
            return options._replace(bid_ask=tuple(origins), price_columns=table.assets)
        return options._replace(price_columns=[*origins, *table.assets], known_symbols=table.assets)
    n_assets, n_tickers = len(table.assets), len(table.assets) + len(options.fx)
    pairs = {f"<{i}>": (origins[i], origins[n_tickers + k]) for k, i in enumerate(table.quoted)}
    keys = [f"<{i}>" if i in table.quoted else origins[i] for i in range(n_tickers)]
    fx = dict(zip(options.fx, keys[n_assets:], strict=True))
    return options._replace(price_columns=keys[:n_assets], fx=fx, bid_ask=pairs or None)


def _warn_of_changes(table: PriceTable, seen: PriceTable) -> None:
    if table.rows.order is not None and not seen.timed:
        warn(
            "A step before the model dropped the times of X, whose rows are not oldest first, so "
            "the model takes later rows for earlier ones. Sort X oldest first.",
            LeakageWarning,
        )
    elif table.prices.shape != seen.prices.shape or not np.allclose(
        table.prices, seen.prices, rtol=1e-6, atol=0, equal_nan=True
    ):
        warn(
            "A step before the model changed the prices, so its targets were made from prices that "
            "nobody can trade. The score is for the prices in X. Put that step inside the model's "
            "estimator, or let it add columns and leave the prices as they are.",
            LeakageWarning,
        )


def callers_options(
    inner: pd.DataFrame, seen: PriceTable, outer: pd.DataFrame, options: ReadOptions, named: Any
) -> ReadOptions:
    """Return what to ask the caller's table for the assets that a model has `seen` in a step's
    output.
    """
    origins = _origins(inner, outer, seen.sources) if len(inner) == len(outer) else None
    if seen.names != column_names(inner):  # the reader made a column, as it does "Adj Open"
        origins, named = None, options.price_columns
    try:
        if origins is not None:
            options = _options_at_origins(options, seen, origins)
        else:
            options = options._replace(price_columns=named)
            if set(load_table(outer, options._replace(screen=False)).assets) == set(seen.assets):
                options = options._replace(price_columns=seen.assets)
        table = load_table(outer, options._replace(screen=False))
    except (ValueError, TypeError) as error:
        raise PricesLostError(str(error)) from None
    if len(table.assets) != len(seen.assets) or len(table.rows.index) != len(seen.rows.index):
        raise PricesLostError(f"X has the assets {listed(table.assets)}.")
    _warn_of_changes(table, seen)
    return options


# The model within an estimator, and its market.

_AS_READ = {"epsilon": 0, "beta": 0, "delay": 0, "max_gap": None, "trade_at": None}


class Inner(NamedTuple):
    """The model with a labeler that a search, a Pipeline or a wrapper holds."""

    model: Any
    steps: list[Any]  # the fitted transformers before it
    decides: bool = True  # its predictions are the outer ones
    outer_layout: Layout | None = None  # of the table before the steps, where that is known

    def transform(self, X: Any) -> Any:
        """Return the table that reaches it."""
        for step in self.steps:
            X = step.transform(X)
        return X

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters of the model's labeler."""
        return self.model.labeler_.get_params(deep=False)

    @property
    def key_options(self) -> ReadOptions:
        """How to find the time and the symbol of the table that reaches it, if that has them."""
        labeler = self.model.labeler_
        return ReadOptions(
            time_column=labeler.time_column,
            symbol_column=labeler.symbol_column,
            keys_are_optional=True,
            known_layout=reader_of(self.model).layout,
        )

    @property
    def layout_before_steps(self) -> Layout:
        """The layout of the caller's table; where that is not known, the model's own."""
        return self.outer_layout or reader_of(self.model).layout

    def trace(self, inputs: pd.DataFrame, X: pd.DataFrame) -> np.ndarray | None:
        """Return where each row of `X` is among the `inputs` that reach it; see `trace_rows`."""
        before = self.key_options._replace(known_layout=self.layout_before_steps)
        return trace_rows(inputs, X, self.key_options, before)

    def read(self, frame: pd.DataFrame, options: ReadOptions, any_symbol: bool) -> PriceTable:
        """Read a table that reaches it. With `any_symbol`, even a portfolio takes new ones."""
        reader = reader_of(self.model)
        if any_symbol:
            reader = replace(reader, new_symbols=NewSymbols.ACCEPTED)
        table = reader.read(frame, options)
        reader.check_has_symbols(table)
        return table


def find_inner(estimator: Any) -> Inner | None:
    """Return the inner model of a fitted estimator, if it has one."""
    if isinstance(estimator, PriceEstimator):
        return Inner(estimator, []) if hasattr(estimator, "labeler_") else None
    if isinstance(estimator, Pipeline):
        *steps, last = (step for _, step in estimator.steps if step not in (None, "passthrough"))
        inner = find_inner(last)
        return inner and inner._replace(steps=steps + inner.steps)
    held = getattr(estimator, "__dict__", {})
    if "best_estimator_" in held:
        return find_inner(held["best_estimator_"])
    for name in ("estimator_", "calibrated_classifiers_", "estimators_", "estimator"):
        part = held.get(name)
        part = part[0] if isinstance(part, list) and part else part
        if part is not None and (inner := find_inner(part)):
            return inner._replace(decides=False)
    return None


def _check_price_columns(
    table: PriceTable, frame: pd.DataFrame, options: ReadOptions, named: Any
) -> None:
    """Refuse a scorer's `named` prices, if they are not those that the model trades."""
    if named is None:
        return
    asked = load_table(frame, options._replace(price_columns=named)._replace(screen=False))
    symbols = set(map(name_of, as_list(named) or ())) & set(asked.assets)
    names_symbols = bool(symbols) and table.is_long
    if asked.sources != table.sources or (names_symbols and set(asked.assets) != set(table.assets)):
        raise ValueError(
            f"The scorer has price_columns={named!r}, but the model trades "
            f"{listed(table.assets)}. Give its labeler the same price_columns."
        )


def _behind_steps(
    inner: Inner, X: Any, options: ReadOptions, named: Any, rows: np.ndarray | None
) -> PriceTable:
    """Read the prices in `X`, at which a model is traded though it saw the output of steps."""
    inputs, frame = inner.model._fitted_frame(inner.transform(X)), to_frame(X)
    settings, is_whole = fold_settings(inner.parameters | _AS_READ), rows is None
    as_read = options_of(settings)._replace(not_prices=options.not_prices)
    as_seen = inner.read(inputs, as_read._replace(screen=False), any_symbol=not is_whole)

    # Find the same assets in the caller's table.
    reaching = frame
    if (positions := inner.trace(inputs, frame)) is not None:
        n_dropped = np.count_nonzero(positions < 0)
        reaching = frame.iloc[np.argsort(positions, kind="stable")[n_dropped:]]
    options = options._replace(keys_are_optional=True, known_layout=inner.layout_before_steps)
    if not as_seen.is_long:  # a step may have pivoted
        options = options._replace(shape=Shape.PORTFOLIO)
    frame = reaching if rows is None else frame.iloc[rows]
    table = load_table(frame, callers_options(inputs, as_seen, reaching, options, named))
    _check_price_columns(table, frame, options, named)

    # Give them the model's names, and its order of rows, in which the predictions come.
    table = replace(table, assets=as_seen.assets)
    if is_whole and table.timed and as_seen.timed and table.prices.shape == as_seen.prices.shape:
        table = replace(table, rows=as_seen.rows)
    return table


def _of_model(
    inner: Inner, X: Any, changes: dict[str, Any], named: Any, rows: np.ndarray | None
) -> Task:
    """Return the market of the model's labeler, with the caller's `changes`."""
    parameters = inner.parameters
    settings = fold_settings(parameters | changes)
    # The labeler's columns of costs are no assets, even where the caller charges other costs.
    label_costs = cost_columns_of([parameters["epsilon"]])
    options = options_of(settings)._replace(not_prices=label_costs)
    if inner.steps:
        table = _behind_steps(inner, X, options, named, rows)
    else:
        frame = inner.model._fitted_frame(X if rows is None else take_rows(X, rows))
        table = inner.read(frame, options, any_symbol=rows is not None)
        options = options._replace(known_layout=reader_of(inner.model).layout)
        _check_price_columns(table, frame, options, named)
    return Task(settings, table.snapshot())


def _of_plain_model(
    X: Any, predictions: np.ndarray, changes: dict[str, Any], named: Any, layout: Layout | None
) -> Task:
    """Return the market of a model without a labeler, judged by the shape of its predictions."""
    labeler = OptimalTradeLabeler(price_columns=named, allow_short=bool((predictions < 0).any()))
    parameters, frame = labeler.get_params(deep=False) | changes, to_frame(X)
    found = keys_of(frame, options_of(fold_settings(parameters))._replace(known_layout=layout))
    found.voice_doubts()
    is_by_row = found.layout.is_long and len(predictions) == len(frame)
    are_positions = bool(np.isin(predictions, (-1, 0, 1)).all())
    has_columns = predictions.ndim == 2 and predictions.shape[1] > 1
    per_asset = has_columns or (is_by_row and are_positions)
    settings = fold_settings(parameters | {"per_asset": per_asset})
    options = options_of(settings)._replace(known_layout=found.layout)
    return Task(settings, load_table(frame, options).snapshot())


def account(
    inner: Inner | None,
    X: Any,
    predictions: Any,
    changes: dict[str, Any],
    price_columns: Any = None,
    rows: np.ndarray | None = None,
    layout: Layout | None = None,
) -> Task:
    """Return the task in which to replay the predictions for `X`. `changes` override the labeler.

    With `rows` it covers just those, and any symbol that they have, as for several models in turn.
    `layout` is that of `X`, where it is known; it serves a model that has no labeler.
    """
    if inner is None:
        X = X if rows is None else take_rows(X, rows)
        task = _of_plain_model(X, np.asarray(predictions), changes, price_columns, layout)
    else:
        try:
            task = _of_model(inner, X, changes, price_columns, rows)
        except PricesLostError as error:
            raise PricesLostError(
                f"The model trades {listed(reader_of(inner.model).assets)}, which the steps before "
                f"it made, and those prices are not in X. {error} Make the prices before the "
                "Pipeline, or name them in the scorer's price_columns."
            ) from None
    if task.settings.terms.max_gap is None:
        warn_of_holes(task.table.rows, "the labeler or the scorer")
    return task
