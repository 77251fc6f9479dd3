"""The estimator of Petrovich, Taoufik & Davis (2023): impute every curve, then regress twice."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from .._core.limits import check_memory
from .._core.parallel import parallel_map
from .._core.typing import FloatArray
from .._core.warnings import DataWarning, warn
from ..decomposition._sparse_model import SparseModel, fit_sparse_model
from ..decomposition._sparse_sample import SparseSample
from ._design import Design, Rows
from ._equation import Equation, Solution, smooth
from ._sandwich import Uncertainty
from ._variables import Variables, require_identified

#: The paper states 95%, but its published errors need the components up to 99%.
_VARIANCE_SHARE = 0.99
_GRID_POINTS = 51
_DRAWS_PER_TASK = 10


@dataclass(frozen=True, eq=False)
class Tuning:
    """What a bootstrap draw takes from the fit: each column's model, and each stage's λ."""

    models: list[SparseModel | None]
    alphas: list[FloatArray]


class ImputedRegression:
    """The sparse data, and the balanced panel that their completed curves fill."""

    def __init__(self, data: Variables, method: str) -> None:
        self.data, self.method = data, method
        rows, controls = data.rows, data.controls
        self.times = rows.periods[rows.period]
        self.columns = [
            data.outcome,
            *controls.varying.T[1:],
            *controls.constant.T,
            *data.endogenous.T,
            *data.instruments.T,
        ]
        size, n_subjects = max(_GRID_POINTS, 2 * rows.basis.size), len(rows.repeats)
        grid = rows.periods
        if len(grid) > size:
            grid = np.linspace(grid[0], grid[-1], size)
        check_memory(
            (n_subjects * len(grid), 2 * len(self.columns) + 8),
            f"Imputing every curve for method={method!r}",
            "Use method='pooled', which imputes nothing, or a sample of the subjects.",
        )
        subjects, period = np.divmod(np.arange(n_subjects * len(grid)), len(grid))
        self.balanced = Rows(rows.basis, grid, period, subjects, rows.repeats)
        self.weights = np.bincount(rows.subjects, data.weights) / np.diff(rows.starts)

    def check(self) -> None:
        """Refuse data that cannot be imputed, and say what imputation has to assume."""
        rows = self.data.rows
        if len(rows.periods) == 1 or np.diff(rows.starts).max() == 1:
            raise ValueError(
                f"method={self.method!r} imputes whole curves, which needs several periods and "
                "subjects that are observed more than once. Check subject=, or use method='pooled'."
            )
        SparseSample(self.times, self.columns[0], rows.subjects).warn_if_short("X")
        if not np.allclose(self.weights[rows.subjects], self.data.weights, rtol=1e-9, atol=0):
            warn(
                f"sample_weight varies within a subject, but method={self.method!r} weighs whole "
                "curves, so each subject takes the mean of its weights.",
                DataWarning,
            )

    def fit(self, alpha: float | None) -> tuple[Solution, Tuning]:
        """The outcome's equation, with every smoothing parameter chosen from the data."""
        data = self.data
        stages: list[Solution] = []
        names = data.names[: data.controls.n_columns] + data.instrument_names

        def solve(equation: Equation) -> FloatArray:
            last = len(stages) == (data.endogenous.shape[1] if data.instrument_names else 0)
            require_identified(equation, alpha, data.names if last else names)
            stages.append(smooth(equation, alpha))
            return stages[-1].parameters

        models = [self._learn(j) for j in range(len(self.columns))]
        self._regress(models, self.weights, solve)
        return stages[-1], Tuning(models, [s.lambdas / s.equation.units for s in stages])

    def draw(self, tuning: Tuning, seed: int) -> FloatArray:
        """The parameters for one resample of the subjects, with the smoothing held fixed."""
        repeats = self.data.rows.repeats
        total = repeats.sum()
        counts = np.random.default_rng(seed).multinomial(round(total), repeats / total)
        weights = self.weights * counts / repeats
        models = [
            None
            if model is None
            else fit_sparse_model(
                self._sample(j),
                weights,
                self.method,
                smoothing=model.smoothing,
                noise_variance=model.noise_variance,
            )
            for j, model in enumerate(tuning.models)
        ]
        alphas = iter(tuning.alphas)

        def solve(equation: Equation) -> FloatArray:
            if equation.unidentified(float(tuning.alphas[-1].min() > 0)) is not None:
                raise np.linalg.LinAlgError
            return equation.solve(next(alphas) * equation.units)

        return self._regress(models, weights, solve)

    def _sample(self, j: int) -> SparseSample:
        return SparseSample(self.times, self.columns[j], self.data.rows.subjects)

    def _learn(self, j: int) -> SparseModel | None:
        rows, column = self.data.rows, self.columns[j]
        if (column == column[rows.starts[rows.subjects]]).all():
            return None
        model = fit_sparse_model(self._sample(j), self.weights, self.method)
        if model.rank == 0:
            name = ["y", *self.data.names[1:], *self.data.instrument_names][j]
            raise ValueError(
                f"{name!r} shows no covariance over time, so method={self.method!r} would impute "
                "the same curve for every subject. Use method='pooled'."
            )
        return model

    def _complete(self, j: int, model: SparseModel | None) -> FloatArray:
        """A column on the balanced panel (the paper's steps 1 to 3)."""
        grid = self.balanced.periods
        if model is None:
            return np.repeat(self.columns[j][self.data.rows.starts[:-1]], len(grid))
        count = model.count(_VARIANCE_SHARE)
        mean, functions = model.tabulate(grid, count)
        return (mean + model.scores(self._sample(j), count) @ functions).ravel()

    def _regress(
        self,
        models: list[SparseModel | None],
        subject_weights: FloatArray,
        solve: Callable[[Equation], FloatArray],
    ) -> FloatArray:
        """Both stages on the completed curves (the paper's step 4)."""
        data, n_controls = self.data, self.data.controls.n_columns
        curves = np.column_stack([self._complete(*item) for item in enumerate(models)])
        y, w, x, z = np.split(curves, [1, n_controls, len(data.names)], axis=1)
        weights = subject_weights[self.balanced.subjects]
        controls = Design.intercept(self.balanced).extend(w, data.terms.varying[1:n_controls])
        if z.size:
            design = controls.extend(z)
            gram = design.gram(weights)
            equations = (Equation.regression(design, column, weights, gram) for column in x.T)
            x = np.column_stack([design.times(solve(equation)) for equation in equations])
        design = controls.extend(x, data.endogenous_varying)
        return solve(Equation.regression(design, y[:, 0], weights))


def bootstrap_uncertainty(
    regression: ImputedRegression,
    solution: Solution,
    tuning: Tuning,
    *,
    n_draws: int,
    random_state: Any,
    n_jobs: int | None,
    progress: bool,
) -> Uncertainty | None:
    """The covariance of the parameters over resamples of whole subjects."""
    data = regression.data
    check_memory((n_draws, data.terms.size + 1), "The bootstrap", "Lower n_draws.")
    seeds = check_random_state(random_state).randint(2**31 - 1, size=n_draws)
    batches = np.array_split(seeds, -(-n_draws // _DRAWS_PER_TASK))
    tasks = [(regression, tuning, batch.tolist()) for batch in batches]
    results = parallel_map(_draws, tasks, n_jobs=n_jobs, progress=progress, description="Bootstrap")
    draws = [draw for batch in results for draw in batch]
    if len(draws) < n_draws:
        warn(
            f"{n_draws - len(draws)} of {n_draws} bootstrap samples could not identify every "
            "coefficient and were left out, so the bands may be too narrow. Merge rare categories, "
            "or use method='pooled'.",
            DataWarning,
        )
    if len(draws) < 2:
        return None
    uncentring = data.uncentring()
    covariance = np.cov(np.array(draws) @ uncentring.T, rowvar=False)
    df = np.full(len(data.names), min(data.rows.n_subjects, len(draws)) - 1.0)
    center = uncentring @ solution.parameters
    return Uncertainty(data.terms, center, covariance, np.zeros_like(covariance), df)


def _draws(regression: ImputedRegression, tuning: Tuning, seeds: list[int]) -> list[FloatArray]:
    draws = []
    for seed in seeds:
        with suppress(np.linalg.LinAlgError, FloatingPointError), np.errstate(invalid="raise"):
            draws.append(regression.draw(tuning, seed))
    return draws
