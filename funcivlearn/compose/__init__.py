"""Transformers and an IV estimator as one model."""

from ._transformed_iv import TransformedIV

__all__ = ["TransformedIV"]
