"""What `msgarch demo` fits: the shipped rates, as one would to forecast a portfolio's risk."""

from argparse import Namespace

import pandas as pd

from pymc_msgarch.cli.provenance import Provenance
from pymc_msgarch.data.currencies import load_currencies

# All the history that there is, less two years on which to check the forecasts.
_LAST_FITTED, _FIRST_HELD_OUT = "2022", "2023"


def demo_inputs(arguments: Namespace) -> tuple[pd.DataFrame, pd.DataFrame, Provenance]:
    """The returns to fit, those held out, and their notes. Fills in the demo's own defaults."""
    if arguments.weights is None and not arguments.holdings and arguments.comovement is not False:
        arguments.weights = "equal"
    # The preset has one regime, so flags about regimes ask for the paper's model.
    about_regimes = (arguments.n_regimes, arguments.order_by, arguments.min_stay, arguments.sampler)
    if all(value is None for value in about_regimes) and not arguments.coupled:
        arguments.preset = "risk"
    notes = [
        "weekly percent log returns of the euro against each currency, positive if the euro gains",
        "source of the reference rates: European Central Bank",
    ]
    returns = load_currencies()
    fitted, held_out = returns.loc[:_LAST_FITTED], returns.loc[_FIRST_HELD_OUT:]
    return fitted, held_out, Provenance("Euro exchange rates", notes)
