"""The real panel that ships with the package."""

from importlib.resources import files

import numpy as np
import pandas as pd

from pymc_msgarch.inputs.units import with_unit


def load_currencies() -> pd.DataFrame:
    """Weekly returns of the euro against 13 floating currencies, 2008 to 2024.

    A return is ``100 * log(rate[t] / rate[t-1])``, where a rate is the week's last euro reference
    rate, in units of the currency a euro. So it is positive when the euro gains. Pegged and managed
    currencies are left out, since their regimes would be those of their policy.

    Source of the rates: European Central Bank. The weekly sampling and the returns are this
    package's.

    Returns
    -------
    DataFrame
        886 Fridays by 13 currency codes, with no missing value.
    """
    with (files("pymc_msgarch.data") / "currencies.csv").open("rb") as file:
        rates = pd.read_csv(file, comment="#", index_col="date", parse_dates=True)
    return with_unit(100 * rates.asfreq("W-FRI").apply(np.log).diff().iloc[1:], "percent")
