"""Simulated data in the shape of the papers' empirical studies, whose own data cannot be shipped.

The sizes and the kinds of gaps follow the papers. The effects are made up, and are returned.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import signal
from sklearn.utils import Bunch

from .._core.input.grids import trapezoid_weights
from .._core.limits import check_memory
from .._core.parameters import check_count
from .._core.typing import FloatArray


def _bumps(centres: FloatArray, points: FloatArray, width: float) -> FloatArray:
    return np.exp(-(((points - centres[:, None]) / width) ** 2) / 2)


def _autoregression(shocks: FloatArray, root: float) -> FloatArray:
    return np.asarray(signal.lfilter([1], [1, -root], shocks, axis=0))


def _size(count: int, name: str, minimum: int, numbers_each: int) -> int:
    check_count(count, name, minimum=minimum)
    check_memory((count, numbers_each), "The simulation", f"Lower {name}.")
    return count


def make_immigration(n_months: int = 288, *, random_state: Any = None) -> Bunch:
    """Wages and immigrants' hours in 223 occupations, shaped like Seong & Seo (2021, section 7).

    Immigrants from 30 countries enter the occupations that their compatriots held in a base year,
    and also those where demand is high, which makes their share endogenous. That share lowers
    natives' wages at similar skills, and raises them at others.

    Parameters
    ----------
    n_months : int, default=288
    random_state : int or numpy.random.Generator, optional

    Returns
    -------
    Bunch
        Months × skills: natives' log ``wage``, with gaps, and the hours of ``immigrants`` and
        ``natives``. ``base`` is countries × skills, and ``arrivals`` months × countries.
        ``kernel`` is the true effect of the immigrants' share on the wage, over ``grid``.

    Examples
    --------
    >>> make_immigration(random_state=0).wage.shape
    (288, 223)
    """
    n_countries, skill = 30, np.linspace(0, 1, 223)
    shape = _size(n_months, "n_months", 3, 8 * len(skill)), len(skill)
    rng = np.random.default_rng(random_state)
    niches = np.linspace(0, 1, n_countries)
    base = 0.05 + _bumps(niches, skill, 0.1)
    swings = _autoregression(rng.normal(0, 0.2, (n_months, n_countries)), 0.9)
    arrivals = 2000 * (1.5 - niches) * np.exp(swings)
    demand = _autoregression(rng.normal(0, 0.01, (n_months, 5)), 0.9)
    demand = demand @ _bumps(np.linspace(0, 1, 5), skill, 0.15)
    imputed = arrivals @ (base / base.sum(axis=1, keepdims=True))
    immigrants = imputed * np.exp(4 * demand + rng.normal(0, 0.02, shape))
    natives = 1500 * np.exp(rng.normal(0, 0.02, shape))
    kernel = 1 - 4 * _bumps(skill, skill, 0.2)
    effect = (immigrants / (immigrants + natives) * trapezoid_weights(skill)) @ kernel.T
    wage = 6 + skill + effect + demand + rng.normal(0, 0.02, shape)
    wage[rng.random(shape) < 0.05] = np.nan

    months = pd.period_range("1996-01", periods=n_months, freq="M", name="month")
    skills = pd.Index(skill, name="skill")
    countries = pd.Index([f"country {j + 1}" for j in range(n_countries)])
    return Bunch(
        wage=pd.DataFrame(wage, months, skills),
        immigrants=pd.DataFrame(immigrants, months, skills),
        natives=pd.DataFrame(natives, months, skills),
        base=pd.DataFrame(base, countries, skills),
        arrivals=pd.DataFrame(arrivals, months, countries),
        kernel=kernel,
        grid=skill,
    )


def make_college_completion(n_samples: int = 2654, *, random_state: Any = None) -> Bunch:
    """Children's family income and college degrees, shaped like Seong (2022, section 5).

    A tax credit at each of three ages raises income at that age, by an amount that differs
    between 48 states. Income is endogenous through a family trait that is not observed.

    Parameters
    ----------
    n_samples : int, default=2654
    random_state : int or numpy.random.Generator, optional

    Returns
    -------
    Bunch
        ``X`` with the three columns named in ``incomes`` and two controls, the degree ``y``,
        the three ``credits``, each child's ``state``, and the true ``coef`` of X's columns, on
        the scale of ``IVProbit.coef_``.

    Examples
    --------
    >>> make_college_completion(random_state=0).incomes
    ['income_early', 'income_middle', 'income_late']
    """
    n, rng = _size(n_samples, "n_samples", 2, 20), np.random.default_rng(random_state)
    ages, state = ["early", "middle", "late"], rng.integers(48, size=n)
    credits = 0.6 * rng.standard_normal((n, 1)) + 0.8 * rng.standard_normal((n, 3))
    unexplained = 0.7 * rng.standard_normal((n, 1)) + 0.6 * rng.standard_normal((n, 3))
    siblings, female = rng.poisson(2, n), rng.integers(2, size=n)
    take_up = rng.uniform(0, 0.8, (48, 3))[state]
    incomes = [f"income_{age}" for age in ages]
    X = pd.DataFrame(take_up * credits + unexplained, columns=incomes)
    X = X.assign(siblings=siblings, female=female)
    coef = pd.Series([0.3, 0.0, 0.5, -0.1, 0.2], X.columns)
    latent = X @ coef - 0.3 * unexplained.sum(axis=1) + rng.standard_normal(n)
    return Bunch(
        X=X,
        y=(latent > 0.5).astype(int).rename("college"),
        credits=pd.DataFrame(credits, columns=[f"credit_{age}" for age in ages]),
        state=pd.Series(state + 1, name="state"),
        incomes=incomes,
        coef=coef,
    )


def make_labor_supply(n_subjects: int = 5000, *, random_state: Any = None) -> Bunch:
    """Workers seen in two years running, shaped like Petrovich, Taoufik & Davis (2023, section 6).

    The years are 1988 to 2014, and few workers enter from 1992 to 1995. Log wages are quadratic
    in age and log hours are linear in it, so squared age is an instrument. A taste for work
    raises both.

    Parameters
    ----------
    n_subjects : int, default=5000
    random_state : int or numpy.random.Generator, optional

    Returns
    -------
    Bunch
        ``X`` with a row per worker and year, log hours ``y``, and the true ``elasticity`` by year.

    Examples
    --------
    >>> make_labor_supply(random_state=0).X.columns.tolist()
    ['worker', 'year', 'wage', 'age', 'other_income', 'occupation', 'schooling', 'kids']
    """
    n, rng = _size(n_subjects, "n_subjects", 3, 30), np.random.default_rng(random_state)
    years = np.arange(1988, 2015)
    chances = np.where((years >= 1992) & (years <= 1995), 0.01, 1)[:-1]
    worker, later = np.repeat(np.arange(n), 2), np.tile([0, 1], n)
    year = rng.choice(years[:-1], n, p=chances / chances.sum())[worker] + later
    age = rng.integers(25, 65, n)[worker] + later
    occupation, schooling, kids = (rng.integers(count, size=n)[worker] for count in (16, 17, 4))
    taste, other_income = rng.normal(0, 0.2, n)[worker], rng.standard_normal(2 * n)
    skill = 0.02 * (occupation - 8) + 0.04 * (schooling - 8)
    wage = 0.3 - 0.002 * (age - 48) ** 2 + skill + taste + rng.normal(0, 0.2, 2 * n)
    elasticity = pd.Series(0.2 + 0.4 * np.sin((years - 1992) / 4), pd.Index(years, name="year"))
    hours = 3.7 + elasticity[year].to_numpy() * wage - 0.002 * age - 0.02 * (other_income + kids)
    hours += 0.1 * skill + taste + rng.normal(0, 0.1, 2 * n)
    X = pd.DataFrame(
        {
            "worker": worker,
            "year": year,
            "wage": wage,
            "age": age,
            "other_income": other_income,
            "occupation": pd.Categorical(occupation),
            "schooling": pd.Categorical(schooling),
            "kids": kids,
        }
    )
    return Bunch(X=X, y=pd.Series(hours, name="hours"), elasticity=elasticity)


def make_income_survey(n_households: int = 2270, *, random_state: Any = None) -> Bunch:
    """A weighted household survey, 1968 to 2009, shaped like Huang (2023, section 6).

    Incomes are log-normal about a trend. A tax cut raises three aggregates, and with them the
    mean and the spread of log income. Richer households respond to the survey less often, and
    weigh more. Two quarters have no survey.

    Parameters
    ----------
    n_households : int, default=2270
        The sample size in each quarter.
    random_state : int or numpy.random.Generator, optional

    Returns
    -------
    Bunch
        ``households``, with quarter, weekly income and weight; by quarter, ``aggregates`` and
        the exogenous ``tax_cut``; and the true ``response`` to a cut of 1 over 12 quarters, of
        the aggregates and of the mean and the standard deviation of log income.

    Examples
    --------
    >>> make_income_survey(100, random_state=0).households["quarter"].nunique()
    166
    """
    quarters = pd.period_range("1968Q1", "2009Q4", freq="Q", name="quarter")
    shape = len(quarters), _size(n_households, "n_households", 2, 6 * len(quarters))
    rng, root, trend = np.random.default_rng(random_state), 0.7, np.linspace(0, 1, len(quarters))
    loadings = pd.Series(
        [1, 0.8, 2, 0.02, 0.01], ["gdp", "consumption", "investment", "mean", "std"]
    )
    tax_cut = rng.standard_normal(len(quarters)) * (rng.random(len(quarters)) < 0.5)
    cycle = _autoregression(tax_cut + rng.normal(0, 0.5, len(quarters)), root)
    aggregates = np.outer(cycle, loadings.iloc[:3]) + rng.normal(0, 0.3, (len(quarters), 3))
    mean = 5.5 + 0.4 * trend + loadings["mean"] * cycle
    spread = 0.45 + 0.1 * trend**2 + loadings["std"] * cycle
    # The respondents' ranks are normal about −0.2, which the likelihood ratio undoes.
    ranks = rng.normal(-0.2, 1, shape)
    households = pd.DataFrame(
        {
            "quarter": quarters.repeat(n_households),
            "income": np.exp(mean[:, None] + spread[:, None] * ranks).ravel(),
            "weight": np.exp(0.2 * ranks + 0.02).ravel(),
        }
    )
    missed = households["quarter"].isin(pd.PeriodIndex(["1991Q2", "1994Q1"], freq="Q"))
    horizons = pd.RangeIndex(13, name="horizon")
    return Bunch(
        households=households[~missed].reset_index(drop=True),
        aggregates=pd.DataFrame(aggregates + 80 * trend[:, None], quarters, loadings.index[:3]),
        tax_cut=pd.Series(tax_cut, quarters, name="tax_cut"),
        response=pd.DataFrame(np.outer(root ** np.arange(13), loadings), horizons, loadings.index),
    )
