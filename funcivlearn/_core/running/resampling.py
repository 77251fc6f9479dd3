"""How a bootstrap's draws are seeded, batched and counted."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..parameters import check_count, check_flag
from ..typing import FloatArray
from ..warnings import InferenceWarning, warn
from .parallel import parallel_map

#: What users may pass as `random_state`.
RandomState: TypeAlias = int | np.random.Generator | np.random.RandomState | None


def read_seed(random_state: RandomState) -> np.random.SeedSequence:
    """Return a seed from None, a number, or either kind of NumPy generator, which it advances."""
    if random_state is None:
        return np.random.SeedSequence()
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        entropy = int.from_bytes(random_state.bytes(16), "little")
        return np.random.SeedSequence(entropy)
    return np.random.SeedSequence(check_count(random_state, "random_state", 0))


@dataclass(frozen=True, eq=False)
class Resampler:
    """Draws in batches, each with its own generator, so that no result depends on `n_jobs`.

    Attributes
    ----------
    seed
        The source of the batches' generators.
    n_jobs
        The number of workers, as joblib reads it.
    progress
        Whether to show a progress bar.
    """

    seed: np.random.SeedSequence
    n_jobs: int | None
    progress: bool

    @classmethod
    def read(cls, random_state: RandomState, n_jobs: int | None, progress: bool) -> "Resampler":
        """Check the user's arguments of these names, and return their resampler."""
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
        """Return new draws at each call, in an array (n_draws, ...).

        Parameters
        ----------
        function
            Called as `function(rng, size, *args)`, it returns `size` draws, with NaN for any that
            failed. It must be defined at the top of a module, for joblib to pickle it.
        *args
            Its other arguments.
        n_draws
            The number of draws in all.
        batch_size
            The number of draws for one call of `function`.
        description
            The label of the progress bar.
        most
            The number of draws that take about an hour. More are refused.
        """
        if n_draws > most:
            raise ValueError(f"n_draws={n_draws:,} would run for hours. Use at most {most:,}.")
        sizes = [min(batch_size, n_draws - start) for start in range(0, n_draws, batch_size)]
        tasks = []
        for seed, size in zip(self.seed.spawn(len(sizes)), sizes, strict=True):
            tasks.append((np.random.default_rng(seed), size, *args))
        batches = parallel_map(
            function, tasks, n_jobs=self.n_jobs, progress=self.progress, description=description
        )
        return np.concatenate(batches)


def warn_failed_draws(n_failed: int, n_draws: int, cause: str) -> None:
    """Warn that `n_failed` of `n_draws` were left out, if any were. `cause` ends the message.

    It matters because the draws that fail tend to be the extreme ones.
    """
    if n_failed:
        warn(
            f"{n_failed} of {n_draws} bootstrap draws were left out, so the bands may be too "
            f"narrow: {cause}",
            InferenceWarning,
        )
