"""What fitted models return: labelled estimates, tests and summaries."""

from ._estimates import ConfidenceSet, CurveEstimate, Estimate
from ._hypothesis import HypothesisTest
from ._summary import Summary

__all__ = ["ConfidenceSet", "CurveEstimate", "Estimate", "HypothesisTest", "Summary"]
