"""What chains that sit apart disagree on, in the user's terms."""

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.inputs.scales import unlike_scales
from pymc_msgarch.inputs.series import in_prose
from pymc_msgarch.kernels.state import TERMS
from pymc_msgarch.trace.fit import Fit, read_fit
from pymc_msgarch.trace.forecast_errors import JUDGED_DRAWS, future_input, next_period
from pymc_msgarch.trace.mixing import named_table
from pymc_msgarch.trace.troubles import find_troubles

# One chain of four that never meets the others gives an R-hat of about 1.5.
APART = 1.3
_MOST_NAMED = 6


def term_r_hats(idata: Trace, fit: Fit) -> xr.DataArray:
    """Over (term, series, regime)."""
    shape = (len(fit.series), len(fit.regimes))
    found = {
        term: named_table(idata, [fit.prefix + term])["r_hat"].to_numpy().reshape(shape)
        for term in TERMS
        if term in fit and fit.posterior.get(term, xr.DataArray()).dims[2:] == ("series", "regime")
    }
    values = fit.label(np.reshape([*found.values()], (-1, *shape)), "term", "series", "regime")
    return values.assign_coords(term=[*found])


def chain_forecasts(fit: Fit) -> pd.DataFrame | None:
    """Series by chain, the next value at risk over that of all chains; None if it is not known."""
    if future_input(fit):
        return None
    losses = pd.DataFrame(next_period(fit)[:, 0].mean(axis=-1), fit.series, fit.chains)
    losses = losses[~find_troubles(fit.frame).have_ended(fit.series)]
    return losses.div(losses.mean(axis=1), axis=0)


def explain(idata: Trace, panel: str) -> str:
    """The cause, its effect on the forecasts, and a remedy; "" if this panel's terms agree."""
    fit = read_fit(idata, panel=panel, max_draws=JUDGED_DRAWS, warn=False)
    apart = (term_r_hats(idata, fit) > APART).any("term").to_pandas()
    names = [str(name) for name in apart.index[apart.any(axis=1)]]
    if not names:
        return ""
    shares = apart.mean()[::-1]
    if shares.max() > 0.5 and len(shares) > 1:
        cause = f"what regime {shares.idxmax()} is for"
        remedy = f"The data may not need it, so try n_regimes={len(shares) - 1}"
    else:
        cause = in_prose(names, _MOST_NAMED, "more series")
        remedy = "Look at those data, or fix the groups with clusters="
    if "scale" in fit and (fit.draws("scale") == 1).all() and unlike_scales(fit.frame):
        remedy = "The series differ much in scale, so try scale=True"
    effect = ""
    if (ratios := chain_forecasts(fit)) is not None:
        gaps = ratios.max(axis=1) - ratios.min(axis=1)
        effect = (
            f" Their next values at risk differ by {gaps.median():.1%} for the typical series, and "
            f"by {gaps.max():.1%} for {gaps.idxmax()}."
        )
    return f"They disagree on {cause}{f' in {panel}' * bool(panel)}.{effect} {remedy}."
