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
from sklearn import config_context
from sklearn.model_selection import GridSearchCV

from funcivlearn import FIVE, make_iv_scorer
from funcivlearn.datasets import load_german_power


def curve(table, variable):
    """One variable's columns, labelled by hour."""
    columns = {f"{variable} {hour}": hour for hour in range(24)}
    return table[list(columns)].rename(columns=columns)


# Workers are new processes that import this file, so its work stands behind this guard.
if __name__ == "__main__":
    days = load_german_power().pivot(index="date", columns="hour")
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
        with joblib.parallel_config(backend="dask"), config_context(enable_metadata_routing=True):
            search = GridSearchCV(FIVE(), {"n_components": [1, 2, 3]}, scoring=make_iv_scorer())
            print(search.fit(X, y, Z=Z).best_params_)

    effect.plot().set(xlabel="hour", ylabel="fossil output, MW per EUR/MWh")
    plt.show()
