"""The returns and the model's options that a command reads from its files and flags."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from pymc_msgarch.analysis.trace.fit import read_fit
from pymc_msgarch.cli.arguments import MODEL_FLAGS, READER_FLAGS, given
from pymc_msgarch.cli.messages import in_flags, say
from pymc_msgarch.cli.named_values import read_labels
from pymc_msgarch.cli.provenance import Provenance
from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.inputs.series import cluster_codes
from pymc_msgarch.readers import read_returns

# These say what a return is, so later data must be read with them too.
_INHERITED = ("frequency", "compounding", "gaps")
_PARTITIONS = ("one", "each")


def returns_to_fit(arguments: Namespace) -> tuple[pd.DataFrame, Provenance]:
    reading = given(arguments, READER_FLAGS)
    returns = _read(arguments.files, reading)
    notes = [in_flags(note) for note in returns.attrs["notes"]]
    if arguments.start or arguments.end:
        start, end = (day and day.isoformat() for day in (arguments.start, arguments.end))
        returns = returns.loc[start:end]
        if returns.empty:
            raise ValueError("no returns lie between --start and --end")
        notes.append(f"kept {_span(returns)}")
        say(f"  {notes[-1]}")
    names = [path.resolve().name for path in arguments.files]
    source = ", ".join(names) if len(names) < 4 else f"{len(names)} files"
    inherited = {name: reading[name] for name in _INHERITED if name in reading}
    return returns, Provenance(source, notes, reading=inherited)


def model_options(series: pd.Index, arguments: Namespace) -> dict[str, Any]:
    """The keywords for `panel_model`."""
    options = given(arguments, MODEL_FLAGS)
    options |= {name: None for name in ("order_by", "multiplier") if options.get(name) == "none"}
    if "clusters" in options:
        options["clusters"] = given_clusters(options["clusters"], series)
    return options


def given_clusters(text: str, series: pd.Index) -> Any:
    """The `clusters` that a flag's value stands for, checked."""
    clusters = text if text in _PARTITIONS else read_labels(Path(text), series)
    cluster_codes(clusters, series)
    return clusters


def option_files(arguments: Namespace) -> list[Path]:
    """The files of labels that the flags name."""
    texts = [getattr(arguments, name, None) for name in ("clusters", "comovement_groups")]
    return [Path(text) for text in texts if text and text not in _PARTITIONS]


def _read(files: list[Path], reading: dict[str, Any]) -> pd.DataFrame:
    returns = read_returns(files, quiet=True, **reading)
    say(f"Read {files[0] if len(files) == 1 else f'{len(files)} files'}:")
    for note in returns.attrs["notes"]:
        say(f"  {in_flags(note)}")
    return returns


def _span(returns: pd.DataFrame) -> str:
    return f"{len(returns)} periods, {returns.index[0]:%Y-%m-%d} to {returns.index[-1]:%Y-%m-%d}"


def later_returns(idata: Trace, arguments: Namespace) -> pd.DataFrame:
    """The fit's series after its last date. A fresh download holds the earlier history too."""
    fitted = read_fit(idata, panel=arguments.panel)
    if not isinstance(fitted.time, pd.DatetimeIndex) or fitted.time.tz is not None:
        raise ValueError("the fit's periods are not plain dates, so a file cannot continue them")
    own_series = {"series": [str(name) for name in fitted.series]}
    reading = Provenance.of(idata).reading | own_series | given(arguments, READER_FLAGS)
    returns = _read(arguments.files, reading)
    later = returns[returns.index > fitted.time[-1]]
    if later.empty:
        raise ValueError(f"the files hold no return after the fit's last, {fitted.time[-1]:%F}")
    say(f"  after the fit: {_span(later)}")
    return later
