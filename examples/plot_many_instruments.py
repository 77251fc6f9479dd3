"""
More instruments, more bias, and the cure
=========================================

With many weak instruments a least-squares first stage fits the endogenous error too, and the
two-step probit drifts towards the probit without instruments. The jackknife does not. Here the
true coefficient is 1, and the instruments' joint strength stays fixed as their number grows.
"""

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np

from funcivlearn import IVProbit, WeakInstrumentsWarning
from funcivlearn.datasets import make_probit_instruments

warnings.simplefilter("ignore", WeakInstrumentsWarning)  # they are weak by design

counts = [5, 10, 25, 50, 100]
models = {"jackknife ridge": IVProbit("x"), "two-step": IVProbit("x", regularizer=None)}
estimates = np.empty((len(models), len(counts), 30))
for j, count in enumerate(counts):
    for seed in range(30):
        data = make_probit_instruments(
            300, n_instruments=count, relevant=0.8, concentration=60, random_state=seed
        )
        for i, model in enumerate(models.values()):
            estimates[i, j, seed] = model.fit(data.X, data.y, data.Z).coef_[0, 0]

# %%
# Lines are medians over 30 samples, and bands hold the middle half.
_, ax = plt.subplots(layout="constrained")
for name, draws in zip(models, estimates, strict=True):
    lower, median, upper = np.quantile(draws, [0.25, 0.5, 0.75], axis=1)
    ax.plot(counts, median, "o-", label=name)
    ax.fill_between(counts, lower, upper, alpha=0.2)
ax.axhline(1, color="black", linestyle=":", label="truth")
ax.set(xlabel="number of instruments", ylabel="estimated coefficient")
ax.legend(frameon=False)
plt.show()
