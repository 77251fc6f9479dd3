"""The estimate: weigh the moments, tune the prior, and decide whether the bends enter."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.study.sandwich import matrix_root
from ..._core.typing import BoolArray, FloatArray
from .._basis.terms import FREE_BLOCKS, TermSet
from .hypotheses import ScoreStatistic, score_test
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
    straight = fullest.coefficients
    evidence = None
    # For each hypothesis: the fit under it, and the moments that it sets to zero.
    smooth_bends = _first(instruments, "bend", _TESTED_BENDS)
    main = instruments.among(["slope", "modified slope"]) | smooth_bends
    hypotheses = {"significance": (equations.tune(~everything), main)}
    if regressors.is_bent.any():
        unbent = equations.tune(~regressors.is_bent)
        evidence = fullest.evidence.log_likelihood - unbent.evidence.log_likelihood
        if evidence < EVIDENCE_FOR_BENDS:
            chosen = unbent
        straight = equations.using(~instruments.is_bent).tune(~regressors.is_bent).coefficients
        hypotheses["linearity"] = (unbent, smooth_bends)
    if regressors.is_modified.any():
        modified = instruments.among(["modified slope", "modified bend"])
        hypotheses["modifier"] = (equations.tune(~regressors.is_modified), modified)

    fits = [chosen, *(restricted for restricted, _ in hypotheses.values())]
    all_scores = [None] * len(fits)
    if not sample.observations.classical:
        all_scores = list(sums.scores(np.array([fit.coefficients for fit in fits])))
    tests = {}
    if sample.observations.n > n_parameters:
        factor = sample.observations.without_jackknife().correction(n_parameters)
        for name, scores in zip(hypotheses, all_scores[1:], strict=True):
            restricted, tested = hypotheses[name]
            root = moment_root(sums, restricted.coefficients, scores) * np.sqrt(factor)
            tests[name] = score_test(restricted, tested, root)
    return Estimation(
        fullest=fullest,
        chosen=chosen,
        straight=straight,
        evidence=evidence,
        scores=all_scores[0],
        tests={name: test for name, test in tests.items() if test is not None},
        n_parameters=n_parameters,
    )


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
    mean_variance = np.diag(errors) @ sums.variables.sample.y_cells.shares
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
    scores = None if observations.classical else sums.scores(coefficients[None])[0]
    sandwich = np.sum(moment_root(sums, coefficients, scores) ** 2, axis=0)

    working = np.diag(covariance)
    main = sums.variables.instruments.among(["slope", "bend"]) & (working > 0)
    n_left = max(observations.n - sample.n_exogenous - sums.n_idle - 1, 1)
    inflation = np.mean(sandwich[main] / working[main]) * observations.n / n_left
    # The floor keeps Ω from vanishing where the fit is exact.
    return replace(equations, covariance=covariance * max(inflation, 1e-3))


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
