"""Neither the order of labelled columns nor the way that they are stored changes a result."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import permutation_test_score

import funcivlearn as fl
from tests.common.cases import CASES, HOURS

SPELLINGS = {
    "numbers": HOURS,
    "stem": [f"h{hour + 1}" for hour in HOURS],
    "words": [f"Hour {hour} price" for hour in HOURS],
    "months": list(pd.period_range("2019-07", periods=12, freq="M").strftime("%b %Y")),
    "short years": list(pd.period_range("2019-07", periods=12, freq="M").strftime("%b-%y")),
    "named months": list(pd.period_range("2019-01", periods=12, freq="M").strftime("sales_%b")),
    "decimals": [f"q{(hour + 1) / 20:g}" for hour in HOURS],
    "maturities": [f"y{3 * n}m" if n % 4 else f"y{n // 4}y" for n in range(1, 13)],
}


def arrow(kind):
    return lambda column: column.astype(pd.ArrowDtype(kind))


STORAGE = {
    "Int64": lambda column: column.astype("Int64"),
    "Float32": lambda column: column.astype("Float32"),
    "object": lambda column: column.astype(object),
    "Decimal": lambda column: column.map(Decimal),
    "sparse": lambda column: column.astype(pd.SparseDtype(float)),
    "Arrow integer": arrow(pa.int16()),
    "Arrow decimal": arrow(pa.decimal128(9, 2)),
    "Arrow string": lambda column: arrow(pa.string())(column.map("{:,.1f}".format)),
    "amount": lambda column: column.map("${:,.2f}".format),
}


def to_arrow(part):
    """In two chunks, as a file's row groups leave it."""
    if isinstance(part, pd.Series):
        return to_arrow(part.to_frame()).column(0)
    table = pa.table({str(label): pa.array(part[label]) for label in part})
    return pa.concat_tables([table[:7], table[7:]])


def to_batch(part):
    whole = to_arrow(part).combine_chunks()
    return whole.to_batches()[0] if isinstance(whole, pa.Table) else whole


CONTAINERS = {
    "Arrow table": to_arrow,
    "record batch": to_batch,
    "polars": lambda part: pl.from_arrow(to_arrow(part)),
}


def assert_same(actual, expected):
    assert_allclose(actual, expected, rtol=0, atol=1e-7 * np.nanmax(np.abs(expected)))


def respell(part, labels):
    if isinstance(part, pd.Series):
        return part
    return part.rename(columns=dict(zip(HOURS, labels, strict=True)))


@pytest.mark.parametrize("case", CASES, ids=str)
@settings(max_examples=3, phases=[Phase.generate])
@given(spelling=st.sampled_from(list(SPELLINGS)), random=st.randoms(use_true_random=True))
def test_shuffled_columns_change_nothing(case, spelling, random):
    data = {name: respell(part, SPELLINGS[spelling]) for name, part in case.data.items()}
    shuffled = {
        name: part if part.ndim == 1 else part[random.sample(list(part), part.shape[1])]
        for name, part in data.items()
    }
    expected = case.run(data)
    if case.follows:
        expected = pd.DataFrame(expected, columns=list(data[case.follows]))
        expected = expected[list(shuffled[case.follows])]
    assert_same(case.run(shuffled), expected)


@pytest.mark.filterwarnings("ignore:.*holds formatted numbers")
@pytest.mark.parametrize("case", CASES, ids=str)
@settings(max_examples=2, phases=[Phase.generate])
@given(random=st.randoms(use_true_random=True))
def test_storage_types_change_nothing(case, random):
    def store(column):
        role = column.name in ("time", "who") or (case.kind == "binary" and column.max() == 1)
        kinds = [kind for kind in STORAGE if not (role and kind in ("Arrow string", "amount"))]
        if column.max() < 1000 and not role:  # whole numbers as plain text may be codes
            kinds.remove("Arrow string")
        return STORAGE[random.choice(kinds)](column)

    data = {
        name: store(part) if part.ndim == 1 else pd.DataFrame({j: store(part[j]) for j in part})
        for name, part in case.data.items()
    }
    assert_same(case.run(data), case.run(case.data))


def test_arrow_tables_give_the_clean_result(case, expected):
    data = {name: to_arrow(part) for name, part in case.data.items()}
    assert_same(case.run(data), expected)


def study():
    rng = np.random.default_rng(0)
    z, u, v = rng.normal(size=(3, 200))
    group = np.resize([3, 1, 2, 1], 200)
    x = z + u + v + (group == 2)
    return pd.DataFrame({"x": x, "group": group, "z": z, "y": x + u + (group == 1)})


def coefficients(data):
    return fl.RegularizedTSLS("x").fit(data[["x", "group"]], data["y"], data["z"]).coefficients()


def words(codes):
    return np.array(list("_abc"))[codes]


CATEGORIES = {
    "text": words,
    "string": lambda codes: pd.array(words(codes), "string"),
    "Arrow string": lambda codes: pd.array(words(codes), pd.ArrowDtype(pa.large_string())),
    "Arrow dictionary": lambda codes: pd.arrays.ArrowExtensionArray(
        pa.array(codes).dictionary_encode()
    ),
    "ordered": lambda codes: pd.Categorical.from_codes(codes - 1, list("zyx"), ordered=True),
}


@pytest.mark.parametrize("container", [None, *CONTAINERS])
@pytest.mark.parametrize("kind", CATEGORIES)
def test_a_category_acts_as_its_dummies(kind, container):
    data = study()
    X = pd.get_dummies(data[["x", "group"]], columns=["group"], drop_first=True)
    expected = fl.RegularizedTSLS("x").fit(X, data["y"], data["z"]).coef_
    X = data[["x"]].assign(group=CATEGORIES[kind](data["group"].to_numpy()))
    if container == "polars" and kind in ("ordered", "Arrow dictionary"):
        dtype = pl.Enum(list("zyx")) if kind == "ordered" else pl.Categorical
        X = pl.DataFrame(
            {"x": X["x"], "group": pl.Series([str(g) for g in X["group"]], dtype=dtype)}
        )
    elif container:
        X = CONTAINERS[container](X)
    assert_same(fl.RegularizedTSLS("x").fit(X, data["y"], data["z"]).coef_, expected)


def test_a_bare_categorical_is_a_category():
    data, model = study(), fl.RegularizedTSLS(regularizer=None)
    data["x"] += 4 * (data["group"] == 2)
    expected = model.fit(data[["x"]], data["y"], words(data["group"])).coef_
    assert_same(model.fit(data[["x"]], data["y"], pd.Categorical(data["group"])).coef_, expected)


@pytest.mark.parametrize("dtype", ["boolean", "bool[pyarrow]"])
@pytest.mark.parametrize("container", [None, *CONTAINERS])
def test_nullable_flags(dtype, container):
    data = study().assign(group=lambda data: 1.0 * (data["group"] == 1))
    X, wrap = data[["x", "group"]].astype({"group": dtype}), CONTAINERS.get(container, pd.DataFrame)
    model = fl.RegularizedTSLS("x").fit(wrap(X), data["y"], data["z"])
    assert_same(model.coefficients(), coefficients(data))
    X.loc[4, "group"] = None
    with pytest.raises(ValueError, match=r"missing values.*first: 4, column 'group'"):
        model.predict(wrap(X))


def test_arrow_input_is_split_into_folds():
    data, models = CASES[0].data, {"FIVE": fl.FIVE(2)}
    expected = fl.compare_estimators(models, **data, cv=2)
    found = fl.compare_estimators(models, **{k: to_arrow(part) for k, part in data.items()}, cv=2)
    assert_same(found["iv_score"], expected["iv_score"])


def test_a_lazy_frame_is_refused():
    with pytest.raises(TypeError, match=r"X\.collect\(\)"):
        fl.FPCA().fit(pl.LazyFrame({"a": [1.0, 2.0]}))


def curves(labels):
    """Straight lines in the position of the label."""
    slopes = np.random.default_rng(0).normal(size=(30, 2))
    return pd.DataFrame(slopes[:, :1] + slopes[:, 1:] * np.arange(len(labels)), columns=labels)


@pytest.mark.parametrize("smoother", [fl.CurveInterpolator, fl.BasisSmoother, fl.KernelSmoother])
def test_a_gap_is_filled_from_its_numbered_neighbours(smoother):
    lines = curves(SPELLINGS["stem"])
    both = pd.concat({"price": lines, "wind": -lines}, axis=1).sort_index(axis=1)
    gappy = both.copy()
    gappy.loc[0, [("price", "h2"), ("wind", "h10")]] = np.nan
    assert_allclose(smoother().fit_transform(gappy), both, atol=1e-6)


@pytest.mark.parametrize("form", ["%b %Y", "%m/%Y", "%d%b%Y", "%Ym%m"])
def test_a_gap_is_filled_from_the_neighbouring_months(form):
    months = pd.date_range("2019-07", periods=12, freq="MS").strftime(form)
    lines = curves(months.str.replace("m0", "m")).sort_index(axis=1)
    gappy = lines.copy()
    gappy.loc[0, lines.columns.str.contains("^Jan|01Jan|^01/|2020m1$")] = np.nan
    assert gappy.isna().to_numpy().sum() == 1
    assert_same(fl.CurveInterpolator().fit_transform(gappy), lines)


def test_uneven_labels_warn_where_the_steps_matter():
    yields = curves(["y3m", "y6m", "y1y", "y10y"])
    fl.FPCA(2).fit(yields)
    fl.CurveInterpolator(grid=[0.25, 0.5, 1, 10]).fit(yields)
    noisy = yields + np.random.default_rng(0).normal(size=yields.shape)
    for model in (fl.CurveInterpolator(), fl.SparseFPCA(1, n_refinements=0)):
        with pytest.warns(fl.UntidyInputWarning, match="unevenly numbered.*grid="):
            model.fit(noisy)
    with pytest.warns(fl.UntidyInputWarning, match="sorted as text.*grid="):
        fl.CurveInterpolator().fit(curves(["10 years", "2 years", "overnight"]))


def test_a_grid_against_numbered_labels_warns():
    with pytest.warns(fl.UntidyInputWarning, match="another order than grid"):
        fl.FPCA(2, grid=[1, 2, 10]).fit(curves(["h1", "h10", "h2"]))


def test_named_scalars_keep_their_own_coefficients():
    X, y = np.random.default_rng(0).normal(size=(50, 3)), np.arange(50.0)
    named = fl.FunctionalRidge(0.1).fit(pd.DataFrame(X, columns=["z1", "z10", "z2"]), y)
    assert_same(named.coef_, fl.FunctionalRidge(0.1).fit(X, y).coef_)


def test_a_column_transformer_keeps_the_grid():
    X = curves(["0.0", "0.1", "0.4", "1.0"])
    steps = ColumnTransformer([("curve", fl.CurveInterpolator(), list(X))])
    prefixed = steps.set_output(transform="pandas").fit_transform(X)
    assert_same(fl.FPCA(2).fit_transform(prefixed), fl.FPCA(2).fit_transform(X))
    assert list(fl.CurveInterpolator().fit(prefixed).get_feature_names_out()) == list(prefixed)


@pytest.mark.parametrize("labels", [[0.0, 0.1, 0.4, 1.0], ["h1", "h2", "h3", "h4"]])
def test_several_curves_keep_their_labels_in_polars_and_arrow(labels):
    both = pd.concat({"price": curves(labels), "wind": 100 * curves(labels) ** 2}, axis=1)
    output = fl.CurveInterpolator().set_output(transform="polars").fit_transform(both)
    for table in (output, pa.Table.from_pandas(both)):
        assert_same(fl.FPCA(2).fit_transform(table), fl.FPCA(2).fit_transform(both))


def test_a_permutation_test_is_told_to_pass_an_array():
    X = curves(HOURS)
    with pytest.raises(ValueError, match="permutation_test_score needs y as an array"):
        permutation_test_score(fl.FunctionalRidge(0.1), X, X[0], cv=2, n_permutations=1)
