"""Whether a fit can be trusted, in words, by the thresholds that `sample` warns at."""

from typing import NamedTuple

import pandas as pd

from pymc_msgarch.trace.mixing import LEAST_ESS, MOST_R_HAT

_REMEDY = "Do not rely on the results; fit again with a larger --max-draws, or --draws and --tune."


class Verdict(NamedTuple):
    converged: bool
    headline: str
    reason: str
    settled: bool = False  # whether the forecasts can be used all the same


def judge(diagnostics: pd.DataFrame, n_chains: int) -> Verdict:
    """Sum up the table from `diagnose`. What cannot be checked does not count as converged."""
    if n_chains < 2:
        reason = "One chain cannot be compared with another. Fit again with --chains 4."
        return Verdict(False, "Convergence unknown", reason)
    r_hat, ess = diagnostics["r_hat"], diagnostics["ess_bulk"]
    of_all = f"of {len(diagnostics):,} quantities"
    if diagnostics.empty or r_hat.isna().any():
        reason = f"R-hat is undefined for {r_hat.isna().sum():,} {of_all}: too few distinct draws."
        return Verdict(False, "Convergence unknown", f"{reason} {_REMEDY}")
    if high := (r_hat > MOST_R_HAT).sum():
        reason = f"R-hat is above {MOST_R_HAT} for {high:,} {of_all}, and up to {r_hat.max():.3f}."
        return Verdict(False, "Not converged", f"{reason} {_REMEDY}")
    if low := (ess < LEAST_ESS).sum():
        reason = (
            f"The chains agree, but the effective sample size is below {LEAST_ESS} for {low:,} "
            f"{of_all}, and down to {ess.min():.0f}. Fit again with more --draws."
        )
        return Verdict(False, "Too few effective draws", reason)
    reason = (
        f"Over {len(diagnostics):,} quantities, R-hat is at most {r_hat.max():.3f} (limit "
        f"{MOST_R_HAT}) and the effective sample size at least {ess.min():,.0f} "
        f"(limit {LEAST_ESS})."
    )
    return Verdict(True, "Converged", reason)


def with_settled_forecasts(verdict: Verdict) -> Verdict:
    """For a run that stopped on its forecasts."""
    if verdict.converged:
        return verdict
    reason = "Use the risk figures. For parameters or clusters, fit again without --until."
    return Verdict(False, "The forecasts have settled, and the parameters have not", reason, True)
