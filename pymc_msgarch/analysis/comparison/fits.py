"""Running the fits of a comparison, each with its own seed and checkpoint, and judging them."""

import warnings
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pymc_msgarch.compat.arviz import Trace, get_group
from pymc_msgarch.sampling.checks import checked_names
from pymc_msgarch.sampling.interrupts import CUT_SHORT
from pymc_msgarch.sampling.lengths import can_extend
from pymc_msgarch.sampling.sample import sample
from pymc_msgarch.steps.notices import log
from pymc_msgarch.trace.convergence import VERDICT
from pymc_msgarch.trace.mixing import LEAST_ESS, MOST_R_HAT, label_free_table

# A model with a regime too many may never converge, and must not hold up the comparison.
MAX_DRAWS = 1000
_RESERVED = ("model", "random_seed", "executor", "checkpoint", "progressbar")


class Fits:
    """What the fits of one comparison share."""

    def __init__(
        self,
        sample_kwargs: Mapping[str, Any] | None,
        executor: Any,
        checkpoint: Any,
        progressbar: bool,
        random_seed: Any,
    ) -> None:
        options = dict(sample_kwargs or {})
        if reserved := [name for name in _RESERVED if name in options]:
            raise ValueError(f"sample_kwargs cannot set {', '.join(reserved)}.")
        options |= {"executor": executor, "progressbar": progressbar}
        self._options: dict[str, Any] = {"compute_convergence_checks": False} | options
        self._checkpoint = None if checkpoint is None else Path(checkpoint).expanduser()
        self._seed = (
            None if random_seed is None else np.random.default_rng(random_seed).integers(2**62)
        )
        self.unconverged: list[str] = []

    def run(self, name: str, model: Any) -> tuple[Trace, dict[str, Any]]:
        """A trace, and its diagnostics as columns. The name sets its seed and folder."""
        if self._options["progressbar"]:
            log.info(f"Fitting {name}.")
        seed = None if self._seed is None else int(self._seed) ^ zlib.crc32(name.encode())
        folder = self._checkpoint and self._checkpoint / name.replace("=", "_")
        options = dict(self._options)
        limited = any(options.get(name) for name in ("draws", "max_draws", "max_time"))
        if not limited and can_extend(model, options, []):
            options["max_draws"] = MAX_DRAWS
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            idata = sample(model=model, random_seed=seed, checkpoint=folder, **options)
        for note in caught:
            if str(note.message).startswith(CUT_SHORT):
                raise KeyboardInterrupt(f"In the fit of {name}. {note.message}")
            warnings.warn(f"In the fit of {name}: {note.message}", note.category, stacklevel=3)
        table = label_free_table(idata, checked_names(model))
        r_hat, ess = table["r_hat"].max(), table["ess_bulk"].min()
        converged = bool(r_hat <= MOST_R_HAT and ess >= LEAST_ESS)
        self.unconverged += [] if converged else [name]
        idata["posterior"].attrs[VERDICT] = ""  # `warn` speaks for all the fits
        draws = get_group(idata, "posterior").sizes["draw"]
        return idata, {"r_hat": r_hat, "ess_bulk": ess, "draws": draws, "converged": converged}

    def warn(self) -> None:
        """Name the fits that have not converged."""
        if self.unconverged:
            warnings.warn(
                f"These fits have not converged (R-hat above {MOST_R_HAT}, or bulk ESS below "
                f"{LEAST_ESS}), so their rows are unreliable: {', '.join(self.unconverged)}.",
                stacklevel=3,
            )
