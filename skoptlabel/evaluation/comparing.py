"""`compare`: walk several models forward on the same folds, at the same costs."""

import threading
import warnings
from collections.abc import Hashable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any, NamedTuple

import pandas as pd

from skoptlabel._utils.checks import (
    check_flag,
    holding_warnings,
    listed,
    naming_errors,
    warn,
)
from skoptlabel._utils.parallel import run_all
from skoptlabel._utils.progress import progress_bar
from skoptlabel._utils.public import public
from skoptlabel._utils.times import check_length
from skoptlabel.evaluation.comparison import Comparison
from skoptlabel.evaluation.walk_forward import (
    Costs,
    WalkForward,
    checked_costs,
    costs_of,
    fit_fold,
    labelers_in,
)
from skoptlabel.market.fees import Fees
from skoptlabel.market.settings import check_n_jobs
from skoptlabel.solution.report import periods_of

# Every error and warning names its model.


class _Held(NamedTuple):
    """A warning that waits for the names of its models."""

    message: str
    category: Any
    origin: tuple[str, int] | None = None  # the file and the line, if it is another library's


@contextmanager
def _working_on(name: Hashable, held: list[_Held]) -> Iterator[None]:
    """Name the model in any error, and add any warning to `held`.

    The warnings of other libraries are caught only on the main thread, as ``catch_warnings`` is not
    safe on several threads at once.
    """
    with naming_errors(f"In the model {name!r}"), ExitStack() as stack:
        ours, others = stack.enter_context(holding_warnings()), []
        if threading.current_thread() is threading.main_thread():
            others = stack.enter_context(warnings.catch_warnings(record=True))
        try:
            yield
        finally:
            held += [_Held(*one) for one in ours]
            held += [_Held(str(w.message), w.category, (w.filename, w.lineno)) for w in others]


def _give_warnings(held: dict[Hashable, list[_Held]]) -> None:
    """Give each warning once. The names come last, as a filter matches the start of a message."""
    models_of: dict[_Held, list[Hashable]] = {}
    for name, own in held.items():
        for one in dict.fromkeys(own):
            models_of.setdefault(one, []).append(name)
    for (message, category, origin), names in models_of.items():
        message += f" (In the model{'s' * (len(names) > 1)} {listed(names, len(names))}.)"
        if origin is None:
            warn(message, category)
        else:  # it has passed the user's filters already
            warnings.showwarning(message, category, *origin)


def _fit_named(name: Hashable, *arguments: Any) -> tuple[Any, list[_Held]]:
    """Return what `fit_fold` does, with its warnings, which a worker could not show to the user."""
    held: list[_Held] = []
    with _working_on(name, held):
        model = fit_fold(*arguments)
    return model, held


# The comparison.


def _check_models(models: Any) -> None:
    example = "{'advantage': ours, 'barrier': usual}"
    if not isinstance(models, Mapping):
        raise TypeError(
            f"models must be a dict of models by name, such as {example}; got a "
            f"{type(models).__name__}."
        )
    if not models:
        raise ValueError(f"models is empty. Pass a dict such as {example}.")
    for name, model in models.items():
        if isinstance(model, type) or not hasattr(model, "fit"):
            raise TypeError(
                f"The model {name!r} is no estimator, but {model!r}. To compare labels, make them "
                "the target of a model: OptimalTradeClassifier(estimator, labeler, target=..., "
                "margin='auto')."
            )


def _with_costs_of_labelers(costs: Costs, models: Mapping[Any, Any]) -> Costs:
    """Take each cost that the user did not pass from the models' labelers, which must agree."""
    labelers = [(name, one) for name, model in models.items() for one in labelers_in(model)]
    if not labelers:
        return costs
    first_name, first = labelers[0]
    agreed = {cost: costs_of(first)[cost] for cost in costs.not_passed}
    for cost, agreed_value in agreed.items():
        for name, labeler in labelers:
            value = costs_of(labeler)[cost]
            with naming_errors(f"In the model {name!r}"):
                differs = checked_costs({cost: value}) != checked_costs({cost: agreed_value})
            if differs:
                raise ValueError(
                    f"The labeler of {first_name!r} has {cost}={agreed_value!r}, but that of "
                    f"{name!r} has {cost}={value!r}. All must be charged alike, so pass the real "
                    f"{cost} to compare."
                )
    return costs._replace(charged=costs.charged | agreed)


def _check_has_years(walk: WalkForward, periods_per_year: Any) -> None:
    """Ask for ``periods_per_year`` before the fits, if the reports will need it after them."""
    times = walk.keys.calendar
    with holding_warnings():  # the reports give them
        periods_of(pd.RangeIndex(1) if times is None else times, periods_per_year)


@public
def compare(
    models: Mapping[Any, Any],
    X: Any,
    cv: Any = 5,
    *,
    epsilon: float | str | Fees | None = None,
    beta: float | Fees | None = None,
    carry: Any = None,
    n_jobs: int | None = None,
    progress: bool = False,
    history: Any = None,
    periods_per_year: float | None = None,
) -> Comparison:
    """Walk several models forward alike, and measure how far each is ahead of the first.

    All get the same folds and pay the same costs. Their returns are compared row by row, so what
    the market did to both drops out of a lead's error. To compare labels, give each model the same
    estimator and labeler, and another ``target``.

    Parameters
    ----------
    models : dict
        Models as `walk_forward` takes them, by name. The first is the one to beat. Their markets
        may differ in all but the costs, as with ``delay=0`` against ``delay=1``.
    X : DataFrame or array
        Prices, and any features.
    cv : int, splitter or iterable of folds, default=5
        A number means ``TimeSplit(cv)``. A fold that trains on its own future is refused.
    epsilon, beta, carry : optional
        The real costs. One that is not passed is that of the models' labelers, and it is an error
        if those differ.
    n_jobs : int, optional
        The number of processes, which share the folds of all models. The result does not depend on
        them.
    progress : bool, default=False
        Show a progress bar on standard error.
    history : int or time span such as "30D", optional
        The most times, or the span, that the features look back on; as for `walk_forward`.
    periods_per_year : float, optional
        As for `Solution.report`. It is needed where X has no calendar times.

    Returns
    -------
    Comparison

    See Also
    --------
    Comparison : The table and the picture of the leads.
    walk_forward : Judge a model by one out-of-sample account.
    baselines : The fixed horizon, the triple barrier and trend scanning, as targets.

    Examples
    --------
    >>> from sklearn.base import clone
    >>> from sklearn.compose import make_column_transformer
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn.pipeline import make_pipeline
    >>> from skoptlabel import OptimalTradeClassifier, baselines, compare, datasets
    >>> X = datasets.make_prices(random_state=0)  # simulated, with a planted edge
    >>> feature = make_column_transformer(("passthrough", ["signal"]))
    >>> steps = make_pipeline(feature, LogisticRegression())
    >>> ours = OptimalTradeClassifier(steps, target="advantage", margin="auto")
    >>> usual = clone(ours).set_params(target=baselines.TripleBarrier(10))
    >>> result = compare({"advantage": ours, "barrier": usual}, X, cv=3)
    >>> result.summary[["annual_return", "lead", "lead_error"]].round(3)
               annual_return   lead  lead_error
    model
    advantage          0.096  0.000       0.000
    barrier            0.098  0.002       0.008
    """
    _check_models(models)
    check_n_jobs(n_jobs)
    costs = Costs.of("compare", epsilon=epsilon, beta=beta, carry=carry)
    costs = _with_costs_of_labelers(costs, models)
    history = None if history is None else check_length("history", history, 0)
    shows_progress = check_flag("progress", progress)

    held: dict[Hashable, list[_Held]] = {name: [] for name in models}
    walks: dict[Hashable, WalkForward] = {}
    fitted: dict[Hashable, list[Any]] = {name: [] for name in models}
    solutions, reports = {}, {}
    try:
        for name, model in models.items():
            first_walk = next(iter(walks.values()), None)
            with _working_on(name, held[name]):
                walks[name] = WalkForward(model, X, cv, costs, like=first_walk)
            _check_has_years(walks[name], periods_per_year)

        fits = [(name, *arguments) for name, walk in walks.items() for arguments in walk.fits()]
        with progress_bar("compare") if shows_progress else nullcontext():
            results = run_all(_fit_named, fits, n_jobs, prefer="processes")
            for (name, *_), (model, warned) in zip(fits, results, strict=True):
                fitted[name].append(model)
                held[name] += warned

        for name, walk in walks.items():
            with _working_on(name, held[name]):
                solutions[name] = walk.replay(fitted.pop(name), history)
                reports[name] = solutions[name].report(periods_per_year=periods_per_year)
    finally:
        _give_warnings(held)
    return Comparison(solutions, reports, costs.charged, periods_per_year)
