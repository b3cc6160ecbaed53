"""The returns and the model's options that a command reads from its files and flags."""

import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymc_msgarch.cli.arguments import MODEL_FLAGS, READER_FLAGS, given
from pymc_msgarch.cli.messages import in_flags, say
from pymc_msgarch.cli.named_values import read_labels
from pymc_msgarch.cli.portfolios import prices_of
from pymc_msgarch.cli.provenance import Provenance
from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.inputs.series import cluster_codes
from pymc_msgarch.readers import read_returns
from pymc_msgarch.trace.fit import read_fit

# These say what a return is, so later data must be read with them too.
_INHERITED = ("frequency", "compounding", "gaps")
_PARTITIONS = ("one", "each")


def returns_to_fit(arguments: Namespace) -> tuple[pd.DataFrame, Provenance]:
    reading = given(arguments, READER_FLAGS)
    returns = _read(arguments.files, reading)
    notes = [in_flags(note) for note in returns.attrs["notes"]]
    prices = prices_of(returns)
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
    last = prices.loc[returns.index[-1]].dropna().to_dict()
    return returns, Provenance(source, notes, reading=inherited, prices=last)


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


def later_returns(idata: Trace, arguments: Namespace) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The fit's series after its last date, if any; and their prices from that date on.

    A fresh download holds the earlier history too.
    """
    fitted, provenance = read_fit(idata, panel=arguments.panel), Provenance.of(idata)
    later, prices = fitted.frame.iloc[:0].rename(columns=str), pd.DataFrame([provenance.prices])
    if not arguments.files:
        if given(arguments, READER_FLAGS):
            raise ValueError("flags for reading files were given, but no FILE")
        return later, prices
    if not isinstance(fitted.time, pd.DatetimeIndex) or fitted.time.tz is not None:
        raise ValueError("the fit's periods are not plain dates, so a file cannot continue them")
    own_series = {"series": [str(name) for name in fitted.series]}
    returns = _read(
        arguments.files, provenance.reading | own_series | given(arguments, READER_FLAGS)
    )
    later, known = returns[returns.index > fitted.time[-1]], prices_of(returns)
    say(f"  after the fit: {_span(later) if len(later) else 'no new row'}")
    if len(later):
        known = known.loc[later.index]
        return later, pd.concat([known[:1] * np.exp(-later[:1].fillna(0.0) / 100), known])
    if returns.index[-1] == fitted.time[-1] and not provenance.prices:
        return later, known[-1:]
    return later, prices


def scenario(arguments: Namespace) -> Any:
    """What `--given` stands for."""
    if not (texts := arguments.given):
        return None
    if len(texts) == 1 and ("=" not in texts[0] or Path(texts[0]).is_file()):
        table = _read([Path(texts[0])], {"kind": "returns"})
        if coded := [note for note in table.attrs["notes"] if note.endswith("read as missing")]:
            raise ValueError(
                f"in {texts[0]}, {coded[0]}, as it is a usual code for no value; change it a little"
            )
        return table
    try:
        fixed = {
            name: float(number) for name, _, number in (text.rpartition("=") for text in texts)
        }
    except ValueError:
        raise ValueError("--given takes one file, or names with returns, as in VTI=-10") from None
    if len(fixed) < len(texts):
        raise ValueError("--given names a series twice")
    return fixed


def benchmark(arguments: Namespace) -> Any:
    """What `--benchmark` stands for."""
    if arguments.benchmark in (None, "historical"):
        return arguments.benchmark
    files, columns = [Path(arguments.benchmark)], ["value_at_risk", "expected_shortfall"]
    with warnings.catch_warnings(action="ignore"):  # about returns, which these are not
        try:
            table = _read(files, {"kind": "returns", "series": [*columns, "level"]})
        except ValueError:  # the level is optional
            return _read(files, {"kind": "returns", "series": columns})
    return table.rename_axis("time").set_index("level", append=True).to_xarray()
