"""A parallel map with a progress bar, and a limit on the threads of linear algebra."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import cache
from threading import Lock
from typing import Any, TypeVar

from joblib import cpu_count
from joblib.parallel import BACKENDS, get_active_backend
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

Result = TypeVar("Result")

#: Each process holds a copy of the data, and more than this many for a core gain nothing.
_PROCESSES_PER_CORE = 2


def parallel_map(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    *,
    n_jobs: int | None,
    progress: bool,
    description: str,
) -> list[Result]:
    """Return `function(*task)` for each task, in order, on joblib's active backend.

    Parameters
    ----------
    function
        What to call.
    tasks
        The positional arguments of each call.
    n_jobs
        The number of workers, as joblib reads it.
    progress
        Whether to show a bar, which appears only once the work has lasted a second.
    description
        The label of the bar.
    """
    backend, _ = get_active_backend()
    uses_local_processes = isinstance(backend, (BACKENDS["loky"], BACKENDS["multiprocessing"]))
    if uses_local_processes and isinstance(n_jobs, int):
        n_jobs = min(n_jobs, _PROCESSES_PER_CORE * cpu_count())
    calls = (delayed(function)(*task) for task in tasks)

    bar = tqdm(desc=description, total=len(tasks), disable=not progress, delay=1, mininterval=0.5)
    with bar:
        if backend.supports_return_generator:
            results = Parallel(n_jobs, return_as="generator")(calls)
            return list(_counted(results, bar))
        # "multiprocessing" returns all results at once, so the bar counts the tasks sent off.
        return list(Parallel(n_jobs)(_counted(calls, bar)))


def _counted(items: Iterable[Result], bar: tqdm) -> Iterator[Result]:
    """Yield the items, and advance the progress bar after each."""
    for item in items:
        yield item
        bar.update()


@cache
def _thread_pools() -> ThreadpoolController:
    """Return the controller of the loaded libraries' threads, which is slow to set up."""
    return ThreadpoolController()


class _OneThread:
    """A context that holds BLAS to one thread, and that any number of threads may enter at once.

    The limit holds for the whole process. So the first to enter sets it, and the last to leave
    restores it. Otherwise a later fit would take the earlier one's limit for the value to restore.
    """

    def __init__(self) -> None:
        self._lock = Lock()
        self._n_inside = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._n_inside == 0:
                self._limit = _thread_pools().limit(limits=1, user_api="blas")
            self._n_inside += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._n_inside -= 1
            if self._n_inside == 0:
                self._limit.restore_original_limits()


_ONE_THREAD = _OneThread()


def one_thread() -> AbstractContextManager[None]:
    """Return a context in which linear algebra runs on one thread.

    It is for many small products, where NumPy's and SciPy's threads hinder each other.
    """
    return _ONE_THREAD
