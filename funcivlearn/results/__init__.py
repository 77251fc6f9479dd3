"""What fitted models return: labelled estimates, tests, responses and summaries."""

from . import _paths
from ._decomposition import Decomposition
from ._dose import DoseResponse
from ._estimates import ConfidenceSet, CurveEstimate, Estimate
from ._hypothesis import HypothesisTest
from ._paths import Forecast, Paths
from ._responses import ImpulseResponse
from ._summary import Summary

# Format 1 stored an ImpulseResponse under the module of Paths, so pickle looks for it there.
vars(_paths)["ImpulseResponse"] = ImpulseResponse

__all__ = [
    "ConfidenceSet",
    "CurveEstimate",
    "Decomposition",
    "DoseResponse",
    "Estimate",
    "Forecast",
    "HypothesisTest",
    "ImpulseResponse",
    "Paths",
    "Summary",
]
