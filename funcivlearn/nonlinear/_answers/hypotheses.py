"""The tests of a fitted model, from the statistics that its fit has kept."""

from ..._inference.tests import NotTestableError, mixture_test
from ...results import HypothesisTest
from .._fit import NonlinearFit

#: The title of each test, and its hypothesis, in the order of a summary.
WORDING = {
    "significance": ("Significance", "X has no effect on y"),
    "linearity": ("Linearity", "the effect of X is the same at all its levels"),
    "modifier": ("Modifier", "the effect of X is the same at all values of the modifier"),
    "sharpness": ("Lack of fit", "the residuals follow no sharp bend of X"),
}
#: A fit warns of a sharp bend below this p-value. Every fit makes the test, so it is a strict one.
_SHARPNESS_LEVEL = 0.002


def run_test(fit: NonlinearFit, hypothesis: str) -> HypothesisTest:
    """Return the test of a `hypothesis`, which is a key of `WORDING`."""
    name, null = WORDING[hypothesis]
    if hypothesis not in fit.tests:
        raise NotTestableError(
            f"The fit leaves no variation with which to test that {null}. It needs more rows, or "
            "instruments that take more values."
        )
    test = fit.tests[hypothesis]
    df = fit.observations.degrees_of_freedom(fit.errors.n_parameters)
    return mixture_test(name, null, test.statistic, test.weights, df)


def sharpness_caution(fit: NonlinearFit) -> str | None:
    """Return a message if the residuals show a sharper bend than the model has, or else None."""
    if "sharpness" not in fit.tests:
        return None
    p_value = run_test(fit, "sharpness").p_value
    if p_value >= _SHARPNESS_LEVEL:
        return None
    return (
        f"The residuals change abruptly at some level of X (p = {p_value:.1g}), as they do if its "
        "effect has a step or a sharp kink. The model's bends are smooth, so its bands may miss "
        "near that level. Plot the residuals against X to find it."
    )
