"""The effects of a kernel that a spectral filter regularised, as the papers' estimators do.

A filter keeps a share of each direction in which X and Z covary. What it leaves out is a bias, for
which the bands allow in two ways. They come from a *refit* that keeps more directions. And they are
widened for the part of a shock that even the refit does not reach. That part may act on all of y,
or, where X and y share a domain, on y at its own point.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from .._core.algebra.spectral import TOLERANCE
from .._core.base import Record
from .._core.study.sandwich import matrix_root
from .._core.typing import FloatArray
from .._inference.estimates import Estimates
from ._answers.strength import shrinkage_notes
from ._fit import Answer, LinearFit, Question
from ._fitting.design_effects import (
    FEW_CLUSTERS,
    has_few_clusters,
    widen_for_dependent_rows,
)
from ._fitting.problem import Problem
from ._fitting.scores import Products
from ._fitting.spectrum import Solution, cross_spectrum, identified_rank, leading_scores
from ._prior.cautions import MOST_UNMOVED_BY_FEW
from ._prior.curves import common_axis, interpolation, read_axes, share_a_domain
from ._prior.equation import FEW_INSTRUMENTS

#: The refit behind the bands keeps this many more directions than the tuned fit. With two, the
#: bias that is left made bands cover too seldom in the papers' designs.
REFIT_DIRECTIONS = 3
#: Along a shock's part that even the refit leaves out, the kernel is taken to be unknown, with
#: a standard deviation of this share of its fitted size. Without it, uniform bands all but never
#: cover in those designs; the share was chosen on them.
UNREACHED_KERNEL_SHARE = 0.2
#: A true effect is out of reach when more of the shock than this lies outside the refit: the
#: allowance for that part then decides the band, and it is only a guess.
_MOST_UNREACHED = 0.25

_OVERSMOOTHED = (
    "The estimate lies far outside its band: regularisation removes much of this effect. Trust "
    "the band, and refit with more components or a smaller alpha."
)


@dataclass(frozen=True, eq=False)
class SpectralFilter(Record):
    """The `Method` of the papers' estimators.

    Attributes
    ----------
    directions : Solution
        The directions, with the share of each that the filter keeps.
    design_effect : float
        How many dependent rows the tuning took to be worth one independent row.
    refit_instruments : int or None
        For a fit in two stages, how many of Z's principal components the refit's first stage
        keeps. None if the refit takes the same directions as the estimate.
    """

    directions: Solution
    design_effect: float = 1.0
    refit_instruments: int | None = None

    def generous_directions(self, problem: Problem) -> Solution:
        """Return the refit: a fit with more directions, whose bias is small beside its noise."""
        tuned = self.directions
        if self.refit_instruments is None:
            return undersmooth(problem, tuned)
        rank = identified_rank(problem)
        if round(tuned.effective_components) == rank:
            return undersmooth(problem, tuned)
        # A generous second stage needs a first stage with directions to spare.
        components = leading_scores(problem, problem.z, self.refit_instruments)
        spectrum = cross_spectrum(problem, rank, components)
        return Solution(spectrum, spectrum.first(_n_generous(problem, tuned)))

    def describe(self) -> dict[str, str]:
        return describe_directions(self.directions)

    def notes(self, fit: LinearFit) -> list[str]:
        return shrinkage_notes(fit.problem, fit.scores, self.directions)

    def answer(self, fit: LinearFit, question: Question) -> Answer:
        """Return the effects. Without an allowance for bias, the error is Seong & Seo's (3.7)."""
        problem = fit.problem
        changes = _Changes.of(problem, question)
        banded = self.directions
        if question.allow_for_bias:
            banded = self.generous_directions(problem)
        estimates = self._with_sampling_error(fit, changes, banded, question.allow_for_bias)
        if question.at_points:
            caveat = "; it rests on the kept directions, and shows the kernel's part along them"
            return Answer(replace(estimates, errors=estimates.errors + caveat), [])
        unreached = changes.unreached(banded)
        overlap = unreached @ unreached.T
        if question.allow_for_bias and overlap.any():
            kernel_size = changes.response_sizes(self.directions)
            root = UNREACHED_KERNEL_SHARE * np.kron(matrix_root(overlap), kernel_size)
            estimates = estimates.plus("the part of the shock that the fit does not reach", root)
            root = self._own_point_root(fit, unreached / problem.x.unit, question.weights)
            estimates = estimates.plus("an effect of X on y at the same point", root)

        cautions = []
        positions = np.arange(len(estimates.values)).reshape(len(overlap), -1)
        for number, shock in enumerate(question.shocks):
            out_of_reach = overlap[number, number] if question.allow_for_bias else 0.0
            response = estimates.take(positions[number])
            share = out_of_reach / (float(shock @ shock) or 1)
            cautions.append(_caution(response, share, _most_unreached(fit)))
        return Answer(estimates, cautions)

    def _own_point_root(
        self, fit: LinearFit, unreached: FloatArray, weights: FloatArray | None
    ) -> FloatArray:
        """Return a root for the bias that an effect of x(s) on y(s) would leave in the responses.

        An effect of size c turns the part ζ of a shock that the fit does not reach into the bias
        c·ζ(s). It would also act on the directions that the fit keeps, so their mean absolute
        effect on themselves gauges c.

        Parameters
        ----------
        fit : LinearFit
        unreached : ndarray of shape (changes, X's points)
            The part ζ of each change, in X's units.
        weights : ndarray of shape (sums, y's points) or None
            As in `Question`.

        Returns
        -------
        ndarray of shape (pairs, responses)
            A row for each pair of a curve of X and a curve of y that share a domain.
        """
        n_leading = self.directions.n_leading
        kept = fit.problem.x.decode(self.directions.spectrum.regressors[:, :n_leading].T)
        shares = self.directions.shares[:n_leading]
        n_points = len(fit.problem.y.unit)
        rows = []
        for x, y in product(read_axes(fit.design.x), read_axes(fit.design.y)):
            points = common_axis(y, x)
            if points is None or not share_a_domain(y, x):
                continue
            to_points_of_y = interpolation(*points).T
            on_this_curve = np.zeros_like(kept)
            on_this_curve[:, x.columns] = kept[:, x.columns]
            responses = fit.predictor.respond(on_this_curve)[:, y.columns]
            directions = kept[:, x.columns] @ to_points_of_y
            on_themselves = np.abs(responses * directions @ y.weights)
            # The filter has shrunk each response by its direction's share.
            squared_lengths = shares * (directions**2 @ y.weights)
            size = on_themselves.sum() / (squared_lengths.sum() or 1)

            bias = np.zeros((len(unreached), n_points))
            bias[:, y.columns] = size * unreached[:, x.columns] @ to_points_of_y
            rows.append(bias if weights is None else bias @ weights.T)
        n_outcomes = n_points if weights is None else len(weights)
        return np.reshape(rows, (len(rows), len(unreached) * n_outcomes))

    def _with_sampling_error(
        self, fit: LinearFit, changes: "_Changes", banded: Solution, allow_for_bias: bool
    ) -> Estimates:
        """Return the responses to `changes`, with the sampling error of the fit `banded`.

        That is the refit if the bands `allow_for_bias`, and otherwise the estimate itself.
        """
        problem = fit.problem
        scores = fit.scores
        n_directions = banded.effective_components
        # A fit that keeps every direction of X is plain 2SLS, and has that method's errors.
        keeps_all = self.directions.effective_components >= problem.x.width - 0.5
        design_effect = self.design_effect if allow_for_bias and not keeps_all else 1.0

        products = Products.all_pairs(
            changes.influence(banded), banded.residuals(problem, changes.outcomes)
        )
        if scores.observations.kind.jackknife:
            products = replace(products, fit=banded.hat(problem))
        noise = scores.estimate(products, n_directions + problem.n_controls)
        errors = noise.errors
        n_further = n_directions - self.directions.effective_components
        if n_further > 0.05:
            errors += f", of a refit with {n_further:.2g} more direction(s)"
        estimates = Estimates(
            changes.responses(fit, self.directions),
            changes.root_in_units(noise),
            noise.df,
            center=changes.responses(fit, banded),
            errors=errors,
        )
        # The jackknife undoes each cluster's own leverage, which leaves none to allow for.
        if scores.observations.kind.jackknife:
            return estimates
        if has_few_clusters(scores, design_effect):
            products = replace(products, fit=banded.hat(problem))
            noise = scores.estimate(products, n_directions + problem.n_controls)
            return estimates.replaced(FEW_CLUSTERS, changes.root_in_units(noise))
        return widen_for_dependent_rows(estimates, problem, scores, n_directions, design_effect)


@dataclass(frozen=True, eq=False)
class _Changes:
    """A `Question` in the coordinates of the fit, with a row for each shock and each control.

    Attributes
    ----------
    problem : Problem
    coordinates : ndarray of shape (changes, x's coordinates)
    outside : ndarray of shape (changes, X's points)
        Each shock's part that no row of X shares, in standard form. It differs from zero only
        where there are fewer rows than points.
    direct : ndarray of shape (stacked columns, changes)
        As in `Question`, with zeros for the shocks.
    outcomes : ndarray of shape (y's coordinates, any)
        The combinations of y whose responses are computed.
    whole_curve : bool
        Whether those are y's coordinates themselves, which must still be turned into its points.
    """

    problem: Problem
    coordinates: FloatArray
    outside: FloatArray
    direct: FloatArray
    outcomes: FloatArray
    whole_curve: bool

    @classmethod
    def of(cls, problem: Problem, question: Question) -> "_Changes":
        """Express the shocks and the weights of `question` in the coordinates of `problem`."""
        inside = problem.x.reduce(question.shocks)
        outside = question.shocks - problem.x.expand(inside)
        if question.weights is None:
            outcomes = np.eye(problem.y.width)
        else:
            outcomes = problem.y.functional(question.weights).T
        return cls(
            problem,
            coordinates=np.vstack([inside, question.through_x]),
            outside=np.pad(outside, ((0, question.n_controls), (0, 0))),
            direct=np.pad(question.direct, ((0, 0), (len(inside), 0))),
            outcomes=outcomes,
            whole_curve=question.weights is None,
        )

    def influence(self, solution: Solution) -> FloatArray:
        """Return, for each change, the combination whose covariance with y is the response."""
        regressors, instruments = solution.spectrum.solver(solution.shares)
        on_instruments = instruments @ (self.coordinates @ regressors).T
        return self.problem.combine((self.problem.z, on_instruments)) + self.direct

    def responses(self, fit: LinearFit, solution: Solution) -> FloatArray:
        """Return the responses under `solution`, in y's units, for one change after another."""
        observed = self.problem.combine((self.problem.y, self.outcomes), net=False)
        return self._in_units(fit.scores.cov(self.influence(solution), observed).ravel())

    def root_in_units(self, noise: Estimates) -> FloatArray:
        """Return the root of `noise`, which is that of the responses, in y's units."""
        if not self.whole_curve:
            return noise.root
        # Where the fit is exact, rounding error must not count as one more point of a uniform band.
        spreads = noise.std_error.reshape(len(self.coordinates), -1)
        varies = spreads > TOLERANCE * spreads.max(axis=1, keepdims=True)
        return self._in_units(noise.root * varies.ravel())

    def _in_units(self, values: FloatArray) -> FloatArray:
        """Return `values`, whose last axis holds one response after another, at y's points."""
        if not self.whole_curve:
            return values
        curves = self.problem.y.decode(values.reshape(-1, len(self.outcomes)))
        return curves.reshape(*values.shape[:-1], len(self.coordinates) * curves.shape[1])

    def response_sizes(self, solution: Solution) -> FloatArray:
        """Return the length of the fitted kernel's row for each point, or sum, of y."""
        kernel = solution.factors(self.problem)[1] @ self.outcomes
        if self.whole_curve:
            kernel = self.problem.y.decode(kernel)
        return np.asarray(np.linalg.norm(kernel, axis=0))

    def unreached(self, solution: Solution) -> FloatArray:
        """Return what `solution` leaves out, as (changes, X's points) in standard form."""
        directions = solution.spectrum.regressors
        reached = (self.coordinates @ directions * solution.shares) @ directions.T
        unreached = self.coordinates - reached
        lengths = np.linalg.norm(self.coordinates, axis=1)
        unreached[np.linalg.norm(unreached, axis=1) <= TOLERANCE * lengths] = 0
        return self.problem.x.expand(unreached) + self.outside


def _n_generous(problem: Problem, tuned: Solution) -> int:
    """Return how many directions the refit of `tuned` keeps: more, if the sample affords them."""
    n_kept = round(tuned.effective_components)
    affordable = int((problem.size.n - problem.n_controls) / 2)
    return max(n_kept, min(n_kept + REFIT_DIRECTIONS, affordable), 1)


def undersmooth(problem: Problem, tuned: Solution) -> Solution:
    """Return a fit that keeps all that `tuned` keeps, and a few more of its directions whole."""
    shares = tuned.spectrum.first(_n_generous(problem, tuned))
    return Solution(tuned.spectrum, np.maximum(shares, tuned.shares))


def describe_directions(directions: Solution) -> dict[str, str]:
    """Return the summary's line on how many of the `directions` a fit keeps."""
    n_kept = directions.effective_components
    return {"directions kept": f"{n_kept:.3g} of {len(directions.spectrum)}"}


def _most_unreached(fit: LinearFit) -> float:
    """Return the share of a shock that may lie outside the refit without a warning.

    A few instruments cannot show whether the kernel is far larger beside what they move. So with
    them the limit is far lower, as it is under the prior.
    """
    has_few_instruments = fit.design.instrumented and len(fit.design.z) <= FEW_INSTRUMENTS
    return MOST_UNMOVED_BY_FEW if has_few_instruments else _MOST_UNREACHED


def _caution(response: Estimates, unreached: float, most_unreached: float) -> str | None:
    """Return what to tell the user of one shock's `response`, if it is not to be trusted.

    `unreached` is the share of the shock's squared length that lies outside the refit, and
    `most_unreached` the share that may.
    """
    if unreached > most_unreached:
        return (
            f"{unreached:.0%} of the shock lies in directions that the fit does "
            "not reach, so the band may miss its true effect. Use a shock that resembles the "
            "instrumented changes in X, more components, or target='produced'."
        )
    # The estimate is oversmoothed if it misses the band's centre by 4 errors and half its size.
    gap = np.linalg.norm(response.values - response.middle)
    if gap > max(4 * np.linalg.norm(response.root), np.linalg.norm(response.middle) / 2):
        return _OVERSMOOTHED
    return None
