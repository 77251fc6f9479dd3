"""How time and memory grow with the rows, and ten million curves fitted from disk.

It writes 5.8 GB of Parquet files to the temporary folder, and removes them.
"""

import multiprocessing
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from _tools import best_time, peak_memory, relative_gap, target
from speed_linear import simulate

from funcivlearn import F2SLS, FIVE, TikhonovIV

N_FILES, ROWS_PER_FILE = 200, 50_000
COLUMNS = {name: [f"{name}{hour}" for hour in range(24)] for name in "xyz"}
KERNEL = np.exp(-np.abs(np.subtract.outer(np.arange(24), np.arange(24))) / 4)


def in_memory():
    large = simulate(1_000_000, 100)
    small = [part[:100_000] for part in large]

    def growth(function):
        return best_time(lambda: function(*large)) / best_time(lambda: function(*small))

    print(
        f"        A plain copy of ten times the rows: {growth(lambda *d: np.hstack(d)):.1f} times"
    )
    for estimator in (FIVE, F2SLS, TikhonovIV):
        name = estimator.__name__
        for cov_type in ("robust", "classical"):
            ratio = growth(lambda *d, e=estimator, c=cov_type: e(cov_type=c).fit(*d))
            target(f"{name}, {cov_type}: ten times the rows take {ratio:.1f} times", ratio <= 12)
        extra = peak_memory(lambda e=estimator: e().fit(*small)) / (3 * small[0].nbytes)
        target(f"{name}: extra memory is {extra:.2f} times the data", extra <= 1.25)
    wide = simulate(300, 20_000)
    peak = peak_memory(lambda: FIVE(3).fit(*wide).effect(1.0)) / 1e9
    target(f"300 x 20,000 with bands peaks at {peak:.2f} GB; a kernel takes 3.2", peak < 1)


def write_files(folder):
    for number in range(N_FILES):
        z, v, e = np.random.default_rng(number).standard_normal((3, ROWS_PER_FILE, 24))
        values = np.hstack([z + v, (z + v) @ KERNEL.T + v + e, z])
        table = pd.DataFrame(values, columns=np.concatenate(list(COLUMNS.values())))
        table.to_parquet(folder / f"{number:03}.parquet", compression=None, use_dictionary=False)


@contextmanager
def watch():
    """The seconds spent, and the peak resident memory of this process and its children."""
    done, me, result = threading.Event(), psutil.Process(), {"gigabytes": 0.0}

    def poll():
        while not done.wait(0.05):
            used = sum(p.memory_info().rss for p in [me, *me.children(recursive=True)]) / 1e9
            result["gigabytes"] = max(result["gigabytes"], used)

    watcher, start = threading.Thread(target=poll), time.perf_counter()
    watcher.start()
    try:
        yield result
    finally:
        done.set()
        watcher.join()
    result["seconds"] = time.perf_counter() - start


def by_batches(folder):
    model = FIVE()
    with watch() as cost:
        for path in sorted(folder.iterdir()):
            table = pd.read_parquet(path)
            model.partial_fit(*(table[columns] for columns in COLUMNS.values()))
    return model.kernel_, cost


def by_dask(folder):
    import dask.dataframe as dd
    from distributed import Client

    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None), watch() as cost:
        table = dd.read_parquet(folder)
        model = FIVE().fit(*(table[columns] for columns in COLUMNS.values()))
    return model.kernel_, cost


def from_disk():
    kernels = []
    with tempfile.TemporaryDirectory() as folder:
        write_files(Path(folder))
        for method in (by_batches, by_dask):
            # A new process, so that its memory owes nothing to earlier work.
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                kernel, cost = process.submit(method, Path(folder)).result()
            target(
                f"10,000,000 x 24 {method.__name__.replace('_', ' ')}: {cost['seconds']:.0f} s, "
                f"{cost['gigabytes']:.2f} GB, kernel within {np.abs(kernel - KERNEL).max():.4f}",
                cost["gigabytes"] < 2 and np.abs(kernel - KERNEL).max() < 0.01,
            )
            kernels.append(kernel)
    target(f"both agree to {relative_gap(*kernels):.0e}", relative_gap(*kernels) < 1e-10)


if __name__ == "__main__":
    from_disk()
    in_memory()
