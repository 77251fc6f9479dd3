"""Tables fit a page, hold results at chosen places, and say how their errors were made."""

import re
from dataclasses import replace

import maketables
import numpy as np
import pytest

import funcivlearn as fl
from funcivlearn import regression_table
from funcivlearn.results import HypothesisTest
from funcivlearn.tables._fitting import fit_to_page, text_width
from tests.common.cases import CASES, Case

CURVES = Case(None, "curves").data
BY_NAME = {str(case): case for case in CASES}


def fitted(name):
    return BY_NAME[name].fit(BY_NAME[name].data)


@pytest.fixture(scope="module")
def prior():
    return fl.GaussianProcessIV(cov_type="hac").fit(**CURVES)


@pytest.fixture(scope="module")
def response():
    return fitted("FunctionalLP").impulse_response("rate", 2, n_draws=20)


def figures(cell):
    return [float(x.replace(",", "")) for x in re.findall(r"-?(?:[\d,]+\.\d+|inf)", cell)]


@pytest.mark.parametrize(
    ("text", "points"),
    # As pdflatex sets them in Computer Modern at 10pt
    [
        ("RegularizedTSLS", 75.8),
        ("-1,234.567***", 58.8),
        ("Standard errors", 68.5),
        ("(0.037)", 30.5),
        ("Driscoll–Kraay", 64.9),
        ("WOMEN Household", 89.9),
        ("quick jumps by five", 85.0),
    ],
)
def test_widths_are_those_of_tex_or_a_little_more(text, points):
    assert points <= 10 * text_width(text) <= 1.06 * points


def test_five_models_fit_the_text_of_an_article(prior):
    models = [prior, *map(fitted, ["FunctionalRidge", "RegularizedTSLS", "IVProbit", "FIVE"])]
    heads = ["Gaussian process", "Least squares", "Many instruments", "Probit", "Components"]
    long_name = {"price": "log_price_of_electricity at the day-ahead auction"}
    table = regression_table(dict(zip(heads, models, strict=True)), labels=long_name)
    latex = table.to_latex()
    widths = np.zeros(6)
    for line in latex.splitlines():
        if line.count(" & ") == 5:
            text = re.sub(r"\\makecell(\[tl\])?|\\multicolumn\{1\}\{c\}|[{}]", "", line)
            text = text.replace("$-$", "−")
            cells = text.replace(r"\\", "\n").replace(r"\_", "_").split(" & ")
            widths = np.maximum(widths, [text_width(cell) for cell in cells])
    size = re.search(r"\\begingroup\n(\\\w+size)", latex)[1]
    points_per_em = {r"\footnotesize": 8.5, r"\scriptsize": 7.97}[size]
    assert widths.min() > 3
    assert points_per_em * widths.sum() + 33 <= 345
    assert r"\noindent\begin{threeparttable}" in latex


def test_breaking_lines_loses_no_text_and_splits_no_number(prior):
    cells = regression_table([prior] * 7).etable.df.astype(str)
    broken, size = fit_to_page(cells)
    assert size == r"\scriptsize"
    assert "Gaussian\nProcessIV" in broken.to_numpy()
    assert broken.iloc[0].tolist() == cells.iloc[0].tolist()
    for before, after in zip(cells.to_numpy().flat, broken.to_numpy().flat, strict=True):
        assert "".join(before.split()) == "".join(after.split())


def test_a_narrow_table_or_a_layout_of_ones_own_is_left_alone(prior):
    assert "size\n\\renewcommand" not in regression_table(prior).to_latex()
    latex = regression_table([prior] * 7, tex_style={"group_intro": r"\tiny"}).to_latex()
    assert "GaussianProcessIV" in latex
    assert "\\begingroup\n\\tiny" in latex


def test_a_response_at_chosen_horizons_and_points(response):
    table = regression_table(response, at=[2, 0], points=[3], digits=4)
    cells = table.to_frame().iloc[:, 0]
    assert list(cells.index[:3]) == ["rate, horizon 2", "rate, horizon 0", "point = 3, horizon 2"]
    layers = (response, response.lower, response.upper)
    for horizon in (0, 2):
        expected = [round(layer.curves.loc[horizon, 3], 4) for layer in layers]
        assert figures(cells[f"point = 3, horizon {horizon}"]) == expected
        expected = [round(layer.aggregates.loc[horizon, "rate"], 4) for layer in layers]
        assert figures(cells[f"rate, horizon {horizon}"]) == expected
    assert "90% intervals" in str(table)
    assert response.errors in table.etable.notes
    assert not re.search(r"\*|parentheses|tuned", str(table))


def test_a_response_without_bands_or_series(response):
    bare = replace(response, lower=None, upper=None)
    cells = regression_table(bare, at=1, names=[]).to_frame().drop("Estimator").iloc[:, 0]
    assert [figures(cell) for cell in cells] == [[round(x, 3)] for x in response.curves.loc[1]]


def test_rows_that_cannot_be_chosen_are_refused(response, prior):
    for item, options, message in [
        (response, {"at": [9]}, "at names 9, which is no horizon"),
        (response, {"at": []}, "at is empty"),
        (response, {"names": ["gdp"]}, "names names 'gdp'"),
        (response, {"names": [], "points": []}, "names and points are both empty"),
        (prior, {"names": ["rate"]}, "names chooses series"),
        (prior, {"points": [3]}, "points chooses points"),
    ]:
        with pytest.raises(ValueError, match=message):
            regression_table(item, **options)


def test_infinite_ends_are_shown_in_every_format(prior):
    curve = prior.effect(1.0)
    open_curve = replace(curve, upper=np.full(12, np.inf), std_error=np.full(12, np.nan))
    open_number = replace(prior.contrast(1.0), lower=-np.inf, upper=np.inf, std_error=np.inf)
    table = regression_table([open_curve, open_number], at=[3], digits=2)
    expected = [round(curve.estimate[3], 2), round(curve.lower[3], 2), np.inf]
    assert figures(table.to_frame().iloc[0, 0]) == expected
    assert "[-inf, inf]" in str(table)
    assert r"[$-$$\infty$, $\infty$]" in table.to_latex()
    assert f"&#{ord('∞')};" in table.to_html()
    assert "inf" not in table.to_latex().replace("infty", "")


@pytest.mark.filterwarnings("ignore::funcivlearn.exceptions.WeakInstrumentsWarning")
@pytest.mark.filterwarnings("ignore::funcivlearn.exceptions.InferenceWarning")
def test_a_produced_shock_comes_with_its_strength_and_its_gap():
    noise = np.random.default_rng(1).normal(size=120)
    model = fl.FIVE(1).fit(CURVES["X"], CURVES["y"], noise)
    effect = model.effect(1.0, target="produced")
    table = regression_table(effect, at=[3])
    assert table.to_frame().loc["at 3"].item().endswith("[-inf, inf]")
    assert table.to_frame().loc["First-stage F"].item() == f"{effect.f_statistic:.1f}"
    assert f"up to {effect.gap.abs().max():.2g} away" in table.etable.notes
    assert "point 3" in str(table)


def test_an_interval_is_named_by_its_level(prior):
    result = prior.contrast(1.0, level=0.8)
    table = regression_table([result, prior], coef_fmt="ci95l:.3f \n ci80l:.3f")
    assert table.to_frame().iloc[0, 0].split() == ["-", f"{result.lower:.3f}"]


def test_widened_errors_are_named_with_their_factors(prior):
    result = prior.contrast(1.0)
    assert max(result.adjustments.values()) > 1.02
    plain = fitted("RegularizedTSLS")
    for item, options in [(prior, {}), (result, {}), (prior, {"coef_fmt": "b (se)"})]:
        notes = regression_table([plain, item], **options).etable.notes
        assert "(1)" not in notes
        for name, factor in result.adjustments.items():
            if round(factor, 2) != 1:
                assert f"{factor:.2f} for {name}" in notes.split("(2): ")[1]
    overall = np.prod(list(result.adjustments.values()))
    row = maketables.ETable([plain, prior]).df.loc["stats", "Errors adjusted by"]
    assert row.tolist() == ["-", f"× {overall:.2f}"]


def test_readers_get_words_and_programs_get_the_names_of_coefficients():
    data = BY_NAME["RegularizedTSLS"].data
    X = data["X"].assign(day=np.resize(["Mon", "Tue"], 120)).rename(columns={"heat": "heat[C]"})
    model = fl.RegularizedTSLS("price").fit(X, data["y"], data["Z"])
    table = regression_table(model, labels={"price": "Fare"})
    assert {"day[Tue]", "residual[price]"} <= set(table.to_frame().index)
    for text in (str(table), table.to_html(), table.to_latex()):
        assert all(x in text for x in ("day: Tue", "First-stage residual of Fare", "heat[C]"))
    assert "A curve's row" not in table.etable.notes
    notes = regression_table(fitted("FIVE")).etable.notes
    assert "A curve's row is the effect of a rise of 1" in notes


@pytest.mark.parametrize(
    "name", ["FIVE", "TransformedIV", "RegularizedTSLS", "IVProbit", "ConcurrentIV", "NonlinearIV"]
)
def test_a_table_runs_no_test(name, monkeypatch):
    model = fitted(name)
    made = []
    create = HypothesisTest.__init__

    def counted(self, *args, **kwargs):
        made.append(self)
        create(self, *args, **kwargs)

    monkeypatch.setattr(HypothesisTest, "__init__", counted)
    regression_table(model)
    assert not made
    model.summary()
    assert made
