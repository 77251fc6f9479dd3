"""
An effect that varies, from two to five visits per subject
==========================================================

Scenario 2 of Petrovich, Taoufik & Davis (2023), where the true effect is known. Imputing each
curve first mixes the effect across times. Pooling the observed rows does not.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np

from funcivlearn import ConcurrentIV, SparseFPCA
from funcivlearn.datasets import make_concurrent_panel

data = make_concurrent_panel(3000, scenario=2, random_state=0)
roles = {"time": "time", "subject": "subject"}

ax = ConcurrentIV(**roles).fit(data.X, data.y, data.Z).coefficient("x").plot(label="pooled")
imputed = ConcurrentIV(**roles, method="pace", n_draws=0).fit(data.X, data.y, data.Z)
ax.plot(imputed.grid_, imputed.coef_[:, 0], color="C1", label="imputed by PACE")
ax.plot(data.grid, data.coefficient, "k--", label="truth")
ax.legend(frameon=False)

# %%
# Imputation is the right tool when the curves themselves are wanted. ``SparseFPCA`` learns how
# they vary from all subjects together, and completes each from its own few points.
seen = data.X.pivot(index="subject", columns="time", values="x")
fpca = SparseFPCA().fit(seen)
completed = fpca.inverse_transform(fpca.transform(seen.iloc[:4]))

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
fpca.plot_components(left)
for k, (points, curve) in enumerate(zip(np.array(seen.iloc[:4]), completed, strict=True)):
    right.plot(fpca.grid_, points, "o", fpca.grid_, curve, "-", color=f"C{k}")
right.set(xlabel="time", ylabel="x: noisy visits, and the completed curves")
plt.show()
