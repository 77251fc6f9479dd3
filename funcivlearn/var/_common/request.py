"""The arguments of either estimator, checked before any data are read."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from ..._core.messages import show
from ..._core.parameters import check_choice, check_components, check_count, check_flag
from ..._core.time.units import UnitArgument
from .selection import CRITERIA
from .system import IDENTIFICATIONS

#: The name of the trend of each degree.
TRENDS = ("constant", "linear", "quadratic")

#: The degree of each trend, also under statsmodels' names.
_DEGREES = {"constant": 0, "linear": 1, "quadratic": 2, "c": 0, "ct": 1, "ctt": 2}


@dataclass(frozen=True)
class Request:
    """What a user asks `fit` for. A count that is None is left to tuning.

    The fields have the meanings of `FunctionalVAR`'s arguments, apart from those below.
    `unit`, `period_effects` and `state` are `FunctionalLP`'s. `aggregates`, `controls`, `order`,
    `grid`, `unit` and `state` are as the user gave them, since they can only be checked against X.

    Attributes
    ----------
    degree : int
        The degree of the trend.
    criterion : str
        The information criterion that chooses `lags`, if that is None.
    projections : bool
        Whether the lags and components are for local projections, which tune them differently.
    """

    identification: str
    degree: int
    n_components: int | float | None
    lags: int | None
    criterion: str
    max_lags: int | None
    shock_lags: int | None
    interpolate: bool
    projections: bool
    transformer: BaseEstimator | None
    aggregates: object
    controls: object
    order: object
    grid: ArrayLike | None
    unit: UnitArgument
    period_effects: bool
    state: Hashable

    @classmethod
    def of(cls, arguments: dict[str, Any], *, projections: bool = False) -> "Request":
        """Check an estimator's arguments, as `get_params` gives them."""
        transformer = arguments["transformer"]
        if transformer is not None and not hasattr(transformer, "fit_transform"):
            raise ValueError(
                f"transformer={show(transformer)} is not a transformer. Pass one such as "
                "CLRTransformer() or QuantileCurves(), or None."
            )
        trend = check_choice(arguments["trend"], "trend", tuple(_DEGREES))
        # Projections have no such argument: the VAR behind them never uses Z.
        identification = arguments.get("identification", "cholesky")
        identification = check_choice(identification, "identification", IDENTIFICATIONS)
        n_components = arguments["n_components"]
        if n_components is not None:
            n_components = check_components(n_components)
        if isinstance(arguments["lags"], str):
            lags = None
            criterion = check_choice(arguments["lags"], "lags", CRITERIA)
        else:
            lags = optional_count(arguments["lags"], "lags")
            criterion = "aicc"
        request = cls(
            identification=identification,
            degree=_DEGREES[trend],
            n_components=n_components,
            lags=lags,
            criterion=criterion,
            max_lags=optional_count(arguments["max_lags"], "max_lags"),
            shock_lags=optional_count(arguments.get("shock_lags"), "shock_lags", minimum=0),
            interpolate=check_flag(arguments["interpolate"], "interpolate"),
            projections=projections,
            transformer=transformer,
            aggregates=arguments["aggregates"],
            controls=arguments["controls"],
            order=arguments["order"],
            grid=arguments["grid"],
            unit=arguments.get("unit"),
            period_effects=check_flag(arguments.get("period_effects", False), "period_effects"),
            state=arguments.get("state"),
        )
        request._check_names()
        request._check_panel()
        return request

    def _check_names(self) -> None:
        """Refuse a `unit` or a `state` that holds a column's values instead of its name."""
        for argument, names in {"unit": self.unit, "state": self.state}.items():
            if isinstance(names, pd.Series | pd.Index | pd.DataFrame | np.ndarray):
                raise ValueError(
                    f"{argument} takes a name, and was given values. Add them to X as a column, "
                    "and pass its label."
                )

    def _check_panel(self) -> None:
        """Refuse arguments that need a panel without one, and those that do not suit a panel."""
        if self.period_effects and self.unit is None:
            raise ValueError(
                "period_effects=True needs a panel, and unit is not set. Name the column or the "
                "index level of the units in unit=."
            )
        if self.period_effects and self.degree > 0:
            raise ValueError(
                f"trend={TRENDS[self.degree]!r} is common to all units, and period_effects=True "
                "holds every such trend already. Leave one of them out."
            )
        if self.interpolate and self.unit is not None:
            raise ValueError(
                "interpolate=True is for one time series. A panel may have gaps as it is: leave "
                "interpolate out, and drop the rows that have missing values."
            )


def optional_count(value: object, name: str, minimum: int = 1) -> int | None:
    """Return the argument `name` as a whole number of at least `minimum`, or None if it is None."""
    return None if value is None else check_count(value, name, minimum)
