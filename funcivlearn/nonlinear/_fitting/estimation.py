"""The estimate: weigh the moments, tune the prior, and decide whether the bends enter."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._core.study.sandwich import matrix_root
from ..._core.typing import BoolArray, FloatArray
from .._basis.terms import FREE_BLOCKS, TermSet
from .hypotheses import ScoreStatistic, no_effect_test, score_test
from .moments import MomentSums
from .shrinkage import MomentEquations, TunedPrior

#: This share of the errors' mean variance is added at each point before the moments are weighed.
#: Without it, differences between neighbouring points, where errors nearly cancel but the terms
#: are least exact, would decide the fit.
_NUGGET = 0.3
#: Bends enter the estimate if they raise the log likelihood by this much.
EVIDENCE_FOR_BENDS = 1.0
#: A test uses this many bends of the prediction, the smoothest. More would dilute its power.
_TESTED_BENDS = 3
#: An exact fit is treated as if its errors had this share of y's variance.
_LEAST_NOISE = 1e-12
#: This floor on Ω's scale keeps it from vanishing where the fit is exact.
_LEAST_INFLATION = 1e-3


@dataclass(frozen=True, eq=False)
class Estimation:
    """The fits of one sample's moments.

    Attributes
    ----------
    fullest : TunedPrior
        The fit with every term.
    chosen : TunedPrior
        The one that gives the estimate. It lacks the bends unless the data speak for them.
    straight : ndarray of shape (regressors,)
        The coefficients of a model with no bends, among its regressors or its instruments.
    evidence : float or None
        The log likelihood that the bends gain, if the model has any.
    scores : ndarray of shape (rows, instruments) or None
        Those of the chosen fit. Classical errors need none.
    tests : dict
        The statistics for "significance", "linearity" and "modifier", where they can be tested.
    n_parameters : int
        What the fit has spent, for small-sample factors.
    """

    fullest: TunedPrior
    chosen: TunedPrior
    straight: FloatArray
    evidence: float | None
    scores: FloatArray | None
    tests: dict[str, ScoreStatistic]
    n_parameters: int


def estimate(sums: MomentSums) -> Estimation:
    """Fit the moments in `sums`, and test the hypotheses that need a pass over the rows."""
    regressors = sums.variables.regressors
    instruments = sums.variables.instruments
    sample = sums.variables.sample
    everything = np.ones(len(regressors), dtype=bool)
    equations = _first_equations(sums)
    n_parameters = sample.n_exogenous + sums.n_idle + int(equations.is_free.sum())
    equations = _reweighed(equations, sums, equations.tune(everything).coefficients)

    fullest = equations.tune(everything)
    chosen = fullest
    evidence = None
    if regressors.is_bent.any():
        unbent = equations.tune(~regressors.is_bent)
        evidence = fullest.evidence.log_likelihood - unbent.evidence.log_likelihood
        if evidence < EVIDENCE_FOR_BENDS:
            chosen = unbent

    hypotheses = _hypotheses(equations, regressors, instruments)
    straight = hypotheses["linearity"].fit if "linearity" in hypotheses else fullest
    # One pass over the rows gives the scores of the estimate, of no effect, and of each hypothesis.
    fits = [chosen.coefficients, np.zeros(len(regressors))]
    fits += [hypothesis.fit.coefficients for hypothesis in hypotheses.values()]
    all_scores: list[FloatArray | None] = [None] * len(fits)
    if not sample.observations.classical:
        all_scores = list(sums.scores(np.array(fits)))

    tests = {}
    if sample.observations.n > n_parameters:
        factor = np.sqrt(sample.observations.without_jackknife().correction(n_parameters))
        main = instruments.among(FREE_BLOCKS) | _first(instruments, "bend", _TESTED_BENDS)
        root = factor * moment_root(sums, fits[1], all_scores[1])
        tests["significance"] = no_effect_test(equations.moments[main], root[:, main])
        for name, scores in zip(hypotheses, all_scores[2:], strict=True):
            restricted, tested = hypotheses[name]
            root = factor * moment_root(sums, restricted.coefficients, scores)
            tests[name] = score_test(equations, restricted, tested, root)
    return Estimation(
        fullest=fullest,
        chosen=chosen,
        straight=straight.coefficients,
        evidence=evidence,
        scores=all_scores[0],
        tests={name: test for name, test in tests.items() if test is not None},
        n_parameters=n_parameters,
    )


class _Restriction(NamedTuple):
    """The `fit` under a hypothesis, and a mask of the moments that are then `tested`."""

    fit: TunedPrior
    tested: BoolArray


def _hypotheses(
    equations: MomentEquations, regressors: TermSet, instruments: TermSet
) -> dict[str, _Restriction]:
    """Return the hypotheses "linearity" and "modifier", as far as the model has such terms.

    Each fit leaves out the like instruments too. If the hypothesis is false, it would otherwise
    bend the other terms wildly to meet those moments, and its large residuals would hide the fault.
    """
    hypotheses = {}
    if regressors.is_bent.any():
        fit = equations.using(~instruments.is_bent).tune(~regressors.is_bent)
        hypotheses["linearity"] = _Restriction(fit, _first(instruments, "bend", _TESTED_BENDS))
    if regressors.is_modified.any():
        fit = equations.using(~instruments.is_modified).tune(~regressors.is_modified)
        tested = instruments.among(["modified slope", "modified bend"])
        hypotheses["modifier"] = _Restriction(fit, tested)
    return hypotheses


def _first(terms: TermSet, block: str, count: int) -> BoolArray:
    """Return a mask of the first `count` terms of a `block`."""
    in_block = terms.among([block])
    return in_block & (np.cumsum(in_block) <= count)


def _outcome_variance(sums: MomentSums) -> float:
    """Return the variance of y, net of the controls and averaged over its grid; 1 for none."""
    sample = sums.variables.sample
    return float(sample.variances(sample.net_y) @ sample.y_cells.shares) or 1.0


def _first_equations(sums: MomentSums) -> MomentEquations:
    """Return the equations, weighed as if all of y were error and the rows were independent."""
    regressors = sums.variables.regressors
    blocks = np.array(regressors.blocks)
    variances = sums.regressor_variances()
    block_variances = (blocks[:, None] == blocks) @ variances
    block_variances[block_variances == 0] = np.inf
    equations = MomentEquations(
        moments=sums.moments(),
        slopes=sums.slopes(),
        covariance=_working_covariance(sums, np.zeros(len(regressors))),
        blocks=blocks,
        is_free=regressors.among(FREE_BLOCKS),
        units=np.sqrt(_outcome_variance(sums) / block_variances),
    )
    if equations.identifies_free_slopes():
        return equations
    modifier = sums.variables.sample.modifier
    if modifier is None:
        raise ValueError(
            "Z does not move X at all, given the controls, so its effect is not identified. Use "
            "other instruments."
        )
    raise ValueError(
        f"Z does not move X at every value of the modifier {modifier.name!r}, so the effect there "
        "is not identified. Merge its groups, or leave modifier unset."
    )


def _working_covariance(sums: MomentSums, coefficients: FloatArray) -> FloatArray:
    """Return Ω for independent rows that all share the covariance of these residuals."""
    errors = sums.residual_covariance(coefficients)
    mean_variance = float(np.diag(errors) @ sums.variables.sample.y_cells.shares)
    nugget = max(_NUGGET * mean_variance, _LEAST_NOISE * _outcome_variance(sums))
    return sums.covariance_if_classical(errors + nugget * np.eye(len(errors)))


def _reweighed(
    equations: MomentEquations, sums: MomentSums, coefficients: FloatArray
) -> MomentEquations:
    """Return the `equations`, weighed by the residuals of a first fit with these `coefficients`.

    Ω keeps the form that it has for independent rows, since a sandwich of so many moments is too
    noisy to invert. It is scaled to match the sandwich on the main moments.
    """
    sample = sums.variables.sample
    observations = sample.observations.without_jackknife()
    covariance = _working_covariance(sums, coefficients)
    working = np.diag(covariance)
    main = sums.variables.instruments.among(["slope", "bend"]) & (working > 0)
    main_sums = sums.keeping(main)
    scores = None if observations.classical else main_sums.scores(coefficients[None])[0]
    sandwich = np.sum(moment_root(main_sums, coefficients, scores) ** 2, axis=0)

    n_left = max(observations.n - sample.n_exogenous - sums.n_idle - 1, 1)
    inflation = np.mean(sandwich / working[main]) * observations.n / n_left
    return replace(equations, covariance=covariance * max(inflation, _LEAST_INFLATION))


def moment_root(
    sums: MomentSums, coefficients: FloatArray, scores: FloatArray | None
) -> FloatArray:
    """Return a root (any, instruments) of the moments' covariance, before any small-sample factor.

    It comes from the `scores` (rows, instruments) of these `coefficients`, or under classical
    errors, which have none, from the residuals' covariance.
    """
    if scores is None:
        return matrix_root(sums.covariance_if_classical(sums.residual_covariance(coefficients)))
    observations = sums.variables.sample.observations.without_jackknife()
    return observations.root(observations.centre(scores)[0])
