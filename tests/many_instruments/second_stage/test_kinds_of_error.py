"""Every result names its kind of error, and a new kind needs no change in this family."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from funcivlearn import IVProbit, RegularizedTSLS
from funcivlearn._core.study.covariance import CR3, ERROR_KINDS, HC3, ErrorKind
from tests.many_instruments.courts import code_everything, fit

pytestmark = pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")


class RowJackknife(HC3):
    """A jackknife without clusters, with the factor that CR3 has for clusters of one row."""

    name = "row_jackknife"
    general = True

    def correction(self, rows, n_parameters):
        return (rows.n - 1) / rows.n


class Doubled(ErrorKind):
    """Rows that are related in a way that no blocks describe."""

    name = "doubled"
    independent = False

    def root(self, rows, scores):
        return 2 * scores


@pytest.fixture(autouse=True)
def new_kinds(monkeypatch):
    for kind in (RowJackknife(), Doubled()):
        monkeypatch.setitem(ERROR_KINDS, kind.name, kind)


@pytest.mark.parametrize("Model", [RegularizedTSLS, IVProbit])
def test_every_result_names_its_kind_of_error(court, Model):
    model = fit(court, Model, clusters="day")
    words = "clustered (40 clusters)"
    assert model.coefficients().attrs["errors"] == words
    assert model.average_partial_effects().attrs["errors"] == words
    assert model.average_structural_function().errors == words
    assert words in str(model.summary())


def test_a_jackknife_of_rows_is_cr3_with_clusters_of_one(court):
    court = court.assign(row=np.arange(len(court)))
    by_row = fit(court, cov_type="row_jackknife")
    by_cluster = fit(court, cov_type=CR3.name, clusters="row")
    assert_allclose(by_row.coefficients()["std_error"], by_cluster.coefficients()["std_error"])
    curves = [model.average_structural_function() for model in (by_row, by_cluster)]
    assert_allclose(curves[0].std_error, curves[1].std_error)


def test_a_kind_without_blocks_reaches_the_errors_and_the_strength_of_judges(court, monkeypatch):
    code_everything(monkeypatch)
    robust = fit(court, regularizer=None)
    doubled = fit(court, regularizer=None, cov_type="doubled")
    assert_allclose(doubled.coefficients()["std_error"], 2 * robust.coefficients()["std_error"])
    assert_allclose(doubled.first_stage()["f_statistic"], robust.first_stage()["f_statistic"] / 4)


def test_the_jackknifed_tests_refuse_a_kind_without_blocks(court):
    with pytest.raises(ValueError, match="no blocks of rows to leave out"):
        fit(court, cov_type="doubled").anderson_rubin()
