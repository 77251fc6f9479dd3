"""Regression with coefficients that vary with time."""

from typing import Self

from .._core.typing import Data
from .._inference.availability import Instead
from ._base import BaseConcurrent


class ConcurrentRegression(BaseConcurrent):
    """Coefficients that vary with time, from subjects seen only a few times each.

    The model is y(t) = β₀(t) + β(t)′x(t) + ε(t), with every regressor exogenous.

    Parameters
    ----------
    time : label or int, optional
        The column of a long table X that holds the time, as numbers or dates. With None, X
        and y are wide curves: a row per subject, a column per time, and NaN for the gaps.
    subject : label or int, optional
        The column of a long table that names the subject, by whom errors are clustered.
        With None, the rows are independent.
    endogenous, controls : label or list of labels, optional
        Have no effect. They are accepted, like Z, so that one search can hold both estimators.
    constant : label or list of labels, optional
        The regressors whose coefficients do not vary with time.
    method : {"pooled", "pace", "face"}, default="pooled"
        Penalised splines on the observed rows, or on curves imputed by that method.
    n_basis : int, default=10
        The number of cubic B-splines per coefficient, or one function per period if fewer.
    alpha : float, optional
        The penalty on changes over time, free of units; by default chosen by REML.
    grid, weight_type, n_draws, n_jobs, progress, random_state, absorb
        As in `ConcurrentIV`.

    Attributes
    ----------
    grid_, regressors_, coef_, intercept_, alpha_, edf_, n_basis_, n_subjects_
        As in `ConcurrentIV`.

    Examples
    --------
    >>> from funcivlearn import ConcurrentRegression
    >>> from funcivlearn.datasets import load_airfare
    >>> wide = load_airfare().pivot(index="route", columns="year")
    >>> model = ConcurrentRegression().fit(wide[["lfare", "ldist"]], wide["lpassen"])
    >>> model.coefficient("lfare").estimate.round(1)
    array([-0.4, -0.5, -0.7, -0.6])
    """

    __metadata_request__fit = {"Z": True, "clusters": True}

    first_stage = Instead("ConcurrentIV, which takes instruments")
    test_exogeneity = Instead("ConcurrentIV, which takes instruments")
    test_overidentification = Instead("ConcurrentIV, which takes instruments")

    def fit(
        self, X: Data, y: Data, Z: Data = None, sample_weight: Data = None, clusters: Data = None
    ) -> Self:
        """Estimate the coefficients and their bands.

        Parameters
        ----------
        X : array-like
            A long table with its time and subject columns, or wide curves.
        y : array-like of shape (n_rows,) or (n_subjects, n_times)
            The outcome: one value for each row of a long table, or wide curves.
        Z : ignored
            Accepted so that one search can hold both estimators.
        sample_weight : array-like, optional
            One weight for each row of X.
        clusters : array-like, optional
            A label for each row of X, by which errors are clustered in place of the subject; two
            columns for two-way clusters.

        Returns
        -------
        self
        """
        return self._fit_panel(X, y, None, sample_weight, clusters)
