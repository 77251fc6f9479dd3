"""Access to the data that ship with the package."""

from importlib import resources
from typing import Any

import pandas as pd


def read_shipped(name: str, **options: Any) -> pd.DataFrame:
    """Return the CSV file `name` of the package's data folder; `options` go to `read_csv`."""
    path = resources.files(__package__) / "data" / name
    with path.open("rb") as file:
        return pd.read_csv(file, **options)
