"""The public check of a fit's chains."""

from collections.abc import Iterable

import pandas as pd

from pymc_msgarch.compat.arviz import Trace, get_group
from pymc_msgarch.trace.fit import read_fit
from pymc_msgarch.trace.forecast_errors import JUDGED_DRAWS, forecast_errors
from pymc_msgarch.trace.mixing import all_quantities, named_table


def diagnose(
    idata: Trace,
    *,
    var_names: Iterable[str] | None = None,
    forecasts: bool = False,
    panel: str | None = None,
) -> pd.DataFrame:
    """R-hat and effective sample sizes of the label-free quantities of a fit.

    These are each series' terms and transition probabilities, the cluster counts, and any random
    hyperparameters or variables of your own. Allocations, sticks and atoms are left out, since
    chains number the same clusters differently; any other mixture gets a row for its count. Under
    `order_by=None` the regimes of each draw are first sorted by their panel's mean `gamma`. After
    `with_comovement` there are rows for the number of groups and the loadings too.

    Parameters
    ----------
    idata
        From `sample` or `pm.sample`.
    var_names : list of str, optional
        Check these variables instead.
    forecasts : bool
        Judge what the fit says about the next period instead. That often settles long before the
        parameters do.
    panel : str, optional
        With `forecasts`, the panel's name if the trace holds several.

    Returns
    -------
    pandas.DataFrame
        `r_hat` (rank-normalised and split), `ess_bulk` and `ess_tail`, with a row for each entry,
        such as ``beta[AAPL, 0]``. A count that never changes has an R-hat of one. With a single
        chain R-hat is NaN.

        With `forecasts` there is a row for each series: its next 1% `value_at_risk`, the
        probabilities `regime_0` and so on of its present regime, and their Monte Carlo standard
        errors, named with `_se`. These come from at most 400 draws.
    """
    posterior = get_group(idata, "posterior")
    if not posterior.data_vars:
        raise ValueError("The trace has no posterior draws.")
    if forecasts:
        if var_names is not None:
            raise ValueError("var_names would have no effect with forecasts=True.")
        return forecast_errors(read_fit(idata, panel=panel, max_draws=JUDGED_DRAWS, warn=False))
    if panel is not None:
        raise ValueError("panel applies only with forecasts=True.")
    if var_names is None:
        return all_quantities(idata)
    names = [var_names] if isinstance(var_names, str) else list(var_names)
    if missing := [name for name in names if name not in posterior.data_vars]:
        raise ValueError(f"The posterior has no {missing}.")
    return named_table(idata, names)
