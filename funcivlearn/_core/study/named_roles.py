"""The two ways to say which columns of X are endogenous regressors, and which are controls.

Every regression model takes `controls` and `endogenous`. The user sets one of them, and the columns
that it leaves have the other role.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from ..effects.absorbing import absorbed_columns
from ..input.tables import Table
from ..messages import show
from ..typing import Data


@dataclass(frozen=True, eq=False)
class NamedRoles:
    """The arguments of a model that give the columns of X their roles, as the user wrote them.

    Attributes
    ----------
    controls, endogenous : label, position, list of them, or None
        At most one of the two is set. With neither, there are no controls.
    absorb : label, list or None
        The factors whose effects are absorbed. Their columns have neither role.
    """

    controls: Data = None
    endogenous: Data = None
    absorb: Data = None

    @classmethod
    def of(cls, model: object) -> Self:
        """Return the roles that `model` names, and refuse one that names them in both ways."""
        controls = getattr(model, "controls", None)
        endogenous = getattr(model, "endogenous", None)
        if controls is not None and endogenous is not None:
            raise ValueError(
                "controls and endogenous are both set. Set only one of them: the columns of X "
                "that it does not name have the other role."
            )
        return cls(controls, endogenous, getattr(model, "absorb", None))

    @property
    def are_named(self) -> bool:
        """Whether either argument is set."""
        return self.controls is not None or self.endogenous is not None

    def control_columns(self, X: Table) -> list[int]:
        """Return the positions of the controls in X, in the user's order if they are named."""
        if self.endogenous is None:
            return X.locate(self.controls, "controls")
        endogenous = X.locate(self.endogenous, "endogenous")
        if not endogenous:
            raise ValueError("endogenous names no column of X. Name the regressors to instrument.")
        absorbed = absorbed_columns(X, self.absorb)
        if set(endogenous) & set(absorbed):
            raise ValueError(
                "absorb names an endogenous regressor. Absorb only the categories whose effects "
                "are to be removed."
            )
        return X.others([*endogenous, *absorbed])

    def endogenous_columns(self, X: Table) -> Sequence[int]:
        """Return the positions in X of the columns that are neither controls nor absorbed."""
        if self.endogenous is not None:
            return X.locate(self.endogenous, "endogenous")
        return X.others([*self.control_columns(X), *absorbed_columns(X, self.absorb)])

    def __str__(self) -> str:
        """Return the argument that is set, as the user wrote it, for a message."""
        if self.controls is not None:
            return f"controls={show(self.controls)}"
        return f"endogenous={show(self.endogenous)}"
