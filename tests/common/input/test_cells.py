"""Missing codes, value labels, formatted amounts, identifiers and the classes of an outcome."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import get_scorer

import funcivlearn as fl
from funcivlearn._core.input.covariates import Covariates, factorize
from funcivlearn._core.input.tables import read_table
from tests.common.cases import CASES

N = 200
z, u, v, w = np.random.default_rng(0).normal(size=(4, N))
x = z + u + v
y = x + u + w
FIRMS = np.arange(N) // 5


def numbers(cells):
    return read_table(pd.Series(cells), "X").numbers(allow_nan=True)[:, 0]


def fit(control=w, name="w", **inputs):
    model = fl.RegularizedTSLS("x", cov_type="cluster" if "clusters" in inputs else "robust")
    return model.fit(pd.DataFrame({"x": x, name: control}), **({"y": y, "Z": z} | inputs))


def through_stata(values, labels=None, **options):
    file = io.BytesIO()
    pd.DataFrame({"v": values}).to_stata(file, write_index=False, value_labels=labels)
    return pd.read_stata(io.BytesIO(file.getvalue()), **options)["v"]


def spoil(values, cell):
    cells = np.array(values).astype(str).astype(object)
    cells[3::20] = cell
    return cells


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["35,385.75", "950", 12.5], [35385.75, 950, 12.5]),
        (["$1,250", "-$30", "$-2", "($4.50)", " $ (1.00) "], [1250, -30, -2, -4.5, -1]),
        (["1.234,50 €", "−7,25 €", None], [1234.5, -7.25, np.nan]),
        (["1,234,567", "1,000"], [1234567, 1000]),
        (["1.234.567", "1.000"], [1234567, 1000]),
        (["CHF 1'234.50", "CHF 12"], [1234.5, 12]),
        (["1\u00a0234,5", "12"], [1234.5, 12]),
        (["12.5%", "(3 %)", "0", "."], [12.5, -3, 0, np.nan]),
        (["1.5", ".", ".a", ".Z", "._", "", "nan"], [1.5, *[np.nan] * 6]),
    ],
)
def test_formatted_amounts_and_missing_codes_are_read(cells, expected):
    assert_array_equal(numbers(cells), expected)


@pytest.mark.parametrize(
    "cells",
    [["1,234", "950"], ["€1.250", "€950"], ["$5", "€5"], ["12%", "0.12"], ["1,234.5", "1.234,5"]],
    ids=str,
)
def test_an_amount_with_two_readings_is_refused(cells):
    with pytest.raises(ValueError, match="thousands"):
        numbers(cells)


def test_a_formatted_control_is_one_amount():
    income = np.round(35_000 + 4000 * w, 2)
    assert_allclose(fit([f"${value:,.2f}" for value in income]).coef_, fit(income).coef_)
    rate = np.round(w)
    with pytest.warns(fl.UntidyInputWarning, match="formatted numbers.*category"):
        assert_allclose(fit([f"{value:g}%" for value in rate]).coef_, fit(rate).coef_)


@pytest.mark.parametrize("code", [".", ".a", ".B", "NA", "n/a", "#N/A", "..", ":", "missing"])
@pytest.mark.parametrize("role", ["control", "Z", "y", "sample_weight"])
def test_a_missing_code_among_numbers_is_refused_as_missing(role, code):
    with pytest.raises(ValueError, match="missing"):
        fit(**{role: spoil(1 * (w > 0), code)})


@pytest.mark.parametrize("role", ["control", "Z", "y", "sample_weight", "clusters"])
def test_statas_missing_objects_are_missing(role):
    column = through_stata(np.where(np.arange(N) == 7, np.nan, FIRMS), convert_missing=True)
    with pytest.raises(ValueError, match=r"missing values.*first: 7"):
        fit(**{role: column})


@pytest.mark.parametrize("code", [".", ".a", "NA", "nan", "-"])
def test_a_missing_code_among_levels_warns(code):
    with pytest.warns(fl.UntidyInputWarning, match="clusters holds.*missing"):
        fit(clusters=spoil(FIRMS, code))
    with pytest.warns(fl.UntidyInputWarning, match="'w' holds.*missing"):
        fit(pd.Categorical(spoil(FIRMS % 3, code)))


def test_a_missing_code_among_subjects_warns():
    X = pd.DataFrame({"t": np.arange(N) % 5, "who": spoil(FIRMS, "."), "x": x})
    with pytest.warns(fl.UntidyInputWarning, match="'who' holds.*missing"):
        fl.ConcurrentIV(time="t", subject="who", endogenous="x", n_basis=4).fit(X, y, z)


@pytest.mark.parametrize("levels", [["EU", "NA", "SA"], ["None", "BA", "PhD"], ["-", "+", "++"]])
def test_a_word_that_may_be_a_level_is_one(levels):
    assert len(fit(np.resize(levels, N)).coef_) == 3


def test_levels_that_differ_in_case_warn():
    with pytest.warns(fl.UntidyInputWarning, match="differ only in case"):
        fit(np.resize(["Yes", "yes", "no"], N))


def test_a_number_and_its_text_are_one_level():
    codes, levels = factorize(read_table(pd.Series([7, "7 ", "07", 8]), "clusters"))
    assert (codes.tolist(), levels) == ([0, 0, 2, 1], [7, 8, "07"])


def test_a_value_label_among_numbers_is_named():
    ages = through_stata((60 + FIRMS % 6).astype("int16"), {"v": {65: "65 or older"}})
    with pytest.warns(fl.UntidyInputWarning, match="'65 or older', as a value label"):
        fit(ages)
    with pytest.raises(ValueError, match="convert_categoricals=False"):
        fit(y=ages)


@pytest.mark.parametrize("declared", [False, True])
def test_the_reference_level_carries_weight(declared):
    table = read_table(pd.DataFrame({"c": pd.Categorical(list("abcd"), list("abcde"))}), "X")
    covariates = Covariates.learn(table, declared=declared, weights=np.array([0.0, 0, 1, 1]))
    assert covariates.levels[0][:2] == ["c", "d"]


@pytest.mark.parametrize(
    ("name", "values"), [("voter_id", w > 0), ("price_index", np.round(100 + 20 * w))]
)
def test_a_regressor_named_like_an_identifier(name, values):
    assert_allclose(fit(values, name).coef_, fit(values).coef_)


def test_codes_are_not_taken_for_amounts():
    with pytest.warns(fl.UntidyInputWarning, match="'state_id' is named like a code"):
        fit(FIRMS % 9, "state_id")
    for name, values in [("firm_id", FIRMS), ("row_index", range(N)), ("__index_level_0__", FIRMS)]:
        with pytest.raises(ValueError, match="row identifier"):
            fit(values, name)


@pytest.mark.parametrize("case", [c for c in CASES if c.kind != "one table" or c.follows], ids=str)
@pytest.mark.parametrize("stem", ["", "h"])
def test_an_empty_column_is_called_empty(case, stem):
    def rename(label):
        return f"{stem}{label}" if isinstance(label, int) else label

    data = {name: p.rename(columns=rename) if p.ndim > 1 else p for name, p in case.data.items()}
    told = (ValueError, fl.UntidyInputWarning) if stem else ValueError  # which pytest raises
    with pytest.raises(told, match=r"'Unnamed: 13'.*empty"):
        case.fit(data | {"X": data["X"].assign(**{"Unnamed: 13": np.nan})})


def stata_status(event):
    return through_stata(event.astype("int8"), {"v": {0: "not working", 1: "employed"}})


OUTCOMES = {
    "employed": stata_status,
    "high": lambda event: pd.Categorical.from_codes(1 * event, ["low", "high"], ordered=True),
    "hired": lambda event: pl.Series(
        np.where(event, "hired", "rejected"), dtype=pl.Enum(["rejected", "hired"])
    ),
    "Yes": lambda event: pd.Series(np.where(event, "Yes", "no"), dtype="category"),
    "TRUE": lambda event: np.where(event, "TRUE", "false"),
    "true": lambda event: np.where(event, "true", "FALSE"),
    "ja": lambda event: np.where(event, "ja", "nein"),
    "10": lambda event: np.where(event, "10", "2"),
}


@pytest.mark.parametrize("event", OUTCOMES)
def test_a_probit_is_for_the_event_and_names_it(event):
    X, outcome = pd.DataFrame({"x": x, "w": w}), OUTCOMES[event](y > 0)
    coded, model = (fl.IVProbit("x").fit(X, target, z) for target in (y > 0, outcome))
    effects = model.average_partial_effects()
    assert_allclose(effects, coded.average_partial_effects())
    assert_allclose(model.coef_, coded.coef_)
    assert f"= {event})" in effects.to_string()
    assert f"= {event})" in str(model.summary())
    assert_array_equal(model.predict(X) == event, coded.predict(X))
    labels = np.array(list(outcome), dtype=object)
    for scorer in map(get_scorer, ["accuracy", "roc_auc", "neg_log_loss"]):
        assert_allclose(scorer(model, X, labels), scorer(coded, X, y > 0))
    assert model.score(X, outcome) == coded.score(X, y > 0)
    assert_allclose(model._iv_score(X, outcome, z, None), coded._iv_score(X, y > 0, z, None))
