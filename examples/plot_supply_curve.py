"""
The supply curve of Germany's fossil plants
===========================================

A linear model gives one slope for all prices. But few plants can start up when the price is very
low, and few are left to start when it is very high. ``NonlinearIV`` lets the slope change with the
price. The method is this library's own, and is checked by simulation alone.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.preprocessing import SplineTransformer

from funcivlearn import NonlinearIV, fit_formula
from funcivlearn.datasets import load_german_power

hours = load_german_power()
hours["weekday"] = hours["date"].dt.day_name()
hours["month"] = hours["date"].dt.month_name()

# %%
# Each date is one curve. Wind moves the price for a reason of its own, given the calendar.

formula = "fossil ~ weekday + month | price ~ wind"
model = fit_formula(NonlinearIV(cov_type="hac"), formula, hours, curves=("date", "hour"))
print(model.summary())

# %%
# The dose response is the day's mean output if the price stayed at one level all day. Its slope is
# greatest at middling prices, and the test of linearity rejects a straight line.

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
model.dose_response().plot(left)
left.set(title="Supply", xlabel="price, EUR/MWh", ylabel="fossil output, MW")
model.marginal_effect().plot(right)
right.set(title="Its slope", xlabel="price, EUR/MWh", ylabel="MW per EUR/MWh")

# %%
# A curved confounder
# -------------------
#
# Controls enter the model linearly. In these simulated data, both hot and cold days raise the
# instrument and the outcome, so the temperature itself is not control enough. The true slope is 1.

rng = np.random.default_rng(0)
temperature = rng.uniform(-2, 2, 2000)
luck, error, noise = rng.normal(size=(3, 2000))
z = temperature**2 / 2 + luck
x = z + error / 2
y = x + temperature**2 + error + noise
X = pd.DataFrame({"x": x, "temperature": temperature})

# %%
# Splines of the temperature can follow any smooth effect of it. As controls, they remove the bias.

splines = SplineTransformer(n_knots=5, include_bias=False).set_output(transform="pandas")
with_splines = X[["x"]].join(splines.fit_transform(X[["temperature"]]))

figure, ax = plt.subplots(layout="constrained")
for label, table in {"linear control": X, "spline controls": with_splines}.items():
    NonlinearIV(endogenous="x").fit(table, y, z).dose_response().plot(ax, label=label)
levels = np.quantile(x, [0.05, 0.95])
ax.plot(levels, levels + np.mean(temperature**2), "k:", label="truth")
ax.legend(frameon=False, ncols=2, fontsize="small")
plt.show()
