"""Print each dependency that has a lower bound in pyproject.toml, pinned to that bound."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for group in (project["dependencies"], *project["optional-dependencies"].values()):
    for requirement in group:
        if ">=" in requirement:
            print(requirement.replace(">=", "=="))
print("pyarrow<21")  # for Dask; newer releases need NumPy 2 without declaring it
