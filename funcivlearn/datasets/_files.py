"""Access to the data that ship with the package."""

from importlib import resources
from typing import Any

import pandas as pd


def read_shipped(name: str, **options: Any) -> pd.DataFrame:
    """Read a CSV file from the package's data folder."""
    with (resources.files(__package__) / "data" / name).open("rb") as file:
        return pd.read_csv(file, **options)
