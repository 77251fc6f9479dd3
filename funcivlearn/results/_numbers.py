"""How a printed result writes its figures."""

#: From this size on, a whole number would be too long to read, and gets an exponent.
_LARGEST_WHOLE = 1e10
#: How an adjustment reads if it leaves the errors as they are, to two decimals.
NEGLIGIBLE_FACTOR = "× 1.00"


def format_number(value: float, digits: int = 4) -> str:
    """Return a `value` to so many `digits`, or from 1,000 on as a whole number with commas."""
    rounded = f"{value:.{digits}g}"
    if 1e3 <= abs(float(rounded)) < _LARGEST_WHOLE:
        return f"{value:,.0f}"
    return rounded


def negligible_line(names: list[str]) -> str:
    """Return the one line that stands for the adjustments, with these `names`, that round to 1."""
    return f"negligible: {'; '.join(names)}"
