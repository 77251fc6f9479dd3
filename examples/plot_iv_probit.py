"""
Does other income keep married women from working?
==================================================

A family's other income is chosen together with the wife's work, so it may be endogenous.
The husband's schooling serves as its instrument, in the data of Mroz (1987).
"""

# %%
import matplotlib.pyplot as plt

from funcivlearn import IVProbit
from funcivlearn.datasets import load_mroz

women = load_mroz()
X = women[["nwifeinc", "educ", "exper", "expersq", "age", "kidslt6", "kidsge6"]]
model = IVProbit(endogenous="nwifeinc").fit(X, women["inlf"], women["huseduc"])
print(model.summary())

# %%
# A thousand dollars more of other income lowers the probability of working by about one
# percentage point.
print(model.average_partial_effects().round(4))

# %%
# The average structural function is the share of women who would work if every family had
# the same other income. Its band is wide where few families are.
ax = model.average_structural_function("nwifeinc").plot()
ax.set(xlabel="other income, thousands of 1975 dollars", ylabel="share in the labour force")
plt.show()
