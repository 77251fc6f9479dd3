"""What a fitted concurrent model reports: curves, tables, tests and the summary."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._core.input import labels as label_rules
from .._core.input.schema import Schema
from .._core.input.tables import brief
from .._core.limits import check_memory
from .._core.parameters import check_level
from .._core.study.sandwich import matrix_root
from .._core.typing import Data
from .._core.warnings import InferenceWarning, warn
from .._inference.estimates import Estimates
from .._inference.report import Report
from ..results._estimates import CurveEstimate
from ..results._hypothesis import HypothesisTest
from ..results._summary import Summary
from ._fit import ConcurrentFit
from ._inference import curve_with_bands, zero_test
from ._long import LongFormat
from ._panel import outcome_name
from ._sandwich import Uncertainty
from ._wide import WideFormat

_BAND_FIELDS = ("std_error", "lower", "upper", "uniform_lower", "uniform_upper")
_IMPUTED = (
    "Imputation mixes a coefficient across times. If any effect varies, the estimate stays biased "
    "in any sample, and the bootstrap does not show that. Compare method='pooled'."
)


class CurveReports:
    """The questions that both concurrent estimators answer."""

    _fit: ConcurrentFit
    _format: LongFormat | WideFormat
    _y_schema: Schema

    def coefficient(
        self, name: Any = None, grid: Data = None, level: float = 0.95
    ) -> CurveEstimate:
        """A coefficient over time, with pointwise and uniform bands clustered by subject.

        Parameters
        ----------
        name : label, optional
            A regressor, a dummy such as ``"region[west]"``, or ``"intercept"``. It may be
            left out if there is only one endogenous regressor, or only one regressor.
        grid : array-like, optional
            Times within the fitted range; `grid_` by default.
        level : float, default=0.95

        Returns
        -------
        CurveEstimate
            Its bands are NaN after a fit with ``n_draws=0``.
        """
        columns, fit = self._terms(name), self._fit
        if len(columns) > 1:
            raise ValueError(
                f"name={name!r} stands for several coefficients. Name one of "
                f"{brief([fit.names[j] for j in columns])}."
            )
        column, times = columns[0], fit.axis.read_grid(grid)
        if column in fit.undetermined:
            warn(
                f"The fixed effects explain {fit.names[column]!r}, so the level of this curve is "
                "arbitrary, and so is its shape if effects of periods are absorbed.",
                InferenceWarning,
            )
        check_memory(
            (len(times), 4 * fit.basis.size + 8), "The grid", "Pass a grid with fewer times."
        )
        basis, index = fit.basis_at(times), fit.axis.index(times)
        estimate = basis @ fit.coefficients[:, column]
        title = f"coefficient of {fit.names[column]}" if column else "intercept"
        if fit.uncertainty is None and fit.method != "pooled":
            unknown: Any = np.full((5, len(times)), np.nan)
            bands = dict(zip(_BAND_FIELDS, unknown, strict=True))
            labels: Any = {"level": check_level(level), "name": title, "grid_name": fit.axis.name}
            return CurveEstimate(index.to_numpy(), estimate, **bands, **labels)
        return curve_with_bands(self._uncertainty(), column, estimate, basis, index, title, level)

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """Each coefficient's mean over `grid_`, with its interval; the intercept comes last.

        For a coefficient held `constant`, this is the coefficient itself. Absorbed effects take the
        intercept's place. The columns are
        `estimate`, `std_error`, `lower`, `upper`, `p_value` and `df`, and `refit` where errors
        and intervals belong to a less smoothed refit.
        """
        return self._means().table(self._names(), level)

    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of `coefficients`, for joint tests and linear combinations."""
        return self._means().covariance(self._names())

    def _means(self) -> Estimates:
        check_is_fitted(self)
        fit, uncertainty = self._fit, self._uncertainty()
        terms, mean = fit.terms, fit.basis_at(fit.axis.grid).mean(axis=0)
        loadings = np.zeros((len(fit.names), terms.size))
        loadings[terms.owners, np.arange(terms.size)] = 1
        loadings[:, : terms.n_spline] *= np.repeat(mean, terms.n_varying)
        root = matrix_root(loadings @ (uncertainty.sampling + uncertainty.smoothing) @ loadings.T)
        known = np.where(np.isin(np.arange(len(fit.names)), fit.undetermined), np.nan, 1)
        values, center = mean @ fit.coefficients, loadings @ uncertainty.center
        means = Estimates(values * known, root * known, uncertainty.df, center * known)
        return means.take(self._display_order())

    def _names(self) -> list[Any]:
        return [self._fit.names[j] for j in self._display_order()]

    def test_significance(self, name: Any = None) -> HypothesisTest:
        """Test that a coefficient is zero at all times.

        Parameters
        ----------
        name : label or list of labels, optional
            Several regressors, or a category's dummies, are tested jointly. By default, the
            endogenous regressors, or all regressors if none is instrumented.

        Returns
        -------
        HypothesisTest
        """
        return self._test(self._terms(name), "Significance", "is zero at all times")

    def test_constant(self, name: Any = None) -> HypothesisTest:
        """Test that a coefficient does not change over time.

        Parameters
        ----------
        name : label or list of labels, optional
            As in `test_significance`.

        Returns
        -------
        HypothesisTest
        """
        columns = self._varying(self._terms(name))
        if not columns:
            raise ValueError(
                "That coefficient cannot vary in this model, so there is nothing to test. Take it "
                "out of constant=, and use at least two periods and two basis functions."
            )
        return self._test(columns, "Constancy", "is the same at all times", demean=True)

    def summary(self) -> Summary:
        """The data, the smoothing, mean effects, instrument strength and tests."""
        return self._report().summary()

    def _report(self) -> Report:
        check_is_fitted(self)
        fit, axis = self._fit, self._fit.axis
        kind = "B-splines" if fit.basis.periods is None else "functions, one per period"
        model = {
            "method": fit.method,
            "subjects": f"{fit.n_subjects:,}",
            "observations": f"{fit.n_observations:,}",
            "time": f"{axis.name}, " + " to ".join(map(axis.describe, axis.bounds)),
            "basis": f"{fit.basis.size} {kind}",
        } | (fit.absorbed.describe() if fit.absorbed else {})
        curves = fit.basis_at(axis.grid) @ fit.coefficients
        shapes = {"min": curves.min(axis=0), "max": curves.max(axis=0), "edf": fit.edf}
        table = pd.DataFrame(shapes | {"alpha": fit.alpha}, index=pd.Index(fit.names, dtype=object))
        sections: dict[str, Any] = {"Model": model}
        notes = [*fit.cautions, *[_IMPUTED] * (fit.method != "pooled")]
        if fit.uncertainty is not None:
            model["standard errors"] = self._describe_errors()
            sections["Mean over time"] = self.coefficients()
        sections["Variation over time"] = table.iloc[self._display_order()]
        strength = None if fit.strength is None else fit.strength.over(axis)
        if strength is not None:
            model["instruments"] = brief(fit.instrument_names)[1:-1]
            f = strength.deciding_f.reshape(fit.n_endogenous, -1)
            values = np.quantile(f, [0, 0.5, 1], axis=1, method="lower").T
            names = [fit.names[j] for j in fit.endogenous]
            sections["First-stage F over time"] = pd.DataFrame(
                values, names, ["min", "median", "max"]
            )
        sections["Tests"] = self._summary_tests()
        if (
            isinstance(self._format, LongFormat)
            and self._format.subject is None
            and not fit.n_clusters
        ):
            notes.append("No subject column was named, so the rows count as independent.")
        names, outcome = self._format.covariates.names, outcome_name(self._y_schema.labels)
        controls = np.sort(fit.columns[: len(fit.columns) - fit.n_endogenous])
        binary = self._format.covariates.is_dummy | np.isin(np.arange(len(names)), fit.binary)
        dummies = [names[j] for j in controls if binary[j]]
        return Report(
            title=f"{type(self).__name__}: {outcome}",
            sections=sections,
            estimates=["Mean over time"] * (fit.uncertainty is not None),
            strength=strength,
            dummies=dummies,
            notes=notes,
            outcome=outcome,
            n_observations=fit.n_observations,
            errors=self._describe_errors(),
            tuning={"method": fit.method, "basis": model["basis"]},
            fixed_effects=fit.absorbed.titles if fit.absorbed else (),
        )

    def _describe_errors(self) -> str:
        """Their small-sample correction is not that of the other families, so it is named."""
        fit = self._fit
        counts = " and ".join(f"{count:,}" for count in fit.n_clusters)
        units = f"{counts} clusters" if counts else "subject"
        if fit.method != "pooled":
            return f"bootstrap of {units if counts else 'subjects'}"
        penalised = fit.basis.size > 1 and fit.alpha[fit.terms.varying].any()
        plain = "CR1" if fit.absorbed else "CR0"
        correction = "corrected for leverage" if penalised else plain
        return f"clustered by {units} ({correction}, Satterthwaite's degrees of freedom)"

    def _summary_tests(self) -> list[HypothesisTest]:
        columns = self._terms(None, allow_none=True)
        if self._fit.uncertainty is None or not self._fit.uncertainty.sampling.any() or not columns:
            return []
        constancy = [self.test_constant()] if self._varying(columns) else []
        return [self.test_significance(), *constancy]

    def _test(self, columns: list[int], name: str, claim: str, **options: bool) -> HypothesisTest:
        fit = self._fit
        null = f"the coefficient of {self._describe(columns)} {claim}"
        basis = fit.basis_at(fit.axis.grid)
        return zero_test(self._uncertainty(), columns, basis, name, null, **options)

    def _describe(self, columns: list[int]) -> str:
        names = [self._fit.names[j] for j in columns]
        return str(names[0]) if len(names) == 1 else f"each of {brief(names)}"

    def _varying(self, columns: list[int]) -> list[int]:
        return [j for j in columns if self._fit.terms.varying[j] and self._fit.basis.size > 1]

    def _display_order(self) -> list[int]:
        return (np.argsort(self._fit.columns) + 1).tolist() + [0] * (self._fit.absorbed is None)

    def _uncertainty(self) -> Uncertainty:
        if self._fit.uncertainty is not None:
            return self._fit.uncertainty
        if self._fit.method != "pooled":
            raise ValueError("The fit has no bootstrap draws. Refit with n_draws=200 or so.")
        raise ValueError(
            "The model has as many parameters as observations, which leaves none for standard "
            "errors. Lower n_basis, hold controls constant, or add data."
        )

    def _terms(self, name: Any, *, allow_none: bool = False) -> list[int]:
        """The terms that one or several names stand for."""
        check_is_fitted(self)
        fit, covariates = self._fit, self._format.covariates
        if name is None:
            if len(fit.names) == 1 and not allow_none:
                raise ValueError("No regressor varies, so the model has only an 'intercept'.")
            return fit.endogenous or [j for j in self._display_order() if j]
        if isinstance(name, list | tuple) and name:
            return list(dict.fromkeys(j for part in name for j in self._terms(part)))
        wanted = label_rules.key(name)
        sources = [covariates.labels[j] for j in covariates.sources]
        named = [
            wanted in map(label_rules.key, pair)
            for pair in zip(covariates.names, sources, strict=True)
        ]
        if found := [j for j, column in enumerate(fit.columns, 1) if named[column]]:
            return found
        if wanted == "intercept":
            return [0]
        cause = "was left out as constant or collinear" if any(named) else "is no regressor"
        raise ValueError(f"name={name!r} {cause}. Use one of {brief(self._names())}.")
