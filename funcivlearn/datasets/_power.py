"""Germany's electricity market in 2018."""

import pandas as pd

from ._files import read_shipped


def load_german_power() -> pd.DataFrame:
    """Hourly prices and generation in Germany, 2018: 365 days of 24 hours.

    ======  ==================================================================
    date    the day, in local clock time
    hour    0 to 23, the start of the hour
    price   day-ahead wholesale price, EUR/MWh; it can be negative
    fossil  lignite, hard coal and gas generation, mean MW
    wind    onshore and offshore wind generation, mean MW
    solar   photovoltaic generation, mean MW
    ======  ==================================================================

    The price is that of the zone Germany/Austria/Luxembourg until 30 September, and of
    Germany/Luxembourg after the zone split. On 25 March the clocks skipped hour 2, which is
    filled with the mean of hours 1 and 3. On 28 October hour 2 came twice, and the two are
    averaged. The sources have no other gap.

    Prices: Bundesnetzagentur | SMARD.de, CC BY 4.0. Generation: ENTSO-E Transparency Platform,
    under its own terms of use and not this project's licence; quarter hours are averaged.

    Returns
    -------
    pandas.DataFrame of shape (8760, 6)

    Examples
    --------
    >>> days = load_german_power().pivot(index="date", columns="hour")
    >>> days["price"].shape
    (365, 24)
    """
    return read_shipped("german_power_2018.csv", parse_dates=["date"])
