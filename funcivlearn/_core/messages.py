"""How messages show a user's values, and which input they speak of."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

#: How NumPy 2 writes its scalars: np.float64(4.5), np.str_('a') and np.True_.
_NUMPY_SCALAR = re.compile(r"""\bnp\.(?:\w+\(('[^']*'|"[^"]*"|[^()]*)\)|(True|False)_)""")
#: X as a word of its own, and not as a quoted label.
_INPUT_X = re.compile(r"""(?<![\w'"])X(?![\w"]|'(?!s\b))""")

#: The user's name for the data that a transformer is working on, and that it calls X.
_transformed_input: ContextVar[str] = ContextVar("transformed_input", default="X")


def show(value: object) -> str:
    """Return `value` as a user would type it: its repr, with 4.5 for np.float64(4.5)."""
    return _NUMPY_SCALAR.sub(lambda match: match[1] or match[2], repr(value))


def name_the_input(message: str) -> str:
    """Return a transformer's `message`, with y or Z for X if that is what it works on."""
    name = _transformed_input.get()
    if name == "X":
        return message
    return f"In {name.lower()}_transformer: {_INPUT_X.sub(name, message)}"


@contextmanager
def transforming(name: str) -> Iterator[None]:
    """Make the errors and warnings of transformers speak of the input `name`, and not of X."""
    token = _transformed_input.set(name)
    try:
        yield
    except ValueError as error:
        # A subclass, such as NotFittedError, must keep its type.
        if name == "X" or type(error) is not ValueError:
            raise
        raise ValueError(name_the_input(str(error))) from error
    finally:
        _transformed_input.reset(token)
