"""
From raw samples to the response of a density
=============================================

How does the distribution of a day's electricity prices respond when fossil plants must produce
more? Each day gives a sample of 24 hourly values. Fossil output and prices are set together, so
wind output, which displaces fossil plants, serves as the instrument. Wind and prices both follow
the seasons, so the month is a control.
"""

import matplotlib.pyplot as plt
from sklearn.pipeline import make_pipeline

from funcivlearn import FIVE, CLRTransformer, KernelDensitySmoother, QuantileCurves, TransformedIV
from funcivlearn.datasets import load_german_power

days = load_german_power().pivot(index="date", columns="hour")
fossil, price, wind = days["fossil"] / 1000, days["price"], days["wind"] / 1000  # GW, EUR/MWh
X = fossil.assign(month=days.index.month_name())

# %%
# Each sample of prices becomes a density, and each density its centred log-ratio, on which a
# linear model is free of constraints. One day covers only part of the year's range, so the kernel
# is wide and the floor is low enough to keep its tails. Fossil and wind output become quantile
# curves, on which a shock is simply a number of gigawatts.

log_ratio = make_pipeline(KernelDensitySmoother(8, grid=121), CLRTransformer(floor=1e-30))
quantiles = QuantileCurves(grid=9)
five = FIVE(controls="month", cov_type="hac")
model = TransformedIV(five, quantiles, log_ratio, quantiles)
model.fit(X, price, wind)
print(model.first_stage())

# %%
# Predictions come back as densities. On the left is the median day by fossil output, and the
# same day with 5 GW more in every hour. On the right is the change of the density around the
# average day, for the same rise.

median_date = fossil.mean(axis=1).sort_values().index[len(fossil) // 2]
day = X.loc[[median_date]]
raised = (fossil.loc[[median_date]] + 5).assign(month=day["month"])
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.plot(model.y_grid_, model.predict(day)[0], label="median day")
left.plot(model.y_grid_, model.predict(raised)[0], label="with 5 GW more")
left.set(xlabel="price, EUR/MWh", ylabel="density", xlim=(-20, 110))
left.legend(frameon=False, loc="upper left")
model.effect(5.0).plot(right)
right.set(xlabel="price, EUR/MWh", ylabel="change of the density", xlim=(-20, 110))
plt.show()

# %%
# A contrast sums the change up, here as that of the mean price. Quantile curves of the price need
# neither a bandwidth nor a floor, which makes them a good check. Without a weight, their contrast
# is the mean change over the levels from 0.1 to 0.9.

print("densities", model.contrast(5.0, weight=lambda price: price))
check = TransformedIV(five, quantiles, quantiles, quantiles)
print("quantiles", check.fit(X, price, wind).contrast(5.0))
