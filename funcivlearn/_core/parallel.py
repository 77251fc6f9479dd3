"""A parallel map with a progress bar."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from sklearn.utils.parallel import Parallel, delayed
from tqdm import tqdm

Result = TypeVar("Result")


def parallel_map(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    *,
    n_jobs: int | None,
    progress: bool,
    description: str,
) -> list[Result]:
    """Return `function(*task)` for each task, in order, on joblib's active backend.

    The bar appears only once the work has lasted a second.
    """
    results = Parallel(n_jobs=n_jobs, return_as="generator")(
        delayed(function)(*task) for task in tasks
    )
    return list(
        tqdm(results, description, len(tasks), disable=not progress, delay=1, mininterval=0.5)
    )
