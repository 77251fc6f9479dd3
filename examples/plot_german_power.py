"""
How fossil output responds to the price curve
=============================================

Germany's fossil plants produce more when electricity is dear. But prices also rise when plants
fail or fuel costs more, so a regression of output on price mixes supply with demand. Wind
lowers the price for a reason of its own, and so traces out the supply curve.
"""

import sys

import matplotlib.pyplot as plt
from sklearn.cross_decomposition import PLSRegression
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge

from funcivlearn import (
    F2SLS,
    FIVE,
    Detrender,
    FunctionalPCR,
    GaussianProcessIV,
    TikhonovIV,
    compare_estimators,
    fit_formula,
)
from funcivlearn.datasets import load_german_power
from funcivlearn.plotting import plot_curves

hours = load_german_power()
hours["weekday"] = hours["date"].dt.day_name()
hours["month"] = hours["date"].dt.month_name()

# %%
# Each date is one curve. Winter has both more wind and more demand, so wind is a valid instrument
# only once the month is controlled for, and the weekday removes much noise. Days that follow one
# another are alike, so the errors are HAC.

formula = "fossil ~ weekday + month | price ~ wind"
curves = ("date", "hour")
model = fit_formula(GaussianProcessIV(cov_type="hac"), formula, hours, curves=curves)
print(model.summary())

# %%
# This is the response to a price that is 1 EUR/MWh higher all day. The second estimate rests on no
# prior: it is the effect of the nearest change of the price that the wind really produces. The
# third does without the instrument.

without_wind = "fossil ~ weekday + month + price"
least_squares = fit_formula(FunctionalPCR(cov_type="hac"), without_wind, hours, curves=curves)
results = {
    "IV": model.contrast(1.0),
    "IV without a prior": model.contrast(1.0, target="produced"),
    "least squares": least_squares.contrast(1.0),
}
print("\nMW of fossil output per EUR/MWh, as a mean over the day, with a 95% interval")
for name, result in results.items():
    centre = result.estimate if result.refit is None else result.refit
    print(f"  {name:<20}{centre:.0f} ({result.lower:.0f} to {result.upper:.0f})")

figure, axes = plt.subplot_mosaic("AB;CC;DE", figsize=(11, 11), layout="constrained")
model.effect(1.0).plot(axes["A"], label="IV")
least_squares.effect(1.0).plot(axes["A"], label="least squares")
axes["A"].set(title="A price rise of 1 EUR/MWh all day", ylabel="fossil output, MW")
days = hours.pivot(index="date", columns="hour")
plot_curves(days["price"], axes["B"], label="price, EUR/MWh").set_title("The regressor")
model.effect(1.0, target="produced").plot(axes["C"])
axes["C"].set(title="The same for the rise that the wind produces", ylabel="fossil output, MW")
model.plot_kernel(axes["D"]).set_title("GaussianProcessIV's kernel")
five = fit_formula(FIVE(cov_type="hac"), formula, hours, curves=curves)
five.plot_kernel(axes["E"]).set_title("FIVE's kernel")

# %%
# The models that ignore the instrument predict about as well. But the instrument can still be seen
# in the residuals of least squares and of ridge, whose IV scores are far lower. scikit-learn's
# regressors take no controls, so the calendar is first removed from all three curves.

calendar = Detrender(degree=0, seasons=["weekday", "month"]).set_output(transform="pandas")
X, y, Z = (calendar.fit_transform(days[name]) for name in ("price", "fossil", "wind"))
models = {
    "GaussianProcessIV": GaussianProcessIV(cov_type="hac"),
    "FIVE": FIVE(cov_type="hac"),
    "F2SLS": F2SLS(cov_type="hac"),
    "TikhonovIV": TikhonovIV(cov_type="hac"),
    "FunctionalPCR": FunctionalPCR(cov_type="hac"),
    "Ridge": Ridge(),
    "PLS": PLSRegression(3),
    "random forest": RandomForestRegressor(30, max_features="sqrt", random_state=0),
}
table = compare_estimators(models, X, y, Z, cv=5)
print("\nFive-fold cross-validation (a higher IV score is better)")
print(table.to_string(float_format="{:.3g}".format))

if len(sys.argv) > 1 and sys.argv[1].endswith(".png"):
    figure.savefig(sys.argv[1], dpi=90)
    print(f"\nSaved {sys.argv[1]}")
plt.show()
