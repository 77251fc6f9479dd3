"""IV for an effect that bends with the level of the regressor, or varies with a modifier."""

from ._estimator import NonlinearIV

__all__ = ["NonlinearIV"]
