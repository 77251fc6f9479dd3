"""Simulated data in the shape of the papers' empirical studies, whose own data cannot be shipped.

The sizes and the kinds of gaps follow the papers. The effects are made up, and are returned.
"""

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._core.input.grids import trapezoid_weights
from .._core.limits import check_memory
from .._core.parameters import check_count
from .._core.typing import FloatArray
from ._random import Seed, autoregression


def _bumps(centres: FloatArray, points: FloatArray, width: float) -> FloatArray:
    """Return a Gaussian bump of height 1 and the given `width` per centre, (centres, points)."""
    distance = (points - centres[:, None]) / width
    return np.exp(-(distance**2) / 2)


def _check_size(count: int, name: str, *, minimum: int, numbers_each: int) -> None:
    """Raise unless the argument `name` is a `count` of at least `minimum` that fits into memory.

    The simulation holds about `numbers_each` floats for each unit that is counted.
    """
    check_count(count, name, minimum=minimum)
    check_memory((count, numbers_each), "The simulation", f"Lower {name}.")


def make_immigration(n_months: int = 288, *, random_state: Seed = None) -> Bunch:
    """Wages and immigrants' hours in 223 occupations, shaped like Seong & Seo (2021, section 7).

    Immigrants from 30 countries enter the occupations that their compatriots held in a base year,
    and also those where demand is high, which makes their share endogenous. That share lowers
    natives' wages at similar skills, and raises them at others.

    Parameters
    ----------
    n_months : int, default=288
        The number of months, from January 1996.
    random_state : int or numpy.random.Generator, optional
        The seed; the same one gives the same data.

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
    n_countries = 30
    skill = np.linspace(0, 1, 223)
    _check_size(n_months, "n_months", minimum=3, numbers_each=8 * len(skill))
    shape = (n_months, len(skill))
    rng = np.random.default_rng(random_state)

    # Each country's workers gather around one skill, and its arrivals swing persistently.
    niches = np.linspace(0, 1, n_countries)
    base = 0.05 + _bumps(niches, skill, 0.1)
    swings = autoregression(rng.normal(0, 0.2, (n_months, n_countries)), 0.9)
    arrivals = 2000 * (1.5 - niches) * np.exp(swings)

    # Demand is the confounder. It moves in five broad sectors, each around one skill.
    demand_by_sector = autoregression(rng.normal(0, 0.01, (n_months, 5)), 0.9)
    demand = demand_by_sector @ _bumps(np.linspace(0, 1, 5), skill, 0.15)

    base_shares = base / base.sum(axis=1, keepdims=True)
    expected_immigrants = arrivals @ base_shares
    immigrants = expected_immigrants * np.exp(4 * demand + rng.normal(0, 0.02, shape))
    natives = 1500 * np.exp(rng.normal(0, 0.02, shape))
    immigrant_share = immigrants / (immigrants + natives)

    kernel = 1 - 4 * _bumps(skill, skill, 0.2)
    effect = (immigrant_share * trapezoid_weights(skill)) @ kernel.T
    wage = 6 + skill + effect + demand + rng.normal(0, 0.02, shape)
    is_missing = rng.random(shape) < 0.05
    wage[is_missing] = np.nan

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


def make_college_completion(n_samples: int = 2654, *, random_state: Seed = None) -> Bunch:
    """Children's family income and college degrees, shaped like Seong (2022, section 5).

    A tax credit at each of three ages raises income at that age, by an amount that differs
    between 48 states. Income is endogenous through a family trait that is not observed.

    Parameters
    ----------
    n_samples : int, default=2654
        The number of children.
    random_state : int or numpy.random.Generator, optional
        The seed; the same one gives the same data.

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
    _check_size(n_samples, "n_samples", minimum=2, numbers_each=20)
    n_states = 48
    ages = ["early", "middle", "late"]
    one_per_family = (n_samples, 1)
    one_per_age = (n_samples, len(ages))
    rng = np.random.default_rng(random_state)

    state = rng.integers(n_states, size=n_samples)
    # Credits, and the income that they leave unexplained, each have a part that lasts.
    credits = 0.6 * rng.standard_normal(one_per_family) + 0.8 * rng.standard_normal(one_per_age)
    unexplained = 0.7 * rng.standard_normal(one_per_family) + 0.6 * rng.standard_normal(one_per_age)
    siblings = rng.poisson(2, n_samples)
    female = rng.integers(2, size=n_samples)
    take_up_by_state = rng.uniform(0, 0.8, (n_states, len(ages)))

    incomes = [f"income_{age}" for age in ages]
    X = pd.DataFrame(take_up_by_state[state] * credits + unexplained, columns=incomes)
    X = X.assign(siblings=siblings, female=female)
    coef = pd.Series([0.3, 0.0, 0.5, -0.1, 0.2], X.columns)
    family_trait = unexplained.sum(axis=1)
    latent = X @ coef - 0.3 * family_trait + rng.standard_normal(n_samples)
    return Bunch(
        X=X,
        y=(latent > 0.5).astype(int).rename("college"),
        credits=pd.DataFrame(credits, columns=[f"credit_{age}" for age in ages]),
        state=pd.Series(state + 1, name="state"),
        incomes=incomes,
        coef=coef,
    )


def make_labor_supply(n_subjects: int = 5000, *, random_state: Seed = None) -> Bunch:
    """Workers seen in two years running, shaped like Petrovich, Taoufik & Davis (2023, section 6).

    The years are 1988 to 2014, and few workers enter from 1992 to 1995. Log wages are quadratic
    in age and log hours are linear in it, so squared age is an instrument. A taste for work
    raises both.

    Parameters
    ----------
    n_subjects : int, default=5000
        The number of workers.
    random_state : int or numpy.random.Generator, optional
        The seed; the same one gives the same data.

    Returns
    -------
    Bunch
        ``X`` with a row per worker and year, log hours ``y``, and the true ``elasticity`` by year.

    Examples
    --------
    >>> make_labor_supply(random_state=0).X.columns.tolist()
    ['worker', 'year', 'wage', 'age', 'other_income', 'occupation', 'schooling', 'kids']
    """
    _check_size(n_subjects, "n_subjects", minimum=3, numbers_each=30)
    n_rows = 2 * n_subjects
    worker = np.repeat(np.arange(n_subjects), 2)
    years_since_entry = np.tile([0, 1], n_subjects)
    years = np.arange(1988, 2015)
    entry_years = years[:-1]
    is_thin_year = (entry_years >= 1992) & (entry_years <= 1995)
    chances = np.where(is_thin_year, 0.01, 1)
    rng = np.random.default_rng(random_state)

    # A draw for each worker is indexed by `worker`, to repeat it in both of that worker's rows.
    entry_year = rng.choice(entry_years, n_subjects, p=chances / chances.sum())[worker]
    year = entry_year + years_since_entry
    age = rng.integers(25, 65, n_subjects)[worker] + years_since_entry
    occupation = rng.integers(16, size=n_subjects)[worker]
    schooling = rng.integers(17, size=n_subjects)[worker]
    kids = rng.integers(4, size=n_subjects)[worker]
    taste = rng.normal(0, 0.2, n_subjects)[worker]
    other_income = rng.standard_normal(n_rows)

    skill = 0.02 * (occupation - 8) + 0.04 * (schooling - 8)
    wage = 0.3 - 0.002 * (age - 48) ** 2 + skill + taste + rng.normal(0, 0.2, n_rows)
    elasticity = pd.Series(0.2 + 0.4 * np.sin((years - 1992) / 4), pd.Index(years, name="year"))
    wage_effect = elasticity[year].to_numpy() * wage
    hours = 3.7 + wage_effect - 0.002 * age - 0.02 * (other_income + kids)
    hours += 0.1 * skill + taste + rng.normal(0, 0.1, n_rows)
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


def make_income_survey(n_households: int = 2270, *, random_state: Seed = None) -> Bunch:
    """A weighted household survey, 1968 to 2009, shaped like Huang (2023, section 6).

    Incomes are log-normal about a trend. A tax cut raises three aggregates, and with them the
    mean and the spread of log income. Richer households respond to the survey less often, and
    weigh more. Two quarters have no survey.

    Parameters
    ----------
    n_households : int, default=2270
        The sample size in each quarter.
    random_state : int or numpy.random.Generator, optional
        The seed; the same one gives the same data.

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
    n_quarters = len(quarters)
    _check_size(n_households, "n_households", minimum=2, numbers_each=6 * n_quarters)
    rng = np.random.default_rng(random_state)

    # One cycle, which tax cuts drive in part, moves every series by its loading.
    persistence = 0.7
    loadings = pd.Series({"gdp": 1, "consumption": 0.8, "investment": 2, "mean": 0.02, "std": 0.01})
    aggregate_loadings = loadings[["gdp", "consumption", "investment"]]
    size_of_cut = rng.standard_normal(n_quarters)
    has_cut = rng.random(n_quarters) < 0.5
    tax_cut = size_of_cut * has_cut
    cycle = autoregression(tax_cut + rng.normal(0, 0.5, n_quarters), persistence)

    trend = np.linspace(0, 1, n_quarters)
    aggregates = np.outer(cycle, aggregate_loadings) + rng.normal(0, 0.3, (n_quarters, 3))
    aggregates += 80 * trend[:, None]
    log_mean = 5.5 + 0.4 * trend + loadings["mean"] * cycle
    log_std = 0.45 + 0.1 * trend**2 + loadings["std"] * cycle

    # Standardised log incomes are N(0, 1) in the population, and N(−0.2, 1) among those who
    # respond. The weight is the ratio of these two densities, which undoes the difference.
    standardised = rng.normal(-0.2, 1, (n_quarters, n_households))
    income = np.exp(log_mean[:, None] + log_std[:, None] * standardised)
    weight = np.exp(0.2 * standardised + 0.02)
    households = pd.DataFrame(
        {
            "quarter": quarters.repeat(n_households),
            "income": income.ravel(),
            "weight": weight.ravel(),
        }
    )
    has_no_survey = households["quarter"].isin(pd.PeriodIndex(["1991Q2", "1994Q1"], freq="Q"))

    horizons = pd.RangeIndex(13, name="horizon")
    cycle_response = persistence ** horizons.to_numpy()
    return Bunch(
        households=households[~has_no_survey].reset_index(drop=True),
        aggregates=pd.DataFrame(aggregates, quarters, aggregate_loadings.index),
        tax_cut=pd.Series(tax_cut, quarters, name="tax_cut"),
        response=pd.DataFrame(np.outer(cycle_response, loadings), horizons, loadings.index),
    )
