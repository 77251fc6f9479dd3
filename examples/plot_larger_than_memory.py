"""
Parquet files on a Dask cluster
===============================

A fit needs the data's cross-products and little else. Each worker computes those of its own
files, and only these small matrices travel.
"""

import tempfile

import dask.dataframe as dd
import joblib
import matplotlib.pyplot as plt
from distributed import Client

from funcivlearn import FIVE, IVSearchCV
from funcivlearn.datasets import load_german_power


def curve(table, variable):
    """One variable's columns, labelled by hour."""
    columns = {f"{variable} {hour}": hour for hour in range(24)}
    return table[list(columns)].rename(columns=columns)


# Workers are new processes that import this file, so its work stands behind this guard.
if __name__ == "__main__":
    days = load_german_power().pivot(index="date", columns="hour")
    days -= days.groupby(days.index.month).transform("mean")  # the season would confound the wind
    days.columns = [f"{variable} {hour}" for variable, hour in days.columns]

    # For a real cluster, change this one line: Client("tcp://scheduler:8786")
    client = Client(n_workers=2, threads_per_worker=1, dashboard_address=None)

    with client, tempfile.TemporaryDirectory() as folder:
        dd.from_pandas(days, npartitions=4).to_parquet(folder)
        files = dd.read_parquet(folder)
        X, y, Z = (curve(files, variable) for variable in ("price", "fossil", "wind"))
        model = FIVE(cov_type="hac").fit(X, y, Z)
        effect = model.effect(1.0)  # HAC errors read the files once more

        # Searches and bootstraps on data in memory reach the cluster through joblib.
        X, y, Z = (curve(days, variable) for variable in ("price", "fossil", "wind"))
        with joblib.parallel_config(backend="dask"):
            search = IVSearchCV(FIVE(cov_type="hac"), {"n_components": [1, 2, 3]})
            print(search.fit(X, y, Z).best_params_)

    effect.plot().set(xlabel="hour", ylabel="fossil output, MW per EUR/MWh")
    plt.show()
