"""The one way in which a model fits its user's estimator, and the one in which it calls it.

A fit is ``Pipeline.fit(X, y)``, for a table in which only some rows have a target. The others stay
until the features are made, so a row has the same features in `fit` as in `predict`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone, is_regressor
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from skoptlabel._utils.arrays import as_slice
from skoptlabel._utils.checks import warn
from skoptlabel._utils.nested import parts_of
from skoptlabel.learning import fit_parameters
from skoptlabel.learning.steps import (
    SKIPPED,
    check_rows_are_kept,
    flat_steps,
    holds_look_back_step,
    is_row_by_row,
    n_looking_back,
    protected,
    rows_of,
    split,
    uses_y,
    with_first_steps,
)
from skoptlabel.learning.traps import explaining_columns
from skoptlabel.tables.load import HandedKeys, TakesKeys, hand_keys

# Call fitted estimators on some rows of a table.


class Transformed(NamedTuple):
    """A fitted feature step, and what it has made of all rows."""

    step: Any
    features: Any


def _needs_every_row(estimator: Any, final_steps: Any) -> bool:
    """Return whether features may be made in a wrapper, or in an estimator that is
    given X itself.
    """
    if len(flat_steps(estimator)) == 1:
        return not is_row_by_row(estimator)
    return n_looking_back(final_steps) > 0


class Predictor:
    """Feature steps that one estimator shares with the one before run only once."""

    def __init__(self, X: Any, rows: np.ndarray | slice, done: Sequence[Transformed] = ()) -> None:
        self._X, self._rows, self._done = X, rows, list(done)
        self._latest_rows: tuple[Any, Any] = (None, None)  # all the features, and our rows of them

    @property
    def n_rows(self) -> int:
        """The number of rows that get a result."""
        rows = self._rows
        return len(range(len(self._X))[rows] if isinstance(rows, slice) else rows)

    def _features(self, steps: list[Any]) -> Any:
        features = self._X
        for i, step in enumerate(steps):
            if i >= len(self._done) or self._done[i].step is not step:
                if step not in SKIPPED:
                    output = step.transform(protected(features, step))
                    features = check_rows_are_kept(step, len(self._X), output)
                self._done[i:] = [Transformed(step, features)]
            features = self._done[i].features
        return features

    def call(self, estimator: Any, method: str) -> np.ndarray:
        """Return what a method of a fitted estimator gives for the rows."""
        feature_steps, final_steps = split(estimator)
        features = self._features([step for _, step in feature_steps])
        apply = getattr(final_steps, method)
        if _needs_every_row(estimator, final_steps):
            return np.asarray(apply(protected(features, final_steps)))[self._rows]
        if self._latest_rows[0] is not features:
            self._latest_rows = features, rows_of(features, self._rows)
        return np.asarray(apply(protected(self._latest_rows[1], final_steps)))


# Fitting.

FEWEST_ROWS = 20  # an asset with fewer is not learnt, if others have more


def learnable_assets(n_rows: np.ndarray) -> np.ndarray:
    """Return True for each asset that has enough rows to learn from, given how many each has."""
    return n_rows >= max(min(FEWEST_ROWS, n_rows.max() // 2), 1)


class _Target(NamedTuple):
    """What one fit learns."""

    rows: np.ndarray  # rising positions in the table
    y: np.ndarray  # of those rows


def _at_every_row(values: np.ndarray, rows: np.ndarray, n_rows: int) -> np.ndarray:
    """Spread the values of `rows` over all rows, with 0 at the others."""
    if len(rows) == n_rows:
        return values
    every = np.zeros((n_rows, *values.shape[1:]), values.dtype)
    every[as_slice(rows)] = values
    return every


def _names_after(steps: Sequence[Any], names: Any) -> list[str] | None:
    """Return the names of the columns that fitted steps return.

    Only a library's steps are asked.
    """
    for step in (step for step in steps if step not in SKIPPED):
        names = getattr(step, "feature_names_in_", names)
        can_tell = hasattr(step, "get_feature_names_out") and not n_looking_back(step)
        names = step.get_feature_names_out(names) if can_tell and names is not None else None
    return None if names is None else [str(name) for name in names]


class Learner:
    """Fits clones of a model's estimator to any number of targets of one table.

    `X` holds the first rows of the samples, up to the last time that is learnt. `weights` and any
    of `params` that has a value per row are for all `n_samples`.
    """

    def __init__(
        self,
        model: Any,
        X: Any,
        keys: HandedKeys,
        n_samples: int,
        weights: np.ndarray | None,
        params: dict[str, Any],
    ) -> None:
        self._model, self._X, self._keys, self._n_samples = model, X, keys, n_samples
        self._weights, self._params = weights, params
        self._estimator = clone(model.estimator)
        hand_keys(self._estimator, keys)
        self._feature_steps, self._final_steps = split(self._estimator)
        self._shared: list[Transformed] = []  # the first steps, as far as they need no target

    @property
    def needs_neighbours(self) -> bool:
        """Whether the rows of a target should follow one another, as a step may look back."""
        estimator = self._estimator
        last = estimator.steps[-1][1] if type(estimator) is Pipeline else estimator
        return not is_row_by_row(last) or any(uses_y(step) for _, step in self._feature_steps)

    @property
    def takes_several_targets(self) -> bool:
        """Whether every step can be fitted to a y of several columns."""
        *steps, final = (step for _, step in flat_steps(self._estimator))
        if not hasattr(final, "__sklearn_tags__"):
            return False
        if not get_tags(final).target_tags.single_output:  # as MultiOutputRegressor
            return True
        tagged = (part for part in parts_of(final) if hasattr(part, "__sklearn_tags__"))
        regressors = [final, *filter(is_regressor, tagged)]
        all_can = all(get_tags(part).target_tags.multi_output for part in regressors)
        return all_can and not any(map(uses_y, steps))

    def fit(self, rows: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Any:
        """Return a fitted clone. `y` and `weights` are for these rows, as rising positions."""
        self._warn_of_hidden_features(rows)
        weights = self._all_weights(rows, weights)
        with fit_parameters.explaining_weights(self._model):
            params = fit_parameters.routed(self._model, weights, self._params)
            features, steps = self._fit_features(_Target(rows, y), params)
            final_steps = clone(self._final_steps)
            params = fit_parameters.for_final_steps(params, self._feature_steps, final_steps)
            params = fit_parameters.of_rows(params, self._n_samples, rows)
            params = fit_parameters.with_transformed_input(params, self._estimator, steps)
            with explaining_columns(features, self._keys.layout):
                final_steps.fit(protected(rows_of(features, rows), final_steps), y, **params)
        if weights is not None and (message := fit_parameters.about_failed_search(final_steps)):
            warn(message)
        fitted = with_first_steps(final_steps, steps)
        hand_keys(fitted, None)  # the user may fit it again, on another table
        return fitted

    def predictor(self, rows: np.ndarray | slice) -> Predictor:
        """Return a predictor that applies what `fit` has made to these rows of the
        training table.
        """
        return Predictor(self._X, rows, self._shared)

    def sample(self, rows: np.ndarray, most: int) -> np.ndarray:
        """Thin out rows at random; or keep the latest, if the estimator needs their neighbours."""
        if len(rows) <= most or self.needs_neighbours:
            return rows[-most:]
        return np.sort(np.random.default_rng(0).choice(rows, most, replace=False))

    def without_unweighted_ends(self, rows: np.ndarray) -> np.ndarray:
        """Return these rows, less any at the start and at the end whose ``sample_weight`` is 0."""
        if self._weights is None or not len(weighted := np.flatnonzero(self._weights[rows])):
            return rows
        return rows[weighted[0] : weighted[-1] + 1]

    def _all_weights(self, rows: np.ndarray, weights: np.ndarray | None) -> np.ndarray | None:
        """Return the model's own weights times the user's, for every sample."""
        if weights is None:
            return self._weights
        weights = _at_every_row(weights, rows, self._n_samples)
        return weights if self._weights is None else weights * self._weights

    def _fit_features(self, target: _Target, params: dict[str, Any]) -> tuple[Any, list[Any]]:
        """Return the features of every row, and the fitted steps that made them."""
        steps = [done.step for done in self._shared]
        features = self._shared[-1].features if self._shared else self._X
        for prefix, template in self._feature_steps[len(steps) :]:
            own_params = fit_parameters.for_step(params, prefix, template)
            is_shared = len(steps) == len(self._shared) and not (own_params or uses_y(template))
            step = template
            if template not in SKIPPED:
                step = clone(template)
                if isinstance(step, TakesKeys) and isinstance(features, np.ndarray):
                    names = _names_after(steps, self._keys.layout.columns)
                    hand_keys(step, self._keys._replace(array_columns=names))
                with explaining_columns(features, self._keys.layout):
                    step, features = self._fit_step(step, features, target, own_params)
            steps.append(step)
            if is_shared:
                self._shared.append(Transformed(step, features))
        return features, steps

    def _fit_step(
        self, step: Any, X: Any, target: _Target, params: dict[str, Any]
    ) -> tuple[Any, Any]:
        """Fit one feature step, and transform every row. Returns the step and the features."""
        alone = fit_parameters.pipeline_around(step, getattr(self._estimator, "memory", None))
        n_rows, needs_y = len(self._X), uses_y(step)
        if needs_y and len(target.rows) < n_rows and not holds_look_back_step(step):
            params = fit_parameters.of_rows(params, self._n_samples, target.rows)
            alone.fit(protected(rows_of(X, target.rows), step), target.y.copy(), **params)
            features = alone.transform(protected(X, step))
        else:  # also a ColumnTransformer and the like, which cannot give its parts different rows
            if needs_y:
                y = _at_every_row(target.y, target.rows, n_rows).copy()
            else:  # its signature may still require one, so it gets one that takes no memory
                y = np.broadcast_to(0, n_rows)
            params = fit_parameters.of_rows(params, self._n_samples, slice(n_rows))
            features = alone.fit_transform(protected(X, step), y, **params)
        return alone[0], check_rows_are_kept(step, n_rows, features)

    def _warn_of_hidden_features(self, rows: np.ndarray) -> None:
        has_gaps = rows[-1] - rows[0] >= len(rows)
        if has_gaps and n_looking_back(self._final_steps):
            steps = (step for _, step in flat_steps(self._final_steps))
            wrapper = type(next(filter(n_looking_back, steps))).__name__
            warn(
                "Some rows of X are not learnt, such as those before a break or outside the "
                f"universe, and {wrapper} gets only the others. If a step in it looks back on "
                "earlier rows, its features differ between fit and predict. Make that step the "
                f"first of a Pipeline, as in make_pipeline(TrailingReturns(), {wrapper}(...))."
            )
