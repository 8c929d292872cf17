"""The calls that are compared. They use public names only, so that any commit can run them.

Each family of cases is a function of a recorder `see`, a seeded generator and the case's number.
"""

import contextlib
import io
import pickle
import zlib
from pathlib import Path

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from skoptlabel import (
    EarlyStopping,
    Fees,
    OptimalTradeClassifier,
    OptimalTradeLabeler,
    OptimalTradePolicy,
    TimeSplit,
    TrailingReturns,
    make_trading_scorer,
    read_prices,
    sweep,
    walk_forward,
    with_labels,
)
from skoptlabel.cli import main
from tests.strict.draws import KEYS, KINDS, OUTPUTS, draw, one_of, sometimes
from tests.tables.layouts import LAYOUTS

_VIEWS = (
    *("labels", "names", "positions", "actions", "trades", "account", "wealth", "log_wealth"),
    *("returns", "remaining_return", "regret", "advantage", "settled_at", "advantage_settled_at"),
)
_FITTED = (
    *("classes_", "holdings_", "reliability_", "scale_", "advantage_names_"),
    *("n_features_in_", "feature_names_in_"),
)


def _stored(thing):
    return pickle.loads(pickle.dumps(thing))


def _picture(thing):
    """Return a checksum of the pixels of its plot."""
    figure, pixels = thing.plot()[0].figure, io.BytesIO()
    figure.savefig(pixels, format="raw", dpi=50)
    plt.close(figure)
    return zlib.crc32(pixels.getvalue())


def _see_solution(see, name, solution):
    if solution is None:
        return
    for view in _VIEWS:
        see(f"{name}.{view}", getattr, solution, view)
    see(f"{name}.summary", solution.summary)
    see(f"{name}.report", solution.report, periods_per_year=252)
    see(f"{name} repr", repr, solution)
    see(f"{name} stored", lambda: _stored(solution).account)


def labels(see, rng, number):
    """Every output of the labeler, every view of a solution, and a replay."""
    case = draw(rng, number, one_of(rng, 3, 20, 70, 70, 200))
    for output in OUTPUTS:
        see(output, case.labeler(output=output).fit_transform, case.X)
    if labeler := see("fit", case.labeler(output=one_of(rng, *OUTPUTS)).fit, case.X):
        see("fitted", lambda: [labeler.layout_, labeler.holdings_, labeler.get_feature_names_out()])
        see("a slice", _stored(labeler).transform, case.between(0.5, 0.8))
    if solution := see("solve", case.labeler().solve, case.X):
        _see_solution(see, "solution", solution)
        late = np.roll(solution.labels, 2, axis=0)
        _see_solution(see, "replay", see("replay", case.labeler().replay, case.X, late))
        by_name = solution.labels.iloc[::-1, ::-1]
        see("replay by name", lambda: case.labeler().replay(case.X, by_name).account)
        see("replay positions", lambda: case.labeler().replay(case.X, solution.positions).account)
        see("benchmark", lambda: solution.report(benchmark=solution.wealth.iloc[:, 0]))
        if number % 10 == 0:
            see("plot", _picture, solution)


def sweeps(see, rng, number):
    case = draw(rng, number, 80)
    grid = {"epsilon": [0.0005, 0.003, 0.02]}
    grid |= one_of(rng, {}, {"K": [None, 2, 7]}, {"D": [1, 3]}, {"delay": [0, 1]})
    labeler = case.labeler(output=one_of(rng, *OUTPUTS))
    if result := see("sweep", sweep, labeler, case.X, grid):
        # Only where no point fails, as two jobs would race to raise their errors.
        see("two jobs", lambda: sweep(labeler, case.X, grid, n_jobs=2).labels)
        see("results", lambda: [result.labels, result.summary, repr(result)])
        see("stored", lambda: _stored(result).labels)
        if number % 5 == 0:
            see("plot", _picture, result)


def _spoilt(rng, X):
    """Return the table with a fault that users' tables have."""
    X, row, column = X.copy(), len(X) // 2, X.shape[1] - 1
    fault = one_of(rng, 0.0, -1.0, np.inf, 1e6, "text", "repeat", "one row", "no rows", "constant")
    if fault in ("repeat", "one row", "no rows"):
        return {"repeat": pd.concat([X, X[row : row + 2]]), "one row": X[:1]}.get(fault, X[:0])
    if fault == "constant":
        X.isetitem(column, np.ones(len(X)))
        return X
    values = X.iloc[:, column].to_numpy(object if fault == "text" else None)
    X.isetitem(column, np.where(np.arange(len(X)) == row, fault, values))
    return X


def layouts(see, rng, number):
    """How each layout is found and applied, what is said of faults, and of wrong arguments."""
    X, parameters = list(LAYOUTS.values())[number % len(LAYOUTS)]
    labeler = OptimalTradeLabeler(**parameters)
    see("labels", labeler.fit_transform, X)
    see("layout", lambda: labeler.layout_)
    see("a slice", labeler.transform, X[:7])
    see("beside", with_labels, X, labeler)
    see("features", TrailingReturns((1, 3), rank=bool(number % 2)).fit_transform, X)
    see("folds", lambda: list(TimeSplit(2, gap=1).split(X)))
    see("spoilt", OptimalTradeLabeler(**parameters).fit_transform, _spoilt(rng, X))
    names = list(labeler.get_params())
    for name in map(str, rng.choice(names, 4, replace=False)):
        wrong = {name: one_of(rng, -1, 1.5, "nothing", ["nothing"], {"nothing": 1})}
        see(f"wrong {name}", OptimalTradeLabeler(**parameters | wrong).fit_transform, X)


def other_tables(see, rng, number):
    """`with_labels` on each library's table."""
    case = draw(rng, one_of(rng, 2, 8, number), 60)
    X = pd.DataFrame(case.X).reset_index(drop="time" in getattr(case.X, "columns", ()))
    keys = KEYS if "symbol" in X else {}
    labeler = case.labeler(output=OUTPUTS[number % len(OUTPUTS)], **keys)
    if keys and number % 4 == 0:
        X = X.assign(time=X["time"].astype(str))
    see("pandas", with_labels, X, labeler)
    X = X.set_axis(list(map(str, X.columns)), axis=1)
    see("polars", with_labels, pl.from_pandas(X), labeler)
    see("pyarrow", with_labels, pa.table(X), labeler)
    see("transform", labeler.fit_transform, pl.from_pandas(X))
    X.to_parquet("table.parquet", row_group_size=50)
    in_files = dd.read_parquet("table.parquet", split_row_groups=True)
    for name, lazy in {"dask": dd.from_pandas(X, 3), "dask files": in_files}.items():
        see(name, lambda lazy=lazy: with_labels(lazy, labeler).compute())


def _steps(rng, is_policy):
    linear = Ridge() if is_policy else LogisticRegression()
    tree = DecisionTreeRegressor if is_policy else DecisionTreeClassifier
    boosted = HistGradientBoostingRegressor if is_policy else HistGradientBoostingClassifier
    returns = TrailingReturns((1, 5))
    floats = ("passthrough", make_column_selector(dtype_include=float))
    return one_of(
        rng,
        *3 * [make_pipeline(returns, StandardScaler(), linear)],
        make_pipeline(returns, tree(max_depth=3, min_samples_leaf=10, random_state=0)),
        make_pipeline(returns, SelectKBest(f_regression, k=1), StandardScaler(), linear),
        make_pipeline(returns, EarlyStopping(boosted(max_iter=3, random_state=0))),
        make_pipeline(make_column_transformer(floats), SimpleImputer(), StandardScaler(), linear),
    )


def _model(rng, number, labeler):
    """Each kind of model meets each kind of market."""
    kinds = [
        None,
        {"target": "advantage", "margin": "auto"},
        {"target": "advantage", "margin": one_of(rng, 0, 0.05)},
        {"margin": one_of(rng, 0, 0.1), **sometimes(rng, 0.3, weighting="regret")},
        {"margin": "auto"},
    ]
    options = kinds[number // len(KINDS) % len(kinds)]
    if options is None:
        return OptimalTradePolicy(_steps(rng, is_policy=True), labeler)
    return OptimalTradeClassifier(_steps(rng, is_policy=False), labeler, **options)


def _coefficients(model):
    """They show what the user's estimator was given."""
    finals = [one[-1] if hasattr(one, "steps") else one for one in model.estimators_]
    return [[type(final).__name__, getattr(final, "coef_", None)] for final in finals]


def models(see, rng, number):
    """A model that is fitted anew, and its predictions with and without a past."""
    case = draw(rng, number, one_of(rng, 150, 1400, 1400))
    model = _model(rng, number, case.labeler())
    past, new = case.between(0, 0.9), case.between(0.9, 1)
    weights = sometimes(rng, 0.15, sample_weight=rng.random(len(past)))
    if not see("fit", model.fit, past, **weights):
        return
    see("fitted", lambda: {name: getattr(model, name, None) for name in _FITTED})
    see("coefficients", _coefficients, model)
    held = see("predict the past", model.predict, past)
    see("predict", _stored(model).predict, new)
    see("with history", model.predict, new, history=past)
    see("after predictions", model.predict, new, held, history=past)
    see("from a code", model.predict, new, 1)
    see("from a book", model.predict, new, {"S00": 1, "S01": 0}, history=past)
    book = pd.Series({"S01": 1, "S00": 0})
    see("from a Series", model.predict, new, book, history=past)
    if isinstance(past, pd.DataFrame) and held is not None and len(held) == len(past):
        see("from a frame", model.predict, new, pd.DataFrame(held, past.index), history=past)
    for method in ("predict_proba", "decision_function", "score"):
        see(method, lambda method=method: getattr(model, method)(new))


def judging(see, rng, number):
    """Walks forward, scores and searches."""
    case = draw(rng, number, 240)
    model = _model(rng, number, case.labeler())
    costs = sometimes(rng, 0.4, epsilon=0.001, beta=one_of(rng, 0, 2))
    folds = one_of(rng, 2, TimeSplit(2, test_size=40, gap=3))
    history = sometimes(rng, 0.3, history=one_of(rng, 0, 30))
    _see_solution(see, "walk", see("walk", walk_forward, model, case.X, folds, **costs, **history))
    metric = one_of(rng, "log_return", "sharpe", "capture")
    scorer = make_trading_scorer(0.001, metric=metric, **sometimes(rng, 0.3, delay=1))
    options = {"cv": TimeSplit(2), "scoring": scorer, "error_score": "raise"}
    if number % 2:
        see("scores", cross_val_score, model, case.X, **options)
    else:
        search = GridSearchCV(model, {"labeler__epsilon": [0.0005, 0.004]}, **options)
        see("search", lambda: search.fit(case.X).cv_results_["mean_test_score"])
    step = one_of(rng, lambda X: X, lambda X: X[::-1], lambda X: X[5:], np.asarray)
    behind_a_step = make_pipeline(FunctionTransformer(step), model)
    see("behind a step", lambda: walk_forward(behind_a_step, case.X, 2).account)
    see("score behind a step", lambda: scorer(behind_a_step.fit(case.X), case.X))
    if number % 3 == 0:  # a model that knows nothing of this package
        plain = make_pipeline(TrailingReturns((1, 2)), LogisticRegression())
        see("plain", lambda: scorer(plain.fit(case.X, np.arange(len(case.X)) % 3 // 2), case.X))


def _flags(parameters):
    flags = []
    for name, value in parameters.items():
        flag = f"-{name}" if len(name) == 1 else "--" + name.replace("_", "-")
        if isinstance(value, bool):
            flags += [flag] * value
        elif isinstance(value, dict):
            flags += [flag, *(f"{key}={one}" for key, one in value.items())]
        elif isinstance(value, pd.Index):
            flags += [flag, *map(str, value)]
        elif not isinstance(value, Fees):
            flags += [flag, str(value)]
    return flags


def _command(*arguments):
    """Return its status, what it printed, and the text files that it wrote."""
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()) as errors,
    ):
        try:
            status = main(list(arguments))
        except SystemExit as stop:
            status = stop.code
    written = {}
    for path in sorted(Path().glob("out_*")):
        written[path.name] = path.read_text("utf-8").splitlines()
        path.unlink()
    return [status, out.getvalue().splitlines(), errors.getvalue().splitlines(), written]


def files(see, rng, number):
    """`read_prices` and the command."""
    case = draw(rng, number, 50)
    X = pd.DataFrame(case.X)
    X = X.set_axis(X.columns if X.columns.nlevels > 1 else list(map(str, X.columns)), axis=1)
    has_index, name = any(X.index.names), one_of(rng, "a.csv", "b.csv", "a.parquet", "parts")
    if name.endswith(".csv"):
        german = {"sep": ";", "decimal": ","} if name == "b.csv" else {}
        X.to_csv(name, index=has_index, **german)
    elif name == "parts":
        Path(name).mkdir()
        for part, rows in enumerate(np.array_split(np.arange(len(X)), 3)):
            X.iloc[rows].to_parquet(f"parts/part.{part}.parquet", index=has_index)
    else:
        X.to_parquet(name, index=has_index)
    see("read", read_prices, name)

    flags = [*_flags(case.parameters), "--output", one_of(rng, *OUTPUTS)]
    more = ["--summary", "out_summary.csv", "--report", "out_report.csv"]
    see("label", _command, "label", name, *flags, *more * (number % 2))
    see("settled", _command, "label", name, *flags, "--settled-at", "-o", "out_labels.tsv")
    see("long", _command, "label", name, *flags, "--long")
    long = one_of(rng, [], [], ["--long"])
    see("sweep", _command, "sweep", name, *flags, *long, "--delay", "0", "1")


#: Each family, with its number of cases.
FAMILIES = {
    labels: 220,
    sweeps: 44,
    layouts: 2 * len(LAYOUTS),
    other_tables: 44,
    models: 165,
    judging: 55,
    files: 88,
}
