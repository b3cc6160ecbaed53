"""When a run without a given number of draws has gone on long enough.

The chains are examined at numbers of draws that depend only on the draws before, so one seed gives
one trace however the work is shared out or interrupted.
"""

import math
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import pandas as pd

from pymc_msgarch.compat.arviz import Trace, get_group
from pymc_msgarch.inputs.arguments import check_counts, check_number
from pymc_msgarch.sampling.checks import checked_names
from pymc_msgarch.sampling.diagnose import label_free_table

TARGET_R_HAT, TARGET_ESS = 1.02, 400
MAX_DRAWS = 10_000
_DRAWS_UNDER_A_TIME_CAP = 1_000_000
_FIRST_LOOK, _ROUNDING = 250, 50  # draws a chain
_MARGIN, _LEAST_GROWTH, _MOST_GROWTH = 1.05, 1.15, 2.0
_MOST_NAMED = 8


@dataclass
class StoppingRule:
    """The caps of a run, and the latest diagnostics of its label-free quantities."""

    names: list[str]
    max_draws: int
    max_seconds: float
    table: pd.DataFrame | None = None

    @classmethod
    def of(cls, model: Any, max_draws: int | None, max_time: Any) -> "StoppingRule":
        """The rule for the arguments of `sample`."""
        seconds = max_time.total_seconds() if isinstance(max_time, timedelta) else max_time
        if seconds is not None:
            check_number("max_time", seconds, above=0)
        if max_draws is None:
            max_draws = MAX_DRAWS if seconds is None else _DRAWS_UNDER_A_TIME_CAP
        check_counts(max_draws=max_draws)
        return cls(checked_names(model), max_draws, seconds or math.inf)

    @property
    def first_look(self) -> int:
        """The draws a chain at which the chains are first examined."""
        return min(_FIRST_LOOK, self.max_draws)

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

    def needed(self, draws: int) -> int:
        """How many draws a chain the targets seem to take, judging from a look at `draws`."""
        worst = self.at_fault
        # R-hat squared, less one, falls as one over the draws.
        excess = (worst["r_hat"] ** 2 - 1) / (TARGET_R_HAT**2 - 1)
        growth = _MARGIN * pd.concat([excess, TARGET_ESS / worst["ess_bulk"]]).max()
        wanted = draws * (max(growth, _LEAST_GROWTH) if growth < math.inf else _MOST_GROWTH)
        return min(_ROUNDING * math.ceil(wanted / _ROUNDING), self.max_draws)

    def next_look(self, draws: int) -> int:
        """When to look again. Estimates from short chains are rough, so the growth is bounded."""
        return min(self.needed(draws), int(_MOST_GROWTH * draws))

    def status(self) -> str:
        """The worst R-hat and effective sample size, for the progress bar."""
        if self.table is None or self.table.empty:
            return "R-hat -, ESS -"
        return f"R-hat {self.table['r_hat'].max():.3f}, ESS {self.table['ess_bulk'].min():.0f}"

    def failure(self, idata: Trace) -> str:
        """The warning for a run that ended at a cap, or "" if it met the targets."""
        if self.table is None or (worst := self.at_fault).empty:
            return ""
        posterior = get_group(idata, "posterior")
        draws, names = posterior.sizes["draw"], _culprits(posterior, worst.index)
        cap = (
            f"max_draws={draws:,}" if draws >= self.max_draws else f"max_time={self.max_seconds:g}"
        )
        more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
        return (
            f"The chains have not converged in {draws:,} draws each, which {cap} allows: "
            f"{self.status()}, against targets of {TARGET_R_HAT} and {TARGET_ESS}. "
            "At fault, the worst first: "
            f"{', '.join(names[:_MOST_NAMED])}{more}. Raise the cap, or look at these series' "
            "data; pymc_msgarch.diagnose gives the whole table."
        )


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
