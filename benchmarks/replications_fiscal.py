"""Ramey and Zubairy's fiscal multipliers, beside those of regressions that are built by hand.

The CSV file has the columns quarter, gdp, spending, news and slack. doc/benchmarks/replications.md
says what they hold.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

from funcivlearn import FunctionalLP, InferenceWarning

#: From a horizon to its multipliers in all periods, after a slack quarter, and after a tight one.
EXPECTED = {
    0: (1.3064594, -0.6089780, 1.2433121),
    8: (0.6689611, 0.6201287, 0.5906105),
    16: (0.7096111, 0.6796508, 0.6598400),
}


def by_hand(data, horizon, slack):
    """2SLS of one sum on the other in plain NumPy, after quarters with this `slack`, or all."""
    sums = data[["gdp", "spending"]].rolling(horizon + 1).sum().shift(-horizon)
    lags = [data[["gdp", "spending", "news"]].shift(lag) for lag in range(1, 5)]
    table = pd.concat([sums, data["news"], *lags], axis=1).assign(constant=1.0)
    if slack is not None:
        table = table[data["slack"].shift(1) == slack]
    (gdp, spending, news), controls = np.split(table.dropna().to_numpy().T, [3])
    net_news = news - np.linalg.lstsq(controls.T, news, rcond=None)[0] @ controls
    return net_news @ gdp / (net_news @ spending)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", help="the quarterly US series, as a CSV file")
    data = pd.read_csv(parser.parse_args().path, index_col="quarter")
    warnings.simplefilter("ignore", InferenceWarning)  # two wars carry the instrument, as is known
    model = FunctionalLP(["gdp", "spending"], lags=4, state="slack")
    model.fit(data[["gdp", "spending", "slack"]], Z=data["news"])
    pooled = model.multiplier("spending", horizon=16, bands="anderson_rubin")
    results = {None: pooled, 1: pooled.states[1], 0: pooled.states[0]}

    print(
        "| Horizon | slack | Expected | By hand | Ours | First-stage F |\n|---|---|---|---|---|---|"
    )
    agree = True
    for horizon, figures in EXPECTED.items():
        for (slack, result), expected in zip(results.items(), figures, strict=True):
            ours = result.aggregates["gdp"][horizon]
            cells = [f"{value:.7f}" for value in (expected, by_hand(data, horizon, slack), ours)]
            f_statistic = result.first_stage_f[horizon]
            print(f"| {horizon} | {slack} | {' | '.join(cells)} | {f_statistic:.1f} |")
            agree &= len(set(cells)) == 1
    raise SystemExit(0 if agree else "Some multipliers differ from the expected ones.")


if __name__ == "__main__":
    main()
