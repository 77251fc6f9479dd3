"""
Fill gaps, smooth, detrend and decompose
========================================

Daily price curves with a third of their hours removed, restored in three ways, and the principal
components of what is left once the trend and the weekdays are taken out.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.pipeline import make_pipeline

from funcivlearn import FPCA, BasisSmoother, CurveInterpolator, Detrender, KernelSmoother
from funcivlearn.datasets import load_german_power

prices = load_german_power().pivot(index="date", columns="hour", values="price")
lost = np.random.default_rng(0).random(prices.shape) < 1 / 3
lost[:, [0, -1]] = False
gappy = prices.mask(lost)

# %%
# The two smoothers tune themselves by generalised cross-validation.

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
day = "2018-10-17"
for method in (CurveInterpolator(), BasisSmoother(), KernelSmoother()):
    restored = method.set_output(transform="pandas").fit_transform(gappy)
    error = np.sqrt(np.mean((restored.to_numpy() - prices.to_numpy())[lost] ** 2))
    left.plot(method.grid_, restored.loc[day], label=f"{type(method).__name__}: {error:.1f}")
left.plot(prices.loc[day], "o", color="black", fillstyle="none")
left.plot(gappy.loc[day], "o", color="black")
left.set(xlabel="hour", ylabel="EUR/MWh", title=f"{day}; open circles were removed")
left.legend(title="RMSE in all gaps", frameon=False)

# With pandas output, each step reads the grid from the labels and the times from the index.
steps = make_pipeline(BasisSmoother(), Detrender(seasons="weekday"), FPCA(n_components=3))
steps.set_output(transform="pandas").fit(gappy)
steps[-1].plot_components(right).set(xlabel="hour", title="Principal components")
plt.show()
