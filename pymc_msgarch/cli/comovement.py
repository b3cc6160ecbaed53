"""Adding co-movement to a new or a saved fit, when the flags ask for it."""

import warnings
from argparse import Namespace
from typing import Any

import pandas as pd

from pymc_msgarch.cli.arguments import CHAIN_FLAGS, given
from pymc_msgarch.cli.inputs import given_clusters
from pymc_msgarch.cli.messages import noting_warnings, say
from pymc_msgarch.cli.provenance import Provenance
from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.sampling.interrupts import CUT_SHORT
from pymc_msgarch.trace.copula import copula_group
from pymc_msgarch.trace.fit import read_fit


def wants_comovement(series: pd.Index, arguments: Namespace) -> bool:
    """Whether a new fit gets it. One with too many series is refused."""
    from pymc_msgarch.analysis.comovement.fitting import MOST_SERIES

    if arguments.comovement is False:
        if arguments.comovement_groups:
            raise ValueError("--comovement-groups has no effect with --no-comovement")
        return False
    if arguments.comovement_groups:
        given_clusters(arguments.comovement_groups, series)
    if len(series) > MOST_SERIES:
        raise ValueError(
            f"co-movement takes at most {MOST_SERIES:,} series, not {len(series):,}; "
            "give --no-comovement, or choose some with --series"
        )
    return len(series) > 1 or bool(arguments.comovement or arguments.weights or arguments.holdings)


def add_to_new_fit(idata: Trace, arguments: Namespace) -> Trace:
    # The run's own lengths, so that "more --draws and --tune" cures these chains too.
    options = given(arguments, CHAIN_FLAGS)
    if arguments.comovement_groups:
        options["clusters"] = given_clusters(arguments.comovement_groups, read_fit(idata).series)
    return _add(idata, None, arguments, options)


def add_to_saved_fit(idata: Trace, needed: bool, arguments: Namespace) -> Trace:
    """The fit as it is, unless it lacks co-movement and the command needs it."""
    fit = read_fit(idata, panel=arguments.panel)
    if not (arguments.comovement or needed) or copula_group(idata, fit) is not None:
        return idata
    if not arguments.comovement and len(fit.series) > 1:
        raise ValueError(
            "--weights, --holdings or --given needs to know how the series move together, and "
            "this fit does not hold that; repeat the command with --comovement"
        )
    from pymc_msgarch.analysis.comovement.fitting import GROUP_DRAWS

    lengths = {"chains": len(fit.chains), "draws": min(len(fit.chain_draws), GROUP_DRAWS)}
    return _add(idata, arguments.panel, arguments, lengths | given(arguments, CHAIN_FLAGS))


def _add(idata: Trace, panel: str | None, arguments: Namespace, sampling: dict[str, Any]) -> Trace:
    from pymc_msgarch.analysis.comovement.fitting import with_comovement

    say("Estimating how the series move together...")
    provenance = Provenance.of(idata)
    try:
        with noting_warnings(provenance.warnings):
            warnings.filterwarnings("error", CUT_SHORT)  # or it would go on from a few draws
            joint = with_comovement(
                idata,
                panel=panel,
                random_seed=arguments.random_seed,
                progressbar=not arguments.no_progress,
                **sampling,
            )
    except (KeyboardInterrupt, UserWarning) as stop:
        if isinstance(stop, UserWarning) and not str(stop).startswith(CUT_SHORT):
            raise
        # The sampler's own words would seem to be about the fit's draws.
        raise KeyboardInterrupt("co-movement was not added") from None
    provenance.record(joint)
    return joint
