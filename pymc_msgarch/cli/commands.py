"""The five commands. Each checks its arguments and its folder before it starts on slow work."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from pymc_msgarch._arviz import Trace
from pymc_msgarch.analysis.trace.fit import read_fit
from pymc_msgarch.cli import tables
from pymc_msgarch.cli.arguments import MODEL_FLAGS, READER_FLAGS, SAMPLING_FLAGS, given
from pymc_msgarch.cli.messages import in_flags, say, show_warning
from pymc_msgarch.cli.output import Output, unused_folder
from pymc_msgarch.cli.provenance import Provenance
from pymc_msgarch.cli.results import analyse, judge_trace, look_ahead
from pymc_msgarch.data.currencies import load_currencies
from pymc_msgarch.readers import read_returns
from pymc_msgarch.storage import load_fit, save_fit

FIT, REPORT = "fit.nc", "report.html"
FORECAST, BACKTEST = "forecast.csv", ("backtest.csv", "coverage.csv")
_DEMO_FOLDER = Path("results", "demo")
# The whole panel takes over twice as long, which a first try does not need.
_DEMO_FIRST_YEAR = "2019"
_SHOWN_BY_DEFAULT = 6
# These say what a return is, so later data must be read with them too.
_INHERITED = ("frequency", "compounding", "gaps")


def demo(arguments: Namespace) -> None:
    folder = arguments.out or (_DEMO_FOLDER if arguments.overwrite else unused_folder(_DEMO_FOLDER))
    output = _output(folder, arguments, FIT, REPORT, *tables.FIT_TABLES)
    notes = [
        "weekly percent log returns of the euro against each currency",
        "source of the reference rates: European Central Bank",
    ]
    returns = load_currencies().loc[_DEMO_FIRST_YEAR:]
    _fit(returns, Provenance("Euro exchange rates", notes), output, arguments)


def fit(arguments: Namespace) -> None:
    output = _output(arguments.out, arguments, FIT, REPORT, *tables.FIT_TABLES)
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
    _fit(returns, Provenance(source, notes, reading=inherited), output, arguments)


def forecast(arguments: Namespace) -> None:
    from pymc_msgarch.analysis.trace.new_rows import with_new_returns

    idata, output = _open_fit(arguments, FORECAST)
    _warn_unless_converged(idata, arguments.panel)
    panel = arguments.panel
    if arguments.files:
        idata = with_new_returns(idata, _later_returns(idata, arguments), panel=panel)
        panel = None
    elif given(arguments, READER_FLAGS):
        raise ValueError("flags for reading files were given, but no FILE")
    outlook = look_ahead(idata, panel, arguments.horizon, arguments.level, arguments.random_seed)
    table = tables.forecast_table(outlook)
    output.write_table(FORECAST, table)
    next_period = table[table["time"] == table["time"].iloc[0]]
    _print(next_period, "series", "time", "level", "sd", "value_at_risk", "expected_shortfall")
    print(f"Forecast: {output.folder / FORECAST}")


def backtest(arguments: Namespace) -> None:
    from pymc_msgarch.analysis.backtesting.backtest import backtest as score

    sampling = given(arguments, SAMPLING_FLAGS)
    if (sampling or arguments.window) and not arguments.refit_every:
        raise ValueError("--window and the sampling flags apply only with --refit-every")
    idata, output = _open_fit(arguments, *BACKTEST)
    _warn_unless_converged(idata, arguments.panel)
    scores = score(
        idata,
        _later_returns(idata, arguments),
        level=arguments.level,
        refit_every=arguments.refit_every,
        window=arguments.window,
        sample_kwargs=sampling or None,
        progressbar=not arguments.no_progress,
        panel=arguments.panel,
        random_seed=arguments.random_seed,
    )
    written = tables.backtest_tables(scores)
    for name, table in written.items():
        output.write_table(name, table)
    columns = ("series", "level", "n_scored", "exceedance_rate", "kupiec_p_value", "mean_log_score")
    _print(written["coverage.csv"], *columns)
    print("Backtest:", " and ".join(str(output.folder / name) for name in written))


def report(arguments: Namespace) -> None:
    idata, output = _open_fit(arguments, REPORT, *tables.FIT_TABLES)
    shown = _shown(read_fit(idata, panel=arguments.panel).series, arguments)
    _write_results(idata, arguments.panel, shown, output, arguments)


def _output(folder: Path, arguments: Namespace, *names: str) -> Output:
    output = Output(folder, arguments.overwrite)
    output.check(names)
    return output


def _open_fit(arguments: Namespace, *names: str) -> tuple[Trace, Output]:
    path = arguments.fit / FIT if arguments.fit.is_dir() else arguments.fit
    idata = load_fit(path)
    return idata, _output(arguments.out or path.parent, arguments, *names)


def _read(files: list[Path], reading: dict[str, Any]) -> pd.DataFrame:
    returns = read_returns(files, quiet=True, **reading)
    say(f"Read {files[0] if len(files) == 1 else f'{len(files)} files'}:")
    for note in returns.attrs["notes"]:
        say(f"  {in_flags(note)}")
    return returns


def _span(returns: pd.DataFrame) -> str:
    return f"{len(returns)} periods, {returns.index[0]:%Y-%m-%d} to {returns.index[-1]:%Y-%m-%d}"


def _later_returns(idata: Trace, arguments: Namespace) -> pd.DataFrame:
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


def _shown(series: pd.Index, arguments: Namespace) -> list[Any]:
    by_text = {str(name): name for name in series}
    if unknown := [name for name in arguments.show or () if name not in by_text]:
        raise ValueError(f"--show names {unknown[0]!r}, which is not among the series")
    return [by_text[name] for name in arguments.show or list(by_text)[:_SHOWN_BY_DEFAULT]]


@contextmanager
def _noting_warnings(noted: list[str]) -> Iterator[None]:
    """Show warnings as they come, and keep those about the fit for the report."""

    def show_and_note(message: Warning | str, category: type[Warning], *where: Any) -> None:
        show_warning(message)
        if category is UserWarning and in_flags(message) not in noted:
            noted.append(in_flags(message))

    with warnings.catch_warnings():
        warnings.showwarning = show_and_note  # type: ignore[assignment]
        yield


def _fit(
    returns: pd.DataFrame, provenance: Provenance, output: Output, arguments: Namespace
) -> None:
    shown = _shown(returns.columns, arguments)
    from pymc_msgarch.model.panel import panel_model
    from pymc_msgarch.sampling.sample import sample

    options = given(arguments, MODEL_FLAGS)
    if options.get("order_by") == "none":
        options["order_by"] = None
    with _noting_warnings(provenance.warnings):
        idata = sample(
            model=panel_model(returns, **options),
            random_seed=arguments.random_seed,
            progressbar=not arguments.no_progress,
            compute_convergence_checks=False,  # the verdict follows
            **given(arguments, SAMPLING_FLAGS),
        )
    interrupted = any(warning.startswith("Interrupted") for warning in provenance.warnings)
    if interrupted and arguments.checkpoint:
        raise KeyboardInterrupt("repeat the command to resume")
    provenance.record(idata)
    save_fit(idata, output.path(FIT), overwrite=output.overwrite)
    print(f"Fit: {output.folder / FIT}", flush=True)
    if stale := [name for name in (FORECAST, *BACKTEST) if (output.folder / name).exists()]:
        show_warning(f"{', '.join(stale)} in {output.folder} came from an earlier fit")
    if interrupted:
        raise KeyboardInterrupt(f"'msgarch report {output.folder}' analyses the draws so far")
    _write_results(idata, None, shown, output, arguments)


def _write_results(
    idata: Trace, panel: str | None, shown: list[Any], output: Output, arguments: Namespace
) -> None:
    from pymc_msgarch.cli.report import render_report

    say("Computing regimes, clusters, checks and risk...")
    provenance = Provenance.of(idata)
    with _noting_warnings(provenance.warnings):
        results = analyse(idata, panel, arguments.horizon, arguments.level, arguments.random_seed)
    written = tables.fit_tables(results)
    for name, table in written.items():
        output.write_table(name, table)
    say("Drawing the report...")
    output.write_text(REPORT, render_report(results, written, provenance, shown))
    print(f"Report: {output.folder / REPORT}, with {len(written)} CSV tables beside it")
    print(f"{results.verdict.headline}. {results.verdict.reason}")


def _warn_unless_converged(idata: Trace, panel: str | None) -> None:
    _, verdict = judge_trace(idata, panel)
    if not verdict.converged:
        show_warning(f"{verdict.headline}. {verdict.reason}")


def _print(table: pd.DataFrame, *columns: str) -> None:
    print(table[list(columns)].to_string(index=False, float_format="{:.4g}".format))
