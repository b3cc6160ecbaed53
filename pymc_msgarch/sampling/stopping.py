"""When a run without a given number of draws has gone on long enough.

The chains are examined at numbers of draws that depend only on the draws before, so one seed gives
one trace however the work is shared out or interrupted.
"""

import math
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from pymc_msgarch.compat.arviz import Trace, get_group
from pymc_msgarch.compat.roles import ROLES_DIM
from pymc_msgarch.inputs.arguments import check_counts, check_number
from pymc_msgarch.sampling.checks import checked_names
from pymc_msgarch.trace.disagreement import APART, explain
from pymc_msgarch.trace.fit import panel_names, read_fit
from pymc_msgarch.trace.forecast_errors import forecast_errors, future_input, largest_errors
from pymc_msgarch.trace.mixing import label_free_table

TARGET_R_HAT, TARGET_ESS = 1.02, 400
MAX_DRAWS = 10_000
_DRAWS_UNDER_A_TIME_CAP = 1_000_000
_FIRST_LOOK, _ROUNDING = 250, 50  # draws a chain
_MARGIN, _LEAST_GROWTH, _MOST_GROWTH = 1.05, 1.15, 2.0
_MOST_NAMED = 8
FORECAST_ERROR, _FIRST_LOOK_AT_FORECASTS = 0.01, 100
# Filtering is dear, so a look takes only so many draws that thinning leaves room for the target.
_DRAWS_TIMES_VARIANCE = 0.16
_PROBABILITY_ERROR = 2.0  # times the relative error asked of the value at risk
# Chains still apart after so many draws have about ten effective ones, and would miss the cap.
_LEAST_HOPELESS = 1000


@dataclass
class StoppingRule:
    """The caps of a run, and the latest diagnostics of its label-free quantities."""

    names: list[str]
    max_draws: int
    max_seconds: float
    capped: bool = False  # by the user, who then gets no early stop
    forecast_error: float | None = None  # the target, if only the forecasts must settle
    table: pd.DataFrame | None = None
    forecast_excess: float = math.inf  # the largest ratio of a forecast's error to its target
    hopeless: bool = False

    @classmethod
    def of(
        cls, model: Any, max_draws: int | None, max_time: Any, forecast_error: float | None = None
    ) -> "StoppingRule":
        """The rule for the arguments of `sample`."""
        seconds = max_time.total_seconds() if isinstance(max_time, timedelta) else max_time
        if seconds is not None:
            check_number("max_time", seconds, above=0)
        capped = max_draws is not None or seconds is not None
        if max_draws is None:
            max_draws = MAX_DRAWS if seconds is None else _DRAWS_UNDER_A_TIME_CAP
        check_counts(max_draws=max_draws)
        if forecast_error is not None:
            check_number("forecast_error", forecast_error, above=0)
            _check_can_forecast(model)
        return cls(checked_names(model), max_draws, seconds or math.inf, capped, forecast_error)

    @property
    def first_look(self) -> int:
        """The draws a chain at which the chains are first examined."""
        return min(_FIRST_LOOK_AT_FORECASTS if self.forecast_error else _FIRST_LOOK, self.max_draws)

    @property
    def met(self) -> bool:
        """Whether the latest look met the targets."""
        return self.forecast_excess <= 1 if self.forecast_error else self.at_fault.empty

    @property
    def at_fault(self) -> pd.DataFrame:
        """The rows that miss a target, the worst first. Too few draws to tell miss it too."""
        assert self.table is not None
        missed = (self.table["r_hat"] > TARGET_R_HAT) | ~(self.table["ess_bulk"] >= TARGET_ESS)
        return self.table[missed].sort_values("ess_bulk")

    def look(self, idata: Trace) -> None:
        """Examine the draws so far."""
        table = label_free_table(idata, self.names)
        # A quantity that is itself NaN says nothing, and would never pass.
        self.table = table if table["ess_bulk"].isna().all() else table.dropna(subset="ess_bulk")
        if self.forecast_error:
            most = math.ceil(_DRAWS_TIMES_VARIANCE / self.forecast_error**2)
            fits = (
                read_fit(idata, panel=n, max_draws=most, warn=False) for n in panel_names(idata)
            )
            errors = np.max([largest_errors(forecast_errors(fit)) for fit in fits], axis=0)
            self.forecast_excess = (errors / [1, _PROBABILITY_ERROR]).max() / self.forecast_error
        draws, apart = get_group(idata, "posterior").sizes["draw"], table["r_hat"] > APART
        self.hopeless = False
        if (
            not (self.capped or self.met)
            and _LEAST_HOPELESS <= draws < self.max_draws
            and apart.any()
        ):
            later = label_free_table(idata.isel(draw=slice(draws // 2, None)), self.names)
            self.hopeless = bool((apart & (later["r_hat"] > APART)).any())

    def needed(self, draws: int) -> int:
        """How many draws a chain the targets seem to take, judging from a look at `draws`."""
        worst = self.at_fault
        # R-hat squared, less one, falls as one over the draws.
        excess = (worst["r_hat"] ** 2 - 1) / (TARGET_R_HAT**2 - 1)
        growth = _MARGIN * pd.concat([excess, TARGET_ESS / worst["ess_bulk"]]).max()
        growth = _MARGIN * self.forecast_excess**2 if self.forecast_error else growth
        wanted = draws * (max(growth, _LEAST_GROWTH) if growth < math.inf else _MOST_GROWTH)
        return min(_ROUNDING * math.ceil(wanted / _ROUNDING), self.max_draws)

    def next_look(self, draws: int) -> int:
        """When to look again. Estimates from short chains are rough, so the growth is bounded."""
        return min(self.needed(draws), int(_MOST_GROWTH * draws))

    def status(self) -> str:
        """The worst R-hat and effective sample size, for the progress bar."""
        if self.table is None or self.table.empty:
            return "R-hat -, ESS -"
        if self.forecast_error:
            return f"forecasts' error {self.forecast_excess:.1f} times the target"
        return f"R-hat {self.table['r_hat'].max():.3f}, ESS {self.table['ess_bulk'].min():.0f}"

    def failure(self, idata: Trace) -> str:
        """The warning for a run whose parameters or forecasts missed their targets, or ""."""
        if self.table is None or (self.met and self.at_fault.empty):
            return ""
        posterior = get_group(idata, "posterior")
        draws, names = posterior.sizes["draw"], _culprits(posterior, self.at_fault.index)
        more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
        named = f"{', '.join(names[:_MOST_NAMED])}{more}"
        if self.met:
            return (
                f"The forecasts have settled in {draws:,} draws a chain, and the parameters have "
                "not. Use this fit for forecasts, but not for its parameters or clusters."
            )
        if self.hopeless:
            cause = " ".join(filter(None, (explain(idata, name) for name in panel_names(idata))))
            return (
                f"The chains have not converged, and more draws are not helping, so the run "
                f"stopped at {draws:,} each. {cause or f'At fault, the worst first: {named}.'} To "
                "go on regardless, give max_draws."
                + " plots.disagreement shows the chains."
                * bool(cause)
            )
        cap = (
            f"max_draws={draws:,}" if draws >= self.max_draws else f"max_time={self.max_seconds:g}"
        )
        if self.forecast_error:
            return (
                f"The forecasts have not settled in {draws:,} draws a chain, which {cap} allows: "
                f"{self.status()}. Raise the cap."
            )
        return (
            f"The chains have not converged in {draws:,} draws each, which {cap} allows: "
            f"{self.status()}, against targets of {TARGET_R_HAT} and {TARGET_ESS}. "
            f"At fault, the worst first: {named}. Raise the cap, or look at these series' "
            "data; pymc_msgarch.diagnose gives the whole table."
        )


def _check_can_forecast(model: Any) -> None:
    prefixes = [
        n.removesuffix(ROLES_DIM) for n in model.coords if n.rpartition("::")[2] == ROLES_DIM
    ]
    if not prefixes:
        raise ValueError("until='forecasts' needs a model from panel_model.")
    for prefix in prefixes:
        if needed := future_input(model.coords[prefix + ROLES_DIM]):
            raise ValueError(f"until='forecasts' cannot forecast a model with {needed}.")


def _culprits(posterior: Any, labels: pd.Index) -> list[str]:
    """For each row of `diagnose` its series, or else its own label; without repeats."""
    owners = {}
    for name, values in posterior.data_vars.items():
        if values.ndim > 2 and str(values.dims[2]).rpartition("::")[2] == "series":
            owners[f"{name}["] = sorted(map(str, values.get_index(values.dims[2])), key=len)[::-1]

    def owner(label: str) -> str:
        for start, series in owners.items():
            for name in series if label.startswith(start) else ():
                if label.startswith((f"{start}{name}, ", f"{start}{name}]")):
                    return name
        return label

    return list(dict.fromkeys(map(owner, labels)))
