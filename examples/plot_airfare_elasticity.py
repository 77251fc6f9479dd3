"""
Did air travellers grow more sensitive to fares?
================================================

Fares respond to demand, so a regression of passengers on fares does not give the demand curve.
The largest carrier's market share raises fares, and serves as their instrument on 1,149 US
routes. The elasticity may change from year to year.
"""

# %%
import matplotlib.pyplot as plt

from funcivlearn import ConcurrentIV, ConcurrentRegression
from funcivlearn.datasets import load_airfare

routes = load_airfare()
X, y, Z = routes[["year", "route", "lfare", "ldist", "ldistsq"]], routes.lpassen, routes.concen
roles = {"time": "year", "subject": "route", "endogenous": "lfare"}
model = ConcurrentIV(**roles).fit(X, y, Z)
print(model.summary())

# %%
# With the instrument, demand is elastic, and more so each year. The regression finds less than
# half of that response.
ax = model.coefficient("lfare").plot(label="instrumented")
ConcurrentRegression(**roles).fit(X, y).coefficient("lfare").plot(ax, label="regression")
ax.set(ylabel="fare elasticity of passengers", xticks=model.grid_)

# %%
# The instrument is strong in every year, though least so in the last, where the band is widest.
model.plot_first_stage()
plt.show()
