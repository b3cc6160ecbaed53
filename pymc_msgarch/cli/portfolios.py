"""The portfolios that `--weights` and `--compound` ask for."""

from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pymc_msgarch.analysis.forecasting.portfolios import holdable
from pymc_msgarch.analysis.trace.troubles import find_troubles
from pymc_msgarch.cli.messages import say
from pymc_msgarch.cli.named_values import read_weights
from pymc_msgarch.cli.provenance import Provenance

_EQUAL = "equal"


@dataclass(frozen=True)
class Portfolios:
    weights: pd.DataFrame  # series by portfolio
    compound: str | None


def weights_files(arguments: Namespace) -> list[Path]:
    """The file that `--weights` names, if any."""
    return [] if arguments.weights in (None, _EQUAL) else [Path(arguments.weights).expanduser()]


def chosen_portfolios(
    returns: pd.DataFrame, provenance: Provenance, arguments: Namespace, n_fitted: int | None = None
) -> Portfolios | None:
    """A holding that has ended is refused here, before any long work. See `find_troubles`."""
    if arguments.weights is None:
        if arguments.compound:
            raise ValueError("--compound applies only with --weights")
        return None
    if arguments.comovement is False:
        raise ValueError("--weights needs co-movement, so leave out --no-comovement")
    series, troubles = returns.columns, find_troubles(returns, n_fitted)
    if files := weights_files(arguments):
        weights = read_weights(files[0], series)
        holdable(weights, series, troubles)
    else:
        weights = pd.DataFrame({_EQUAL: holdable(_EQUAL, series, troubles).values}, series)
    for name, held in weights.items():
        say(f"Portfolio {name!r}: {(held != 0).sum()} series, weights adding up to {held.sum():g}")
    return Portfolios(weights, arguments.compound and _unit(arguments.compound, provenance))


def _unit(stated: str, provenance: Provenance) -> str:
    if provenance.reading.get("compounding") in ("percent", "fraction"):
        raise ValueError("--compound is for log returns, and these were read as simple ones")
    if provenance.in_log_percent:
        if stated == "decimal":
            raise ValueError("these log returns are in percent, so give --compound alone")
        return "percent"
    if stated == "auto":
        raise ValueError(
            "the unit of these returns is unknown; if they are log returns, give "
            "--compound percent or --compound decimal"
        )
    return stated
