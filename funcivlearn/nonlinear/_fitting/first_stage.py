"""The first stage: what the instruments and the controls predict of x, and how well.

A *score* here is a combination of Z's columns, net of the controls. Scalars and short curves are
used whole, and a longer curve through its leading principal components.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ..._core.algebra.spectral import count_for_share, eigen, whitener
from ..._core.base import Record
from ..._core.study.design import CurveDesign, named_parts
from ..._core.study.roles import refuse_unidentified, warn_of_redundant
from ..._core.typing import FloatArray
from ..._inference.strength import Strength
from .sample import CurveSample

#: A curve in Z gives at most this many scores, each of which needs so many rows. More would let
#: the prediction fit x's own error, and pull the estimate towards least squares.
_MOST_SCORES = 8
_ROWS_PER_SCORE = 25
#: Components beyond this share of a curve's variance are left out.
_VARIANCE_SHARE = 0.999
#: The modifier is multiplied by this many scores, those that move x most.
_MODIFIED_SCORES = 3


@dataclass(frozen=True, eq=False)
class PooledStrength(Record):
    """How strongly the instruments move x, with sums of squares added over its points.

    Attributes
    ----------
    effective_f : float
        That of Montiel Olea & Pflueger (2013), under the model's own errors.
    partial_r2 : float
        The share of x's variance, net of the controls, that the instruments explain.
    n_scores : int
    """

    effective_f: float
    partial_r2: float
    n_scores: int

    def as_strength(self, design: CurveDesign) -> Strength:
        """Return the table that all families share, for the regressor of a `design`."""
        return Strength(
            rows="regressor",
            index=pd.Index(list(named_parts(design.x)), name="regressor", tupleize_cols=False),
            effective_f=np.array([self.effective_f]),
            partial_r2=np.array([self.partial_r2]),
            remedy="Bends need stronger instruments than a line does: consider linear=True.",
            columns={"n_instruments": [self.n_scores]},
        )


@dataclass(frozen=True, eq=False)
class Prediction:
    """The prediction of x's cells, in two parts of shape (rows, cells).

    Attributes
    ----------
    given : ndarray
        What the constant, the controls and the fixed effects predict.
    moved : ndarray
        What the instruments add to that.
    strength : PooledStrength or None
        None if x is its own instrument.
    """

    given: FloatArray
    moved: FloatArray
    strength: PooledStrength | None

    @classmethod
    def of(cls, sample: CurveSample) -> Self:
        """Regress x on the instruments, and refuse an x that the controls explain."""
        x = sample.x_cells.average(sample.x.T).T
        net_x = sample.net_x
        if not net_x.any():
            refuse_unidentified(list(named_parts(sample.design.x)))
        if sample.z is None:
            return cls(x - net_x, net_x, None)

        scores, redundant = instrument_scores(sample, sample.z)
        if sample.absorber is None:  # which has named what it explains
            warn_of_redundant("Z", redundant)
        if sample.modifier is not None:
            scores = _with_modifier(sample, scores)
        if sample.n_exogenous + scores.shape[1] >= sample.observations.n:
            raise ValueError(
                f"The controls and the {scores.shape[1]} instruments fit all "
                f"{sample.observations.n:g} observations exactly. Use fewer, or more rows."
            )
        moved = scores @ sample.observations.inner(scores, net_x)
        return cls(x - net_x, moved, _strength(sample, scores, moved))


def instrument_scores(sample: CurveSample, z: FloatArray) -> tuple[FloatArray, list[Hashable]]:
    """Return orthonormal scores (rows, any) of `z`, and the names of its parts that add nothing."""
    layout = sample.design.z
    net_z = sample.net_or_zero(z)
    varies = np.count_nonzero(net_z, axis=0) > 0
    if not varies.any():
        raise ValueError(
            "Z does not vary once the controls have explained their part, so it identifies "
            "nothing. Use an instrument that varies given the controls."
        )
    scores = []
    redundant = []
    for name, columns in named_parts(layout).items():
        varying = columns[varies[columns]]
        if not len(varying):
            redundant.append(name)
        elif len(varying) <= _MOST_SCORES or _are_dummies(z[:, varying]):
            scores.append(net_z[:, varying])
        else:
            scores.append(_components(sample, net_z[:, varying] * np.sqrt(layout.weights[varying])))
    return _orthonormal(sample, np.hstack(scores)), redundant


def _are_dummies(values: FloatArray) -> bool:
    """Return whether `values` (rows, columns) mark groups, among which none is a leading one."""
    return bool(((values == 0) | (values == 1)).all() and values.sum(axis=1).max() == 1)


def _components(sample: CurveSample, curves: FloatArray) -> FloatArray:
    """Return the leading principal scores of centred `curves` (rows, points)."""
    observations = sample.observations
    if curves.shape[1] <= len(curves):
        variances, directions = eigen(observations.inner(curves, curves))
    else:
        weighted = curves * np.sqrt(observations.weights)[:, None]
        variances, row_directions = eigen(weighted @ weighted.T)
        directions = weighted.T @ row_directions[:, :_MOST_SCORES]
    affordable = max(int(observations.size.effective // _ROWS_PER_SCORE), 1)
    count = min(count_for_share(variances, _VARIANCE_SHARE), affordable, _MOST_SCORES)
    return curves @ directions[:, :count]


def _orthonormal(sample: CurveSample, scores: FloatArray) -> FloatArray:
    """Return a basis of the columns of `scores` that is orthonormal under the rows' weights."""
    return scores @ whitener(sample.observations.inner(scores, scores))


def _with_modifier(sample: CurveSample, scores: FloatArray) -> FloatArray:
    """Return orthonormal `scores` that also let the first stage vary with the modifier."""
    slopes = sample.observations.inner(scores, sample.net_x)
    _, directions = eigen(slopes * sample.x_cells.shares @ slopes.T)
    strongest = scores @ directions[:, :_MODIFIED_SCORES]
    products = np.hstack([strongest * column[:, None] for column in sample.modifier_values.T])
    return _orthonormal(sample, np.hstack([scores, sample.net_or_zero(products)]))


def _strength(sample: CurveSample, scores: FloatArray, moved: FloatArray) -> PooledStrength:
    """Return the strength of orthonormal `scores` (rows, any), which predict `moved` of x."""
    observations = sample.observations.without_jackknife()
    shares = sample.x_cells.shares
    n_scores = scores.shape[1]
    errors = (sample.net_x - moved) * np.sqrt(shares)
    explained = float(observations.weights @ moved**2 @ shares)
    unexplained = float(observations.weights @ np.sum(errors**2, axis=1))
    if observations.classical:
        noise = n_scores * unexplained / observations.n
    else:
        noise = sum(np.sum(observations.root(errors * score[:, None]) ** 2) for score in scores.T)
    noise *= observations.correction(sample.n_exogenous + n_scores)
    effective_f = explained / noise if noise > 0 else np.inf
    return PooledStrength(float(effective_f), explained / (explained + unexplained), n_scores)
