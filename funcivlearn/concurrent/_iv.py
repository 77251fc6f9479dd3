"""Instrumental variables for effects that vary with time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._core.messages import show
from .._core.typing import Data
from .._core.warnings import warn_missing_instruments
from .._inference.availability import Instead, requires
from .._inference.strength import WEAK_F, Strength
from .._inference.tests import NotTestableError
from ..plotting._strength import plot_strength
from ..results._hypothesis import HypothesisTest
from ._answers.hypotheses import exogeneity_test
from ._base import BaseConcurrent
from ._input.panel import ColumnNames

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ConcurrentIV(BaseConcurrent):
    """A causal effect that varies with time, from subjects seen only a few times each.

    The model is y(t) = β₀(t) + α(t)′x(t) + β(t)′w(t) + ε(t), with endogenous regressors x,
    controls w, and instruments that are uncorrelated with ε at each time.

    Parameters
    ----------
    time : label or int, optional
        The column of a long table X that holds the time, as numbers or dates. With None, X,
        y and Z are wide curves: a row per subject, a column per time, and NaN for the gaps.
    subject : label or int, optional
        The column of a long table that names the subject, by whom errors are clustered.
        With None, the rows are independent.
    endogenous : label or list of labels, optional
        The regressors to instrument; all of them by default. The others are controls, and
        may be categorical.
    constant : label or list of labels, optional
        The regressors whose coefficients do not vary with time.
    method : {"pooled", "pace", "face"}, default="pooled"
        "pooled" is penalised-spline IV on the observed rows. The other two impute every curve
        first (Petrovich, Taoufik & Davis 2023), and stay biased if any effect varies.
    n_basis : int, default=10
        The number of cubic B-splines per coefficient. With no more periods than this, there
        is one basis function per period. "face" imputes with as many, and at least 10.
    alpha : float, optional
        The penalty on changes over time, free of units. By default each coefficient gets its
        own, by REML. With 0 and a function per period, the fit is 2SLS period by period.
    grid : array-like, optional
        The times of the columns of wide curves, if their labels do not give them.
    weight_type : {"auto", "frequency", "sampling"}, default="auto"
        Where a row is a whole subject: whether its weight counts independent copies of it.
        "auto" says so for whole numbers. With a `subject` column it makes no difference.
    n_draws : int, default=200
        Bootstrap samples of subjects behind the bands of "pace" and "face"; 0 skips them.
    n_jobs : int, optional
        Workers for that bootstrap. The result does not depend on it.
    progress : bool, default=True
        Whether a long bootstrap shows a progress bar.
    random_state : int, Generator, RandomState or None, default=0
        The bootstrap's seed. Nothing else is random.
    absorb : label or list, optional
        Columns of X, such as `subject` and `time`, or levels of its index, whose fixed effects
        are removed without dummies. A tuple is an interaction. It needs ``method="pooled"``.
    controls : label or list of labels, optional
        The regressors that need no instrument, in place of `endogenous`: all others are then
        endogenous.

    Attributes
    ----------
    grid_ : ndarray of shape (n_times,)
        The observed times, or an even grid if there are more than 101.
    regressors_ : list
        The names of the regressors, with a dummy for each category but the first.
    coef_ : ndarray of shape (n_times, n_regressors)
        Each regressor's coefficient at the times in `grid_`.
    intercept_ : ndarray of shape (n_times,)
        The outcome at those times when all regressors are zero.
    alpha_, edf_ : dict
        Each coefficient's penalty, and its effective degrees of freedom (1 is a flat line).
    n_basis_, n_subjects_ : int
        The numbers of basis functions and of subjects in the fit.

    See Also
    --------
    ConcurrentRegression : The same model without instruments.

    Examples
    --------
    >>> from funcivlearn import ConcurrentIV
    >>> from funcivlearn.datasets import load_airfare
    >>> routes = load_airfare()
    >>> X = routes[["year", "route", "lfare", "ldist", "ldistsq"]]
    >>> model = ConcurrentIV(time="year", subject="route", endogenous="lfare", alpha=0)
    >>> model = model.fit(X, routes["lpassen"], routes["concen"])
    >>> model.coefficient("lfare").to_frame()[["estimate", "std_error"]].round(3)
          estimate  std_error
    year
    1997    -1.174      0.409
    1998    -1.473      0.459
    1999    -1.851      0.471
    2000    -2.927      0.763
    """

    __metadata_request__fit = {"Z": True, "clusters": True}

    anderson_rubin = Instead("RegularizedTSLS(cov_type='cluster'), with a constant effect")

    def fit(
        self, X: Data, y: Data, Z: Data = None, sample_weight: Data = None, clusters: Data = None
    ) -> Self:
        """Estimate the coefficients, their bands, and the strength of the instruments.

        Parameters
        ----------
        X : array-like
            A long table with its time and subject columns, or wide curves. Wide curves are
            labelled (variable, time) if there are several; a column with a name and no time
            is a subject-level variable.
        y : array-like of shape (n_rows,) or (n_subjects, n_times)
            The outcome: one value for each row of a long table, or wide curves.
        Z : array-like, optional
            The instruments alone, laid out like X's regressors. Without them the fit warns
            and does not correct for endogeneity.
        sample_weight : array-like, optional
            One weight for each row of X.
        clusters : array-like, optional
            A label for each row of X, by which errors are clustered in place of the subject; two
            columns for two-way clusters.

        Returns
        -------
        self
        """
        if Z is None:
            warn_missing_instruments(self)
        return self._fit_panel(X, y, Z, sample_weight, clusters)

    def _check_instruments(self, method: str) -> None:
        """Refuse the public `method` of a model that was fitted without Z."""
        self._strength()

    def _check_spare_instruments(self, method: str) -> None:
        """Refuse the public `method` unless the instruments outnumber the endogenous regressors."""
        self._check_instruments(method)
        if len(self._fit.instrument_names) <= self._fit.n_endogenous:
            raise NotTestableError(
                "The model is exactly identified, so there is no over-identification to test. It "
                "needs more instruments than endogenous regressors."
            )

    @requires(_check_instruments)
    def first_stage(self) -> pd.DataFrame:
        """Return the strength of the instruments over time.

        Returns
        -------
        DataFrame
            A row per time, or per (regressor, time) if several regressors are endogenous.
            `f_statistic` is the Wald F of the instruments at that time, and `effective_f` that of
            Montiel Olea & Pflueger (2013). Both are clustered, and conditional on the other
            endogenous regressors; `weak` says that the second is under 10. `partial_r2` is net
            of the controls. A coefficient held constant has the same figures at every time.
        """
        strength = self._strength()
        strength.warn()
        return strength.to_frame()

    @requires(_check_instruments)
    def plot_first_stage(self, ax: Axes | None = None) -> Axes:
        """Draw the effective first-stage F over time.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib Axes
        """
        strength = self._strength()
        fit = self._fit
        names = [str(name) for name in fit.names_of(fit.endogenous)]
        f_by_time = strength.deciding_f.reshape(len(names), -1)
        return plot_strength(fit.axis.index(fit.axis.grid), names, f_by_time, WEAK_F, ax)

    @requires(_check_instruments)
    def test_exogeneity(self, name: ColumnNames = None) -> HypothesisTest:
        """Test that a regressor needs no instrument, at any time.

        The first-stage residual joins the regression of y on X, with a coefficient that
        varies with time and is zero under the null. The test uses the observed rows, whatever
        the `method`.

        Parameters
        ----------
        name : label or list of labels, optional
            By default, all endogenous regressors jointly.

        Returns
        -------
        HypothesisTest
        """
        terms = self._terms(name)
        if not set(terms) <= set(self._fit.endogenous):
            raise ValueError(
                f"name={show(name)} is not instrumented. Name an endogenous regressor."
            )
        return exogeneity_test(self._fit, terms)

    @requires(_check_spare_instruments)
    def test_overidentification(self) -> HypothesisTest:
        """Test that all instruments imply the same coefficients, at all times.

        It needs more instruments than endogenous regressors. The statistic is Sargan's, without
        a penalty, judged by its distribution under clustered errors. A rejection means that an
        instrument is invalid, or that effects differ among subjects.

        Returns
        -------
        HypothesisTest
        """
        check_is_fitted(self)
        fit = self._fit
        if fit.spare_moments is None:
            raise NotTestableError(
                "Over-identification cannot be tested: the model fits its moments exactly, or was "
                "stored by a release without this test. Refit it, on more rows if they are few."
            )
        return fit.spare_moments.test()

    def _summary_tests(self) -> list[HypothesisTest]:
        """Return the tests of the coefficients, and of the instruments where possible."""
        fit = self._fit
        tests = super()._summary_tests()
        if fit.exogeneity is not None and fit.exogeneity.sampling.any():
            tests.append(self.test_exogeneity())
        if fit.spare_moments is not None:
            tests.append(fit.spare_moments.test())
        return tests

    def _strength(self) -> Strength:
        """Return the first-stage statistics, or refuse a model that was fitted without Z."""
        check_is_fitted(self)
        if self._fit.strength is None:
            raise ValueError("The model was fitted without Z, so it has no first stage. Pass Z.")
        return self._fit.strength.over(self._fit.axis)
