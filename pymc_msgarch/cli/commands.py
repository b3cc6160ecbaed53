"""The commands. Each checks its arguments and its folder before it starts on slow work."""

import os
import shutil
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from pymc_msgarch.cli import tables
from pymc_msgarch.cli.arguments import SAMPLING_FLAGS, given
from pymc_msgarch.cli.checks import (
    check_future,
    check_growth,
    check_horizon,
    check_refits,
    check_report,
    shown_series,
)
from pymc_msgarch.cli.comovement import add_to_new_fit, add_to_saved_fit, wants_comovement
from pymc_msgarch.cli.demo import demo_inputs
from pymc_msgarch.cli.draws import keeping_draws
from pymc_msgarch.cli.inputs import (
    benchmark,
    later_returns,
    model_options,
    option_files,
    returns_to_fit,
    scenario,
)
from pymc_msgarch.cli.messages import in_flags, noting_warnings, say, show_warning
from pymc_msgarch.cli.output import FIT, REPORT, Output, new_folder
from pymc_msgarch.cli.portfolios import (
    Portfolios,
    chosen_levels,
    chosen_portfolios,
    remember,
    weights_files,
)
from pymc_msgarch.cli.provenance import Provenance
from pymc_msgarch.cli.results import Settings, analyse, judge_trace, look_ahead
from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.sampling.interrupts import CUT_SHORT, Interrupt
from pymc_msgarch.storage import load_fit, save_fit
from pymc_msgarch.trace.fit import Fit, read_fit
from pymc_msgarch.trace.new_rows import with_new_returns

_DEMO_FOLDER = Path("results", "demo")
_HORIZON, _PORTFOLIO_HORIZON = 4, 10


def demo(arguments: Namespace) -> None:
    returns, held_out, provenance = demo_inputs(arguments)
    folder = arguments.out or (_DEMO_FOLDER if arguments.overwrite else None)
    chosen = folder or new_folder(_DEMO_FOLDER)
    try:
        with _open_for_fit(chosen, [], arguments) as output:
            _fit(returns, provenance, output, arguments, held_out)
    finally:
        if folder is None:
            with suppress(OSError):  # not empty
                chosen.rmdir()


def fit(arguments: Namespace) -> None:
    with _open_for_fit(arguments.out, arguments.files, arguments) as output:
        _fit(*returns_to_fit(arguments), output, arguments)


def forecast(arguments: Namespace) -> None:
    arguments.horizon = arguments.horizon or _HORIZON
    with _open_fit(arguments) as (idata, output):
        fitted, provenance = read_fit(idata, panel=arguments.panel), Provenance.of(idata)
        check_horizon(fitted.series, fitted.time, arguments)
        check_future(fitted)
        (later, prices), fixed = later_returns(idata, arguments), scenario(arguments)
        portfolios = chosen_portfolios(
            _joined(fitted, later), provenance, arguments, prices.iloc[-1]
        )
        idata = add_to_saved_fit(idata, bool(portfolios) or fixed is not None, arguments)
        _warn_unless_converged(idata, arguments.panel)
        settings = _settings(provenance, portfolios, arguments)
        outlook = look_ahead(*_carried_on(idata, arguments.panel, later), settings, fixed)
        written = tables.outlook_tables(outlook, tables.FORECAST_TABLES)
        _write_tables(written, output)
    risks = ("value_at_risk", "expected_shortfall")
    _print(_next_period(written["forecast.csv"]), "series", "time", "level", "sd", *risks)
    if portfolios:
        held = _next_period(written["portfolio_forecast.csv"])
        _print(held, "portfolio", "time", "level", *risks, "value_at_risk_se")
    print("Forecast:", ", ".join(str(output.folder / name) for name in written))


def backtest(arguments: Namespace) -> None:
    from pymc_msgarch.analysis.backtesting.backtest import backtest as score

    sampling = given(arguments, SAMPLING_FLAGS)
    if (sampling or arguments.window) and not arguments.refit_every:
        raise ValueError("--window and the sampling flags apply only with --refit-every")
    with _open_fit(arguments) as (idata, output):
        fitted = read_fit(idata, panel=arguments.panel)
        check_future(fitted)
        (later, prices), provenance = later_returns(idata, arguments), Provenance.of(idata)
        if later.empty:
            raise ValueError(f"the files hold no return after the fit's last, {fitted.time[-1]:%F}")
        whole, before, rival = (
            _joined(fitted, later),
            prices[:-1].set_axis(later.index),
            benchmark(arguments),
        )
        portfolios = chosen_portfolios(whole, provenance, arguments, before, len(fitted.time))
        if arguments.refit_every:
            check_refits(fitted, later, arguments)
        idata = add_to_saved_fit(idata, bool(portfolios), arguments)
        _warn_unless_converged(idata, arguments.panel)
        scores = score(
            idata,
            later,
            level=chosen_levels(provenance, arguments),
            **(portfolios.keywords if portfolios else {}),
            horizon=arguments.horizon or 1,
            benchmark=rival,
            n_paths=arguments.paths,
            refit_every=arguments.refit_every,
            window=arguments.window,
            sample_kwargs=sampling or None,
            progressbar=not arguments.no_progress,
            panel=arguments.panel,
            random_seed=arguments.random_seed,
        )
        written = tables.backtest_tables(scores)
        _write_tables(written, output)
    columns = ["level", "n_scored", "exceedance_rate", "kupiec_p_value", "shortfall_p_value"]
    columns += ["traffic_light", "mean_log_score", "loss_difference", "loss_difference_se"]
    _print(written["coverage.csv"], "series", *columns)
    if portfolios:
        _print(written["portfolio_coverage.csv"], "portfolio", *columns)
    if "joint_log_score" in scores:
        print(f"Mean joint log score: {scores['joint_log_score'].mean().item():.4g}")
    print("Backtest:", ", ".join(str(output.folder / name) for name in written))


def report(arguments: Namespace) -> None:
    with Output(arguments.out or arguments.fit, arguments.overwrite, "report") as output:
        if not arguments.overwrite and output.finish_fit():
            print(f"The fit's own results are now in place. Report: {output.folder / REPORT}")
            return
    with _open_fit(arguments) as (idata, output):
        fitted, provenance = read_fit(idata, panel=arguments.panel), Provenance.of(idata)
        if provenance.growth:
            check_growth(arguments)
        later, prices = later_returns(idata, arguments)
        portfolios = chosen_portfolios(
            _joined(fitted, later), provenance, arguments, prices.iloc[-1]
        )
        settings = _settings(provenance, portfolios, arguments)
        check_report(fitted.series, fitted.time, arguments)
        if portfolios or len(later):
            check_future(fitted)
        idata = add_to_saved_fit(idata, bool(portfolios), arguments)
        provenance, (idata, panel) = (
            Provenance.of(idata),
            _carried_on(idata, arguments.panel, later),
        )
        _write_results(
            idata, panel, provenance, settings._replace(n_later=len(later)), output, arguments
        )


def compare(arguments: Namespace) -> None:
    from pymc_msgarch.cli import comparisons

    comparisons.compare(arguments)


def sensitivity(arguments: Namespace) -> None:
    from pymc_msgarch.cli import comparisons

    with _open_fit(Namespace(weights=None, holdings=None, **vars(arguments))) as (idata, output):
        _warn_unless_converged(idata, arguments.panel)
        comparisons.sensitivity(idata, output, arguments)


@contextmanager
def _open_for_fit(folder: Path, inputs: list[Path], arguments: Namespace) -> Iterator[Output]:
    with Output(folder, arguments.overwrite) as output:
        # A new checkpoint must be empty, so a folder inside it is made and locked only at the end.
        checkpoint = arguments.checkpoint and arguments.checkpoint.expanduser().resolve()
        if folder.exists() or checkpoint not in folder.resolve().parents:
            output.lock()
        output.check([*inputs, *weights_files(arguments), *option_files(arguments)])
        yield output


@contextmanager
def _open_fit(arguments: Namespace) -> Iterator[tuple[Trace, Output]]:
    path = arguments.fit / FIT if arguments.fit.is_dir() else arguments.fit
    with Output(arguments.out or path.parent, arguments.overwrite, arguments.command) as output:
        output.lock()  # first, so that no run replaces the fit once it is read
        idata = load_fit(path)
        output.check_belongs_to(path)
        output.check([path, *getattr(arguments, "files", ()), *weights_files(arguments)])
        yield idata, output


def _fit(
    returns: pd.DataFrame,
    provenance: Provenance,
    output: Output,
    arguments: Namespace,
    held_out: pd.DataFrame | None = None,
) -> None:
    portfolios = chosen_portfolios(
        returns, provenance, arguments, pd.Series(provenance.prices, dtype=float)
    )
    settings = _settings(provenance, portfolios, arguments)
    check_report(returns.columns, returns.index, arguments)
    remember(provenance, portfolios, arguments)
    joint = wants_comovement(returns.columns, arguments)
    from pymc_msgarch.model.panel import panel_model
    from pymc_msgarch.sampling.sample import sample

    options = model_options(returns.columns, arguments)
    provenance.preset = arguments.preset
    with noting_warnings(provenance.warnings):
        idata = sample(
            model=panel_model(returns, **options),
            random_seed=arguments.random_seed,
            progressbar=not arguments.no_progress,
            # The verdict follows, but only a run that ends at its cap names the series at fault.
            compute_convergence_checks=arguments.draws is None,
            **given(arguments, SAMPLING_FLAGS),
        )
    interrupted = any(warning.startswith(CUT_SHORT) for warning in provenance.warnings)
    provenance.record(idata)
    with keeping_draws(idata, joint, output, arguments) as saved:
        if interrupted:
            raise KeyboardInterrupt
        if joint:
            idata, saved = add_to_new_fit(idata, arguments), None
        _write_results(
            idata, None, Provenance.of(idata), settings, output, arguments, saved, held_out
        )


def _write_results(
    idata: Trace,
    panel: str | None,
    provenance: Provenance,
    settings: Settings,
    output: Output,
    arguments: Namespace,
    saved: Path | None = None,
    held_out: pd.DataFrame | None = None,
) -> None:
    """The tables and the report; and for a new fit the fit itself, which may be `saved` already."""
    from pymc_msgarch.cli.report.findings import findings
    from pymc_msgarch.cli.report.render import render_report

    last = " and checks" if settings.growth else ", checks and risk"
    say(f"Computing regimes, clusters{last}...")
    with noting_warnings(provenance.warnings):
        results = analyse(idata, panel, settings, held_out)
    written = tables.fit_tables(results)
    say("Drawing the report...")
    found, shown = findings(results), shown_series(results.fit.series, arguments)
    page = render_report(results, written, found, provenance, shown)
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
    print(*found, sep="\n")
    if output.command == "fit":
        print(f"Fit: {output.folder / FIT}")
    print(f"Report: {output.folder / REPORT}, with {len(written)} CSV tables beside it")
    if results.jump_note:
        print(in_flags(results.jump_note))
    print(f"{results.verdict.headline}. {results.verdict.reason}")


def _settings(
    provenance: Provenance, portfolios: Portfolios | None, arguments: Namespace
) -> Settings:
    """It also fills in the report's horizon, which depends on whether there is a portfolio."""
    arguments.horizon = arguments.horizon or (_PORTFOLIO_HORIZON if portfolios else _HORIZON)
    levels = chosen_levels(provenance, arguments)
    forecasts = (arguments.horizon, levels, arguments.paths, arguments.random_seed, portfolios)
    return Settings(*forecasts, growth=provenance.growth)


def _carried_on(idata: Trace, panel: str | None, later: pd.DataFrame) -> tuple[Trace, str | None]:
    """The trace after any later rows, and its panel's name there."""
    return (with_new_returns(idata, later, panel=panel), None) if len(later) else (idata, panel)


def _joined(fit: Fit, later: pd.DataFrame) -> pd.DataFrame:
    if later.empty:
        return fit.frame
    return pd.concat([fit.frame, later.rename(columns={str(name): name for name in fit.series})])


def _write_tables(written: dict[str, pd.DataFrame], output: Output) -> None:
    with output.together() as staged:
        for name, table in written.items():
            staged.write_table(name, table)


def _next_period(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["time"] == table["time"].iloc[0]]


def _warn_unless_converged(idata: Trace, panel: str | None) -> None:
    _, verdict = judge_trace(idata, panel)
    if not (verdict.converged or verdict.settled):
        show_warning(f"{verdict.headline}. {verdict.reason}")


def _print(table: pd.DataFrame, *columns: str) -> None:
    shown = table[[name for name in columns if name in table]]
    print(
        shown.to_string(
            index=False, float_format=lambda x: f"{x:,.0f}" if abs(x) >= 1e3 else f"{x:.4g}"
        )
    )
