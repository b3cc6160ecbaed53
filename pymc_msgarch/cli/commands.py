"""The five commands. Each checks its arguments and its folder before it starts on slow work."""

import os
import shutil
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from pymc_msgarch._arviz import Trace
from pymc_msgarch.analysis.trace.fit import read_fit
from pymc_msgarch.cli import tables
from pymc_msgarch.cli.arguments import MODEL_FLAGS, READER_FLAGS, SAMPLING_FLAGS, given
from pymc_msgarch.cli.checks import check_horizon, check_refits, check_report, shown_series
from pymc_msgarch.cli.messages import in_flags, say, show_warning
from pymc_msgarch.cli.output import FIT, FORECAST, REPORT, Output, new_folder
from pymc_msgarch.cli.provenance import Provenance
from pymc_msgarch.cli.results import analyse, judge_trace, look_ahead
from pymc_msgarch.data.currencies import load_currencies
from pymc_msgarch.readers import read_returns
from pymc_msgarch.sampling.interrupts import CUT_SHORT, Interrupt
from pymc_msgarch.storage import load_fit, save_fit

_DEMO_FOLDER = Path("results", "demo")
# The whole panel takes over twice as long, which a first try does not need.
_DEMO_FIRST_YEAR = "2019"
# These say what a return is, so later data must be read with them too.
_INHERITED = ("frequency", "compounding", "gaps")


def demo(arguments: Namespace) -> None:
    notes = [
        "weekly percent log returns of the euro against each currency",
        "source of the reference rates: European Central Bank",
    ]
    returns = load_currencies().loc[_DEMO_FIRST_YEAR:]
    folder = arguments.out or (_DEMO_FOLDER if arguments.overwrite else None)
    chosen = folder or new_folder(_DEMO_FOLDER)
    try:
        with _open_for_fit(chosen, [], arguments) as output:
            _fit(returns, Provenance("Euro exchange rates", notes), output, arguments)
    finally:
        if folder is None:
            with suppress(OSError):  # not empty
                chosen.rmdir()


def fit(arguments: Namespace) -> None:
    with _open_for_fit(arguments.out, arguments.files, arguments) as output:
        _fit(*_returns_to_fit(arguments), output, arguments)


def forecast(arguments: Namespace) -> None:
    from pymc_msgarch.analysis.trace.new_rows import with_new_returns

    if given(arguments, READER_FLAGS) and not arguments.files:
        raise ValueError("flags for reading files were given, but no FILE")
    with _open_fit(arguments) as (idata, output):
        panel, horizon = arguments.panel, arguments.horizon
        fitted = read_fit(idata, panel=panel)
        check_horizon(fitted.series, fitted.time, horizon)
        _warn_unless_converged(idata, panel)
        if arguments.files:
            idata = with_new_returns(idata, _later_returns(idata, arguments), panel=panel)
            panel = None
        outlook = look_ahead(idata, panel, horizon, arguments.level, arguments.random_seed)
        table = tables.forecast_table(outlook)
        with output.together() as staged:
            staged.write_table(FORECAST, table)
    next_period = table[table["time"] == table["time"].iloc[0]]
    _print(next_period, "series", "time", "level", "sd", "value_at_risk", "expected_shortfall")
    print(f"Forecast: {output.folder / FORECAST}")


def backtest(arguments: Namespace) -> None:
    from pymc_msgarch.analysis.backtesting.backtest import backtest as score

    sampling = given(arguments, SAMPLING_FLAGS)
    if (sampling or arguments.window) and not arguments.refit_every:
        raise ValueError("--window and the sampling flags apply only with --refit-every")
    with _open_fit(arguments) as (idata, output):
        later = _later_returns(idata, arguments)
        if arguments.refit_every:
            check_refits(read_fit(idata, panel=arguments.panel), later, arguments)
        _warn_unless_converged(idata, arguments.panel)
        scores = score(
            idata,
            later,
            level=arguments.level,
            refit_every=arguments.refit_every,
            window=arguments.window,
            sample_kwargs=sampling or None,
            progressbar=not arguments.no_progress,
            panel=arguments.panel,
            random_seed=arguments.random_seed,
        )
        written = tables.backtest_tables(scores)
        with output.together() as staged:
            for name, table in written.items():
                staged.write_table(name, table)
    columns = ("series", "level", "n_scored", "exceedance_rate", "kupiec_p_value", "mean_log_score")
    _print(written["coverage.csv"], *columns)
    print("Backtest:", " and ".join(str(output.folder / name) for name in written))


def report(arguments: Namespace) -> None:
    with _open_fit(arguments) as (idata, output):
        fitted = read_fit(idata, panel=arguments.panel)
        check_report(fitted.series, fitted.time, arguments)
        _write_results(idata, arguments.panel, output, arguments)


@contextmanager
def _open_for_fit(folder: Path, inputs: list[Path], arguments: Namespace) -> Iterator[Output]:
    with Output(folder, arguments.overwrite) as output:
        # A new checkpoint must be empty, so a folder inside it is made and locked only at the end.
        checkpoint = arguments.checkpoint and arguments.checkpoint.expanduser().resolve()
        if folder.exists() or checkpoint not in folder.resolve().parents:
            output.lock()
        output.check(inputs)
        yield output


@contextmanager
def _open_fit(arguments: Namespace) -> Iterator[tuple[Trace, Output]]:
    path = arguments.fit / FIT if arguments.fit.is_dir() else arguments.fit
    with Output(arguments.out or path.parent, arguments.overwrite, arguments.command) as output:
        output.lock()  # first, so that no run replaces the fit once it is read
        idata = load_fit(path)
        output.check_belongs_to(path)
        output.check([path, *getattr(arguments, "files", ())])
        yield idata, output


def _returns_to_fit(arguments: Namespace) -> tuple[pd.DataFrame, Provenance]:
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


@contextmanager
def _noting_warnings(noted: list[str]) -> Iterator[None]:
    """Show warnings as they come, and keep those about the fit for the report."""

    def show_and_note(message: Warning | str, category: type[Warning], *where: Any) -> None:
        show_warning(message, category)
        if category is UserWarning and in_flags(message) not in noted:
            noted.append(in_flags(message))

    with warnings.catch_warnings():
        warnings.filterwarnings("always", CUT_SHORT)  # the only sign of an interrupted fit
        warnings.showwarning = show_and_note  # type: ignore[assignment]
        yield


def _fit(
    returns: pd.DataFrame, provenance: Provenance, output: Output, arguments: Namespace
) -> None:
    check_report(returns.columns, returns.index, arguments)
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
    interrupted = any(warning.startswith(CUT_SHORT) for warning in provenance.warnings)
    provenance.record(idata)
    with _keeping_draws(idata, output, arguments) as saved:
        if interrupted:
            raise KeyboardInterrupt
        _write_results(idata, None, output, arguments, saved)


@contextmanager
def _keeping_draws(idata: Trace, output: Output, arguments: Namespace) -> Iterator[Path | None]:
    """Have the draws on disk while they are analysed, without spoiling an earlier result."""
    saved, aside = None, None
    if arguments.checkpoint:
        advice = "repeat the command to resume"
    else:
        with Interrupt() as interrupt:
            interrupt.listen()  # Ctrl-C here would lose the draws
            aside = new_folder(output.folder / "unfinished") if output.existing() else None
            if aside:
                save_fit(idata, aside / FIT)
            else:
                with output.together() as staged:
                    save_fit(idata, staged.folder / FIT)
        saved = (aside or output.folder) / FIT
        advice = f"'msgarch report {saved.parent}' analyses the draws so far"
    try:
        if saved and interrupt.pressed:
            raise KeyboardInterrupt
        yield saved
    except BaseException as error:
        error.add_note(advice)
        raise
    if aside:
        (aside / FIT).unlink()
        with suppress(OSError):  # not empty
            aside.rmdir()


def _write_results(
    idata: Trace, panel: str | None, output: Output, arguments: Namespace, saved: Path | None = None
) -> None:
    """The tables and the report; and for a new fit the fit itself, which may be `saved` already."""
    from pymc_msgarch.cli.report import render_report

    say("Computing regimes, clusters, checks and risk...")
    provenance = Provenance.of(idata)
    with _noting_warnings(provenance.warnings):
        results = analyse(idata, panel, arguments.horizon, arguments.level, arguments.random_seed)
    written = tables.fit_tables(results)
    say("Drawing the report...")
    page = render_report(results, written, provenance, shown_series(results.fit.series, arguments))
    with Interrupt() as interrupt, output.together() as staged:
        interrupt.listen()  # the work is done, so Ctrl-C would only waste it
        if saved:
            try:
                os.link(saved, staged.folder / FIT)
            except OSError:
                shutil.copyfile(saved, staged.folder / FIT)
        elif output.command == "fit":
            save_fit(idata, staged.folder / FIT)
        for name, table in written.items():
            staged.write_table(name, table)
        staged.write_text(REPORT, page)
    if output.command == "fit":
        print(f"Fit: {output.folder / FIT}")
    print(f"Report: {output.folder / REPORT}, with {len(written)} CSV tables beside it")
    print(f"{results.verdict.headline}. {results.verdict.reason}")


def _warn_unless_converged(idata: Trace, panel: str | None) -> None:
    _, verdict = judge_trace(idata, panel)
    if not verdict.converged:
        show_warning(f"{verdict.headline}. {verdict.reason}")


def _print(table: pd.DataFrame, *columns: str) -> None:
    print(table[list(columns)].to_string(index=False, float_format="{:.4g}".format))
