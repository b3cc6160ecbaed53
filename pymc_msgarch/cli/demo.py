"""What `msgarch demo` fits: sectors' employment for its regimes, or currencies for their risk."""

from argparse import Namespace

import pandas as pd

from pymc_msgarch.cli.checks import check_growth
from pymc_msgarch.cli.provenance import Provenance
from pymc_msgarch.data.currencies import load_currencies
from pymc_msgarch.data.employment import load_employment

# All the history that there is, less two years on which to check the forecasts.
_LAST_FITTED, _FIRST_HELD_OUT = "2022", "2023"


def demo_inputs(arguments: Namespace) -> tuple[pd.DataFrame, pd.DataFrame | None, Provenance]:
    """The series to fit, any rows held out, and their notes. Fills in the demo's own defaults."""
    return _employment(arguments) if arguments.data == "employment" else _currencies(arguments)


def _employment(arguments: Namespace) -> tuple[pd.DataFrame, None, Provenance]:
    check_growth(arguments)
    if arguments.n_regimes == 1 or arguments.order_by not in (None, "mean"):
        raise ValueError(
            "the employment demo tells good times from bad by their mean growth, so it needs "
            "at least two regimes and --order-by mean"
        )
    if arguments.comovement is None and not arguments.comovement_groups:
        arguments.comovement = False
    notes = [
        "monthly growth of the number of employees, in percent, seasonally adjusted",
        "source: US Bureau of Labor Statistics, Current Employment Statistics",
    ]
    growth = load_employment().rename(columns=_readable)
    return growth, None, Provenance("US employment by sector", notes, growth=True)


def _readable(sector: str) -> str:
    """A name that fits on an axis, and whose "and" cannot be taken for that of a list."""
    return sector.replace("business_services", "business").replace("_and_", " & ").replace("_", " ")


def _currencies(arguments: Namespace) -> tuple[pd.DataFrame, pd.DataFrame, Provenance]:
    if arguments.scale is None:
        arguments.scale = True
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
