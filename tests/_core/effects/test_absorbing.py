"""The argument `absorb` in each family that has it, against dummies and repeated rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from funcivlearn import FIVE, ConcurrentIV, RegularizedTSLS
from funcivlearn.exceptions import SpecificationWarning, UntidyInputWarning

FAMILIES = [FIVE, RegularizedTSLS, ConcurrentIV]


def panel(unit, rng):
    """Rows of these units, whose effects grow with their number."""
    z, error, noise = rng.normal(size=(3, len(unit)))
    x = z + 0.5 * error + 0.3 * noise
    columns = {"x": x, "y": 0.7 * x + 3.0 * unit + error, "z": z, "unit": unit}
    return pd.DataFrame(columns).assign(time=rng.uniform(size=len(unit)))


def fit(family, data, absorb="unit", weights=None, **settings):
    """A model that is plain two-stage least squares here, and the columns of its X."""
    columns = ["x", *np.atleast_1d(absorb)]
    if family is FIVE:
        settings |= {"n_components": 1}
    elif family is RegularizedTSLS:
        settings |= {"alpha": 0, "jackknife": False}
    else:
        settings |= {"time": "time", "constant": "x"}
        columns.append("time")
    model = family(absorb=absorb, **settings)
    return model.fit(data[columns], data["y"], data["z"], sample_weight=weights), columns


@pytest.mark.parametrize("family", FAMILIES)
def test_an_unseen_level_gets_the_weighted_mean_of_the_effects(family):
    rng = np.random.default_rng(0)
    data = panel(np.repeat(np.arange(12), 3 + 2 * np.arange(12)), rng)
    weights = rng.uniform(0.5, 1, len(data)) * (1 + data["unit"] % 4)
    model, columns = fit(family, data, weights=weights)
    with pytest.warns(UntidyInputWarning, match="unseen in fit"):
        predictions = model.predict(data[columns].assign(unit=99))
    # Residuals have a weighted mean of zero, so the mean effect must put the level of y back.
    assert_allclose(
        np.average(predictions, weights=weights), np.average(data["y"], weights=weights)
    )


@pytest.mark.parametrize("family", [FIVE, RegularizedTSLS])
def test_under_frequency_weights_a_singleton_is_a_row_that_occurs_once(family):
    rng = np.random.default_rng(1)
    data = panel(np.r_[np.repeat(np.arange(10), 6), 10:30], rng)
    counts = np.r_[rng.integers(1, 4, size=60), np.tile([1, 3], 10)]
    weighted, _ = fit(family, data, weights=counts, weight_type="frequency")
    repeated, _ = fit(family, data.loc[data.index.repeat(counts)].reset_index(drop=True))
    assert_allclose(weighted.coefficients(), repeated.coefficients())
    assert "10, fitted exactly" in str(weighted.summary())


@pytest.mark.parametrize("family", FAMILIES)
def test_a_prediction_across_unconnected_levels_warns_and_one_within_a_set_does_not(family):
    rng = np.random.default_rng(2)
    data = panel(np.repeat(np.arange(20), 12), rng)
    data["year"] = rng.integers(5, size=240) + 5 * (data["unit"] >= 10)
    data = data[(data["unit"] != 0) | (data["year"] != 3)]
    model, columns = fit(family, data, ["unit", "year"])
    new = data[columns].iloc[[0, 0, 0]].assign(unit=[0, 0, 15], year=[3, 7, 7], time=0.5)[columns]
    with pytest.warns(SpecificationWarning, match="1 of 3 rows .* do not connect"):
        model.predict(new)
    assert np.isfinite(model.predict(new.iloc[[0, 2]])).all()


def test_a_prediction_warns_just_where_three_factors_leave_it_unidentified():
    rng = np.random.default_rng(3)
    data = panel(rng.integers(6, size=300), rng).assign(period=rng.integers(5, size=300))
    data["cohort"] = data["period"] - data["unit"]  # the unit is an age here
    factors = ["unit", "period", "cohort"]
    model, columns = fit(RegularizedTSLS, data, factors)
    new = data[columns].iloc[:20].assign(cohort=np.arange(20) % 3)
    dummies = pd.get_dummies(pd.concat([data, new])[factors].astype(str)).to_numpy(dtype=float)
    outside = np.abs(dummies[300:] @ linalg.null_space(dummies[:300])).max(axis=1) > 1e-8
    assert 0 < outside.sum() < 20
    with pytest.warns(SpecificationWarning, match=f"^{outside.sum()} of 20 rows"):
        model.predict(new)
    assert np.isfinite(model.predict(new[~outside])).all()


def test_the_same_instants_in_another_time_zone_are_the_same_levels():
    data = panel(np.repeat(np.arange(10), 8), np.random.default_rng(4))
    data["unit"] = pd.date_range("2024-03-27", periods=10, tz="UTC")[data["unit"]]
    model, columns = fit(RegularizedTSLS, data)
    local = data[columns].assign(unit=data["unit"].dt.tz_convert("Europe/Berlin"))
    assert_allclose(model.predict(local), model.predict(data[columns]))
