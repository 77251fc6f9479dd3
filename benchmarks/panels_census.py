"""The return to schooling in the 1980 census extract of Angrist & Krueger (1991).

The file is a CSV of the 329,509 men in `ak80` of the R package ManyIV, with the columns lwage,
education, qob, yob and sob. Its licence keeps it out of this project.
"""

import argparse
import warnings

import pandas as pd
from _tools import best_time, peak_memory, show, target

from funcivlearn import RegularizedTSLS

#: Instruments, effects, and the estimates and robust errors of 2SLS and UJIVE. The first row is
#: in ManyIV's vignette; the others come from a separate sparse implementation.
DESIGNS = {
    30: ([["qob", "yob"]], ["yob"], (0.08912, 0.01621), (0.09375, 0.02043)),
    180: ([["qob", "yob"], ["qob", "sob"]], ["yob", "sob"], (0.0928, None), (0.1096, 0.0160)),
    1530: ([["qob", "yob", "sob"]], [("yob", "sob")], (None, None), (0.1047, 0.0397)),
}
FITS = {
    "2SLS": {"regularizer": None},
    "UJIVE": {"alpha": 1e-8, "jackknife": "unweighted"},
    "UJIVE, weighted": {"alpha": 1e-8},
    "default": {},
}


def fit(men, count, settings):
    cells, absorb = DESIGNS[count][:2]
    Z = pd.DataFrame(
        {"×".join(cell): men.groupby(cell).ngroup() for cell in cells}, dtype="category"
    )
    X = men[["education", "yob", "sob"] if count > 30 else ["education", "yob"]]
    return RegularizedTSLS("education", absorb=absorb, **settings).fit(X, men["lwage"], Z)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path")
    men, rows = pd.read_csv(parser.parse_args().path), {}
    warnings.simplefilter("ignore")  # 2SLS is biased here
    for count, (_, _, *references) in DESIGNS.items():
        for (name, settings), reference in zip(FITS.items(), [*references, (), ()], strict=True):
            model = fit(men, count, settings)
            row = model.coefficients().iloc[0, :2].to_dict()
            row |= model.first_stage().iloc[0][["effective_f", "conventional_f"]].to_dict()
            rows[count, name] = row | dict(zip(["reference", "its error"], reference, strict=False))
        print(count, model.anderson_rubin(), flush=True)
    table = pd.DataFrame.from_dict(rows, orient="index").astype(float)
    show("The return to a year of schooling", table, 5)
    gaps = (table[["estimate", "std_error"]] - table[["reference", "its error"]].to_numpy()).abs()
    for count in DESIGNS:
        gap = gaps.loc[count].max().max()
        target(f"{count} instruments: the reference to four decimals ({gap:.0e} off)", gap < 5e-5)

    def largest():
        return fit(men, 1530, {}).coefficients()

    seconds, memory = best_time(largest, 3), peak_memory(largest) / 1e9
    cost = f"{seconds:.1f} s, {memory:.2f} GB"
    target(f"1,530 instruments in under 10 s and 1 GB: {cost}", seconds < 10 and memory < 1)
