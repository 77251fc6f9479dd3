"""
Search over the bandwidth and the number of components
======================================================

In an autoregression of densities, the regressor is estimated from a sample, and its error biases
least squares. The density of the period before is an instrument. How much to smooth the regressor
and how many components to keep depend on each other, so one search chooses both.
"""

import warnings

import matplotlib.pyplot as plt
import pandas as pd
from sklearn import config_context
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from funcivlearn import (
    FIVE,
    CLRTransformer,
    KernelDensitySmoother,
    TransformedIV,
    WeakInstrumentsWarning,
    make_iv_scorer,
)
from funcivlearn.datasets import make_density_autoregression

data = make_density_autoregression(800, sample_size=300, random_state=0)
density = KernelDensitySmoother(0.06, grid=41, bounds=(0, 1))
log_ratio = Pipeline([("density", density), ("clr", CLRTransformer())])
model = TransformedIV(FIVE(cov_type="hac"), x_transformer=log_ratio)

# %%
# Only X's bandwidth is searched. Those of y and Z stay fixed, because they define the score: a
# candidate that smoothed y more would leave smaller residuals without being any better. With a
# fixed grid and bandwidth each curve depends on its own sample only, so it can be made up front.

log_ratio.set_output(transform="pandas")
y, Z = log_ratio.fit_transform(data.y), log_ratio.fit_transform(data.Z)
candidates = {
    "x_transformer__density__bandwidth": [0.02, 0.06, 0.18],
    "estimator__n_components": [1, 2, 3, 4],
}
with config_context(enable_metadata_routing=True), warnings.catch_warnings():
    # Candidates with too many components are weakly instrumented, as the scores will show.
    warnings.simplefilter("ignore", WeakInstrumentsWarning)
    search = GridSearchCV(model, candidates, scoring=make_iv_scorer(), cv=2)
    search.fit(data.X, y, Z=Z)
print(search.best_params_)

# %%

results = pd.DataFrame(search.cv_results_["params"]).set_axis(["components", "bandwidth"], axis=1)
results["loss"] = -search.cv_results_["mean_test_score"]
losses = results.pivot(index="components", columns="bandwidth", values="loss")
ax = losses.plot(marker="o", logy=True, xticks=losses.index)
ax.set(xlabel="number of components", ylabel="minus the IV score (lower is better)")
plt.tight_layout()
plt.show()
