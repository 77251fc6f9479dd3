"""A parallel map with a progress bar."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from typing import Any, TypeVar

from joblib import cpu_count
from joblib.parallel import BACKENDS, get_active_backend
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController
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
    backend = get_active_backend()[0]
    if isinstance(n_jobs, int) and isinstance(
        backend, (BACKENDS["loky"], BACKENDS["multiprocessing"])
    ):
        # Each process holds a copy of the data, and more than two for a core gain nothing.
        n_jobs = min(n_jobs, 2 * cpu_count())
    bar = tqdm(None, description, len(tasks), disable=not progress, delay=1, mininterval=0.5)
    calls = (delayed(function)(*task) for task in tasks)

    def counted(items: Iterable[Any]) -> Iterator[Any]:
        for item in items:
            yield item
            bar.update()

    with bar:
        if backend.supports_return_generator:
            return list(counted(Parallel(n_jobs, return_as="generator")(calls)))
        # "multiprocessing" returns all results at once, so the bar counts the tasks sent off.
        return list(Parallel(n_jobs)(counted(calls)))


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> Any:
    """A context for many small products, where NumPy's and SciPy's threads hinder each other."""
    return _thread_pools().limit(limits=1, user_api="blas")
