"""A short real panel with lasting regimes."""

from importlib.resources import files

import numpy as np
import pandas as pd


def load_employment() -> pd.DataFrame:
    """Monthly growth of US employment in 15 sectors, February 2006 to December 2015.

    Growth is ``100 * log(employees[t] / employees[t-1])``, seasonally adjusted. The sectors do not
    overlap, and together make up all employment outside farming.

    Source: US Bureau of Labor Statistics, Current Employment Statistics, as published in November
    2018 and carried by the package `vega_datasets` 0.9. The data are in the public domain.

    Returns
    -------
    DataFrame
        119 months, each dated by its first day, by 15 sectors, with no missing value.
    """
    with (files("pymc_msgarch.data") / "employment.csv").open("rb") as file:
        employees = pd.read_csv(file, comment="#", index_col="month", parse_dates=True)
    return 100 * employees.asfreq("MS").apply(np.log).diff().iloc[1:]
