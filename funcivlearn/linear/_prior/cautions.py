"""When an effect rests so much on the prior that the user must be told."""

import numpy as np

from ..._inference.estimates import Estimates
from .equation import FEW_INSTRUMENTS, LOOSER_PRIOR

#: A shock is not identified if more than this share of it lies outside what the instruments move.
_MOST_UNMOVED = 0.5
#: With few instruments, bands missed peaks and waves once this share of a shock was out of reach.
MOST_UNMOVED_BY_FEW = 0.03
#: An effect is hardly identified if more than this share of its variance rests on the prior.
_MOST_PRIOR_SHARE = 0.5
#: A well-fitting shape leaves so little sampling error that even a slight allowance for bias
#: outweighs it. The allowance is slight below this share of the effect. At a quarter, bands missed
#: the effects of bumps on jumps and peaks without a warning.
_SLIGHT_BIAS = 0.15
#: A slight allowance must be this share of the variance to draw a warning.
_MOST_PRIOR_SHARE_IF_SLIGHT = 0.9
#: Where the data cannot tell a peak from a smooth hill, the prior takes the hill and expects little
#: bias. Then only a looser prior, which widens the errors by more than this factor, shows the risk.
#: It was chosen on the benchmarks' "power, evening peak".
_MOST_WIDENING_BY_LOOSER_PRIOR = 1.12


def caution_about(response: Estimates, unmoved: float, n_instruments: int) -> str | None:
    """Return what to tell the user of the `response` to one shock, if it rests on the prior.

    `unmoved` is the share of the shock's squared length that the `n_instruments` do not move.
    """
    most_unmoved = MOST_UNMOVED_BY_FEW if n_instruments <= FEW_INSTRUMENTS else _MOST_UNMOVED
    if unmoved > most_unmoved:
        return (
            f"The shock is not identified: {unmoved:.0%} of it lies outside what the instruments "
            "move, where the effect is the prior's guess and the band may miss it. Use "
            "target='produced', which rests on no prior, or a shock that resembles the "
            "instrumented changes in X."
        )
    prior_share = response.overall_prior_share or 0
    bias_variance = prior_share * np.sum(response.root**2)
    bias_is_slight = bias_variance < np.sum((_SLIGHT_BIAS * response.values) ** 2)
    if prior_share > (_MOST_PRIOR_SHARE_IF_SLIGHT if bias_is_slight else _MOST_PRIOR_SHARE):
        return (
            f"The shock is hardly identified: {prior_share:.0%} of its effect's variance rests on "
            "the prior. Use target='produced', which rests on no prior; or stronger instruments, "
            "or for a curve a broader shock."
        )
    if response.pooled_factors().get(LOOSER_PRIOR, 1) > _MOST_WIDENING_BY_LOOSER_PRIOR:
        return (
            "The shock is hardly identified: its effect changes under a looser prior, so the band "
            "may miss it if the kernel has a sharp peak or a jump. Use stronger instruments, or "
            "for a curve a broader shock."
        )
    return None
