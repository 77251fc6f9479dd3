"""What a summary calls the inputs of a curve model."""

from .._core.input.grids import Layout
from .._core.study.design import CurveDesign, named_parts
from .._core.study.observations import Observations

#: A title lists the names of up to this many variables.
_MOST_NAMES = 4


def input_title(layout: Layout) -> str:
    """Return what a title calls an input: the user's names, where the data had any."""
    names = [str(name) for name in named_parts(layout)]
    if names == [layout.name]:
        noun = "curve" if len(layout) > 1 else "column"
        return f"the {noun} {layout.name}"
    if len(names) > _MOST_NAMES:
        names = [*names[:3], f"{len(names) - 3} more"]
    return ", ".join(names)


def describe_input(layout: Layout) -> str:
    """Return an input's size in words, after the user's names for it if there are any."""
    size = f"{len(layout)} columns" if len(layout) > 1 else "scalar"
    if list(named_parts(layout)) == [layout.name]:
        return size
    return f"{input_title(layout)} ({size})"


def describe_sample(
    design: CurveDesign, observations: Observations, further: dict[str, str]
) -> dict[str, str]:
    """Return a summary's lines on the rows, the variables of `design` and the kind of error.

    The model's `further` lines, such as those on its controls, follow the variables.
    """
    return {
        "rows": f"{observations.size.rows:,}",
        **observations.describe_weights(),
        "outcome": describe_input(design.y),
        "regressor": describe_input(design.x),
        "instruments": describe_input(design.z) if design.instrumented else "none",
        **further,
        "standard errors": observations.describe(),
    }
