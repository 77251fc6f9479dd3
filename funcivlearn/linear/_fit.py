"""What a fitted linear curve model knows, and what it asks of the method that fitted it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from .._core.algebra.spectral import TOLERANCE
from .._core.base import NOT_STORED, Record
from .._core.limits import check_memory
from .._core.messages import show
from .._core.parameters import check_choice, check_number
from .._core.study.design import CurveDesign
from .._core.study.observations import Observations
from .._core.typing import FloatArray, IntArray
from .._inference.estimates import Estimates
from ._fitting.predictor import OwnPoint, Predictor
from ._fitting.problem import Problem
from ._fitting.replay import Replay
from ._fitting.sample import StackedSample
from ._fitting.scores import Scores
from ._fitting.spectrum import Solution
from ._fitting.steering import Steering

_NEVER_VARIES = (
    "X never varies in the direction of the shock, so the data say nothing about its effect, and "
    "the estimate and its error mean nothing. Ask for a change that resembles those between X's "
    "rows. For densities, that is a curve that integrates to 0, and never a single number: for "
    "example after.mean(axis=0) - before.mean(axis=0), the difference of two mean densities."
)


@dataclass(frozen=True, eq=False)
class Question:
    """Some changes in X, whose effects on y are wanted with their joint uncertainty.

    The changes are first some shocks to X's curves, and then a unit of each of some controls.

    Attributes
    ----------
    shocks : ndarray of shape (shocks, X's points)
        In standard form (see `Problem`).
    through_x : ndarray of shape (controls, x's coordinates)
        A control moves X too, and what reaches y that way is not the control's own effect. These
        shocks take that part out again.
    direct : ndarray of shape (stacked columns, controls)
        For each control, the combination whose covariance with y is y's slope on that control.
    weights : ndarray of shape (sums, y's points) or None
        The effects are wanted on these weighted sums of y. None stands for every point of y.
    allow_for_bias : bool
        Whether the bands are to cover the true effect, and not only the regularised one.
    at_points : bool
        Whether each shock is a spike at one point, whose effect is the kernel there. Allowances
        that grow with a shock's length are then left out, as they would grow with the grid.
    """

    shocks: FloatArray
    through_x: FloatArray
    direct: FloatArray
    weights: FloatArray | None
    allow_for_bias: bool
    at_points: bool = False

    @property
    def n_controls(self) -> int:
        return len(self.through_x)


@dataclass(frozen=True, eq=False)
class Answer:
    """The effects that a `Question` asked for.

    Attributes
    ----------
    estimates : Estimates
        All of y's points, or sums, for one change after another.
    cautions : list of str or None
        For each shock, what to tell the user if the data say little about it.
    """

    estimates: Estimates
    cautions: list[str | None]


class Method(Protocol):
    """The part of a fit that depends on how the kernel was regularised.

    The papers' filters (`SpectralFilter`) and the prior (`Posterior`) are the two that exist.
    """

    @property
    def directions(self) -> Solution:
        """The pairs of directions of X and Z, with the share of each that the estimate keeps.

        The first stage and the tests of the instruments examine these.
        """

    @property
    def design_effect(self) -> float:
        """How many dependent rows the tuning took to be worth one independent row."""

    def generous_directions(self, problem: Problem) -> Solution:
        """Return a few more directions than the estimate keeps, which leave little bias."""

    def answer(self, fit: "LinearFit", question: Question) -> Answer:
        """Return the effects that `question` asks for, with their uncertainty."""

    def describe(self) -> dict[str, str]:
        """Return the summary's lines on what was learned."""

    def notes(self, fit: "LinearFit") -> list[str]:
        """Return the summary's cautions about the regularisation."""


@dataclass(frozen=True, eq=False)
class Learned:
    """What an estimator's `_learn` returns.

    Attributes
    ----------
    method : Method
    left, right : ndarray of shape (X's points, rank) and (rank, y's points)
        Their product holds the slopes, in the data's units.
    own_point : OwnPoint or None
        Further slopes, of y's points on X at those same points.
    rule : str
        How the regularisation was chosen, such as "auto" or "fixed".
    chosen : dict
        The settings that it came to, such as ``{"n_components": 3}``.
    attributes : dict
        The estimator's own fitted attributes by name, with ``selection_path_`` among them.
    """

    method: Method
    left: FloatArray
    right: FloatArray
    own_point: OwnPoint | None
    rule: str
    chosen: dict[str, Any]
    attributes: dict[str, Any]


@dataclass(frozen=True, eq=False)
class LinearFit(Record):
    """All that a fitted linear curve model knows. It answers without being given the data again.

    Attributes
    ----------
    sample : StackedSample
        The moments of the data, and their rows if the errors need them.
    observations : Observations
        The weights, clusters and periods, and the kind of error.
    problem : Problem
        The moments in standard form.
    predictor : Predictor
        The fitted map from X to y, in the data's units.
    method : Method
    rule, chosen
        As in `Learned`.
    cautions : sequence of str
        The warnings of `fit` that a summary repeats.
    factors : sequence of ndarray of shape (rows,)
        The codes of each absorbed factor, where the rows were kept.
    steering : Steering or None
        Under classical errors no rows are kept, and these sums give the produced shock instead.
    arguments : dict or None
        The estimator's arguments when the sample was begun, as `spell_arguments` writes them.
    replay : Replay or None
        Reads the rows again, for a fit that kept only their moments. It is never stored.
    """

    sample: StackedSample
    observations: Observations
    problem: Problem
    predictor: Predictor
    method: Method
    rule: str
    chosen: dict[str, Any]
    cautions: Sequence[str] = ()
    factors: Sequence[IntArray] = ()
    steering: Steering | None = None
    arguments: dict[str, str] | None = None
    replay: Replay | None = field(default=None, metadata=NOT_STORED)

    @property
    def design(self) -> CurveDesign:
        """Which of the user's columns are what."""
        return self.predictor.design

    @property
    def scores(self) -> Scores:
        """The source of every standard error."""
        return Scores(self.sample, self.observations, self.replay)

    @property
    def control_covariance(self) -> FloatArray:
        """The covariance matrix of the encoded controls, which are the last stacked columns."""
        first = len(self.problem.factor)
        return self.sample.moments.covariance_from(first)

    def respond(
        self,
        shocks: FloatArray,
        target: str,
        controls: Sequence[int] = (),
        weights: FloatArray | None = None,
    ) -> Answer:
        """Return y's responses to some shocks, and then to a unit of each of some controls.

        Every effect, contrast and coefficient passes through here.

        Parameters
        ----------
        shocks : ndarray of shape (shocks, X's points)
            In X's own units.
        target : {"true", "projected"}
            Whether the bands allow for the bias of regularisation.
        controls : sequence of int
            Positions among the encoded controls.
        weights : ndarray of shape (sums, y's points), optional
            If given, a response is these weighted sums of y, and otherwise y's whole curve.
        """
        check_choice(target, "target", ("true", "projected"))
        through_x, direct = self._control_directions(controls)
        standard_shocks = shocks * self.problem.x.unit
        question = Question(standard_shocks, through_x, direct, weights, target == "true")
        answer = self.method.answer(self, question)
        if not question.allow_for_bias:
            return answer
        # Such a shock needs another remedy than the method's, since no tuning can reach it.
        cautions = [
            _NEVER_VARIES if self.never_varies_along(shock) else caution
            for shock, caution in zip(standard_shocks, answer.cautions, strict=True)
        ]
        return replace(answer, cautions=cautions)

    def never_varies_along(self, standard_shock: FloatArray) -> bool:
        """Return whether X has no variance along a shock, in standard form at X's points.

        That is so for a rise in a density's height. A shock of zero has no direction to test.
        """
        if not standard_shock.any():
            return False
        x = self.problem.x
        direction = x.reduce(standard_shock / np.linalg.norm(standard_shock))
        return bool(direction @ self.problem.cov(x, x) @ direction <= TOLERANCE)

    def kernel_on(self, weights: FloatArray) -> Estimates:
        """Return the kernel at each of X's points, for the sum of y's points by `weights`."""
        n_points = len(self.design.x)
        check_memory((8, n_points, n_points), "The coefficient curve's covariance", "Use contrast.")
        # A spike whose integral is 1 has the kernel at its point for its effect.
        spikes = np.diag(self.problem.x.unit / self.design.x.weights)
        through_x, direct = self._control_directions(())
        question = Question(spikes, through_x, direct, weights[None], True, at_points=True)
        return self.method.answer(self, question).estimates

    def _control_directions(self, controls: Sequence[int]) -> tuple[FloatArray, FloatArray]:
        """Return `Question.through_x` and `Question.direct` for the controls at these positions."""
        problem = self.problem
        n_encoded = len(problem.on_controls)
        n_curve_columns = len(problem.factor)
        if not len(controls):
            no_shocks = np.zeros((0, problem.x.width))
            return no_shocks, np.zeros((n_curve_columns + n_encoded, 0))
        # The stacked controls may be better-conditioned combinations of the user's own.
        conditioning = self.design.conditioning
        selected = (np.eye(n_encoded) if conditioning is None else conditioning)[controls]
        inverse_root = self.sample.control_whitener(n_encoded)
        slopes = inverse_root @ (selected @ inverse_root).T
        # Older stored models share a slope out among repeated controls. This gathers it again.
        gathered = slopes.T @ self.control_covariance
        moves_of_curves = gathered @ problem.on_controls * problem.factor
        direct = np.pad(slopes, ((n_curve_columns, 0), (0, 0)))
        return -moves_of_curves[:, problem.x.span], direct


def with_bias_bound(
    response: Estimates, bias_bound: float | None, target: str, model: object
) -> Estimates:
    """Return `response` with bands that hold for any bias up to the user's `bias_bound`.

    The bound counts standard deviations of a prior. It is refused if the user's `target`, or the
    `model` that gave the response, has none.
    """
    if bias_bound is None:
        return response
    if target != "true":
        raise ValueError(
            f"bias_bound is set, but target={show(target)} allows for no bias. Leave one out."
        )
    if response.n_prior is None:
        raise ValueError(
            f"bias_bound is set, but {type(model).__name__} has no prior to measure a bias by. "
            "Leave it out, or use GaussianProcessIV."
        )
    return replace(response, bias_bound=check_number(bias_bound, "bias_bound"))
