"""
How an income distribution responds to a tax cut
================================================

A simulated economy, so that the true answer is known. Each quarter a survey draws 2,000
households, and two surveys are missing. A tax cut raises output, and with it both the mean and
the spread of log income.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.stats import norm
from sklearn.pipeline import make_pipeline

from funcivlearn import CLRTransformer, FunctionalVAR, KernelDensitySmoother

rng = np.random.default_rng(0)
quarters = pd.period_range("1970Q1", periods=200, freq="Q", name="quarter")
tax_cut, demand, dispersion = rng.normal(size=(3, len(quarters)))
output = lfilter([1], [1, -0.8], tax_cut + demand)
spread = 0.5 + lfilter([1], [1, -0.8], 0.015 * tax_cut + 0.01 * dispersion)
incomes = rng.normal(6 + 0.02 * output, spread, size=(2000, len(quarters))).T

X = pd.DataFrame(incomes, quarters).assign(output=output)
X.loc[["1991Q2", "1994Q1"], X.columns[:-1]] = np.nan

# %%
# Each row's sample becomes a density, and the centred log-ratio lets the VAR move it freely
# while every result stays a density. The grid stays where the surveys have households: in
# empty tails, log-ratios are mostly noise.
densities = KernelDensitySmoother(grid=np.linspace(4.3, 7.7, 69), bandwidth=0.1)
model = FunctionalVAR(
    aggregates=["output"],
    identification="exogenous",
    transformer=make_pipeline(densities, CLRTransformer()),
    interpolate=True,
).fit(X, Z=pd.Series(tax_cut, quarters, name="tax cut"))

response = model.impulse_response(
    "tax cut", horizon=12, size=1, statistics=["gini", 0.1, 0.9], log_scale=True, random_state=0
)
figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
response.plot(axes[0, 0]).set_ylabel("log income")
response.plot_slices(axes[0, 1], at=[0, 8]).set_xlabel("log income")
response.plot_aggregates(axes[1, 0], names=[0.1, 0.9])
response.plot_aggregates(axes[1, 1], names="gini")

gini = 2 * norm.cdf((0.5 + 0.015 * 0.8 ** np.arange(13)) / np.sqrt(2)) - 1
axes[1, 1].plot(gini - (2 * norm.cdf(0.5 / np.sqrt(2)) - 1), "k--", label="truth")
axes[1, 1].legend(frameon=False)

# %%
# The densities that the economy would have had with the tax cuts as its only shock.
model.counterfactual("tax cut").plot().set_ylabel("log income")
plt.show()
