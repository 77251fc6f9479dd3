"""Splines and their penalties."""

import numpy as np
import pytest

from funcivlearn._core.algebra.splines import bspline_basis, difference_penalty


def test_second_differences_leave_a_line_unpenalised():
    points = np.linspace(2, 5, 30)
    coefficients = np.linalg.lstsq(
        bspline_basis(points, (2, 5), 8).toarray(), 3 * points, rcond=None
    )[0]
    assert coefficients @ difference_penalty(8, 2) @ coefficients == pytest.approx(0, abs=1e-9)
    assert coefficients @ difference_penalty(8, 1) @ coefficients == pytest.approx(7 * (9 / 5) ** 2)
