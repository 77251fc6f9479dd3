"""How a bootstrap's draws are seeded, batched and counted."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..parameters import check_count, check_flag
from ..typing import FloatArray
from ..warnings import InferenceWarning, warn
from .parallel import parallel_map


def read_seed(random_state: Any) -> np.random.SeedSequence:
    """A seed from None, a number, or either kind of NumPy generator, which it advances."""
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return np.random.SeedSequence(int.from_bytes(random_state.bytes(16), "little"))
    if random_state is None:
        return np.random.SeedSequence()
    return np.random.SeedSequence(check_count(random_state, "random_state", 0))


@dataclass(frozen=True, eq=False)
class Resampler:
    """Draws in batches, each with its own generator, so that no result depends on `n_jobs`."""

    seed: np.random.SeedSequence
    n_jobs: int | None
    progress: bool

    @classmethod
    def read(cls, random_state: Any, n_jobs: int | None, progress: Any) -> "Resampler":
        return cls(read_seed(random_state), n_jobs, check_flag(progress, "progress"))

    def draw(
        self,
        function: Callable[..., FloatArray],
        *args: Any,
        n_draws: int,
        batch_size: int,
        description: str = "Bootstrap",
        most: int = 10**6,
    ) -> FloatArray:
        """Stack `function(rng, size, *args)`, which returns `size` draws, NaN for any that failed.

        Each call draws afresh. `function` must be a module's own, for joblib to pickle it.
        More than the `most` draws that take about an hour are refused.
        """
        if n_draws > most:
            raise ValueError(f"n_draws={n_draws:,} would run for hours. Use at most {most:,}.")
        sizes = np.diff([*range(0, n_draws, batch_size), n_draws]).tolist()
        generators = map(np.random.default_rng, self.seed.spawn(len(sizes)))
        tasks = [(rng, size, *args) for rng, size in zip(generators, sizes, strict=True)]
        batches = parallel_map(
            function, tasks, n_jobs=self.n_jobs, progress=self.progress, description=description
        )
        return np.concatenate(batches)


def warn_failed_draws(n_failed: int, n_draws: int, cause: str) -> None:
    """Say how many draws were left out, if any: those that fail tend to be the extreme ones."""
    if n_failed:
        warn(
            f"{n_failed} of {n_draws} bootstrap draws were left out, so the bands may be too "
            f"narrow: {cause}",
            InferenceWarning,
        )
