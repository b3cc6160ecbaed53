"""The commands and their flags. A flag that is not given keeps the library's own default."""

import argparse
from datetime import date
from pathlib import Path
from typing import Any, NoReturn

Flags = dict[str, dict[str, Any]]
PATHS = 4000
_RARE_CASES = (
    "With --overwrite, an earlier fit's forecast, backtest and sensitivity move to earlier-fit/. "
    "If the new fit stops early, the old results stay, and its draws go to unfinished/fit.nc. "
    "If the folder cannot take the draws, as on a full disk, they go to a new msgarch-* folder in "
    "your home folder, or else in the temporary one. A folder that another run is writing to is "
    "refused. On Windows, close any result that is open in a program such as Excel. A killed run "
    "may leave hidden .msgarch-* files, which the results may link to, so let the next run clear "
    "them. Without links, as on FAT or Windows, the results may be incomplete until then."
)


def count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be at least 1, not {text}")
    return int(text)


def natural(text: str) -> int:
    if int(text) < 0:
        raise argparse.ArgumentTypeError(f"must not be negative, as {text} is")
    return int(text)


def probability(text: str) -> float:
    if not 0 < float(text) < 0.5:
        raise argparse.ArgumentTypeError(f"must be a tail probability such as 0.05, not {text}")
    return float(text)


def numbers(text: str) -> float | list[float]:
    return [float(part) for part in text.split(",")] if "," in text else float(text)


def day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a date like 2020-12-31, not {text}") from None


def _value(help: str, metavar: str = "X", type: Any = float, **more: Any) -> dict[str, Any]:
    return {"help": help, "metavar": metavar, "type": type, **more}


def _choice(help: str, *choices: str) -> dict[str, Any]:
    return {"help": help, "choices": choices}


def _switch(help: str) -> dict[str, Any]:
    return {"help": help, "action": argparse.BooleanOptionalAction}


def _names(help: str, metavar: str = "NAME") -> dict[str, Any]:
    return _value(help, metavar, str, nargs="+", action="extend")


READER_FLAGS: Flags = {
    "kind": _choice("what the values are", "auto", "prices", "returns"),
    "frequency": _value("resample: daily, weekly, monthly, quarterly or W-WED", "PERIOD", str),
    "series": _names("keep only these series"),
    "column": _value("the field to read; the adjusted close by default", "HEADING", str),
    "date_column": _value("the column of dates", "HEADING", str),
    "name_column": _value("the column of series' names in a long table", "HEADING", str),
    "table": _value(
        "which table or sheet: its number, or part of its title",
        "TABLE",
        lambda text: int(text) if text.isdigit() and len(text) < 4 else text,
    ),
    "date_order": _choice("how to read 01/02/2024", "dmy", "mdy", "ymd"),
    "date_format": _value("a strptime format, such as %%Y.%%j", "FORMAT", str),
    "timezone": _value("where time stamps become dates, such as Asia/Tokyo", "ZONE", str),
    "decimal": _value("the decimal mark: . or ,", "MARK", str),
    "separator": _value(
        r"the character between cells; \t is a tab", "MARK", lambda text: text.replace(r"\t", "\t")
    ),
    "encoding": _value("the text encoding, such as cp1251", "NAME", str),
    "missing": _names("further cell contents that mean no value", "TEXT"),
    "duplicates": _choice("which of two values on one date to keep", "first", "last"),
    "non_positive": _choice("read prices of zero or less as missing", "missing"),
    "gaps": _choice("the return after a missing price", "missing", "bridge"),
    "compounding": _choice("what returns are, to resample them", "log", "percent", "fraction"),
}
MODEL_FLAGS: Flags = {
    "preset": _choice("risk sets the flags that forecast best; those you give override it", "risk"),
    "n_regimes": _value("number of regimes", "K", count),
    "order_by": _choice("what tells the regimes apart", "mean", "volatility", "none"),
    "innovations": _choice("the distribution of shocks", "normal", "t", "skewt"),
    "dof": _value("fix the degrees of freedom of t shocks instead of learning them"),
    "skew": _value("fix the skew of skewt shocks, between -1 and 1, instead of learning it"),
    "multiplier": _choice("market lets the whole panel's past scale volatility", "market", "none"),
    "leverage": _switch("let falls raise the variance more than rises do"),
    "scale": _switch("cluster the series after dividing each by its standard deviation"),
    "stationary": _switch("require a stationary variance in every regime"),
    "coupled": _switch("add a common regime, which draws every series towards it"),
    "lags": _value("autoregressive terms in each series' mean", "P", natural),
    "min_stay": _value("least probability of staying in a regime, for long-lived ones", "P"),
    "concentration": _value("Pitman-Yor concentration; X,Y gives one a regime", type=numbers),
    "discount": _value("Pitman-Yor discount; X,Y gives one a regime", type=numbers),
    "truncation": _value("number of mixture components", "H", count),
    "mean_spread": _value("standard deviation of mu within a cluster"),
    "precision": _value("precision of the variance terms within a cluster"),
    "gamma_max": _value("upper bound of the variance intercept"),
    "base_mean": _value("centre of the clusters' means"),
    "base_sd": _value("spread of the clusters' means"),
    "transition_precision": _value("how closely transition rows follow the common ones"),
    "clusters": _value("fix the clusters: one, each, or a file of names and labels", "FILE", str),
    "base_measure": _choice("the prior of the clusters' variance terms", "uniform", "persistence"),
    "init_variance": _value("variance before the first return; X,Y,... one a series", type=numbers),
}
SAMPLING_FLAGS: Flags = {
    "draws": _value("draws to keep in each chain; by default as many as converge", "N", count),
    "tune": _value("draws to discard first", "N", natural),
    "chains": _value("number of chains", "N", count),
    "cores": _value("processors to use", "N", count),
    "threads": _value("threads in each chain; by default from the spare processors", "N", count),
    "max_draws": _value("without --draws, stop at this many; 10,000 by default", "N", count),
    "max_time": _value("without --draws, stop after this long instead", "SECONDS"),
    "until": _choice("forecasts stops once those have settled", "parameters", "forecasts"),
    "forecast_error": _value("with --until forecasts, the value at risk's relative error (0.01)"),
    "sampler": _choice("paper runs the paper's six updates alone", "default", "paper"),
    "keep_paths": _switch("store the regime paths in the trace"),
    "checkpoint": _value("save progress in this folder, and resume from it", "DIR", Path),
    "check_data": _switch("refuse a checkpoint of other data or another model; on by default"),
}
CHAIN_FLAGS: Flags = {name: SAMPLING_FLAGS[name] for name in ("draws", "tune", "chains", "cores")}
SEVERAL_FITS_FLAGS: Flags = {
    **{name: SAMPLING_FLAGS[name] for name in (*CHAIN_FLAGS, "threads", "max_time")},
    **{name: SAMPLING_FLAGS[name] for name in ("checkpoint", "check_data")},
    "max_draws": _value(
        "without --draws, stop each fit at this many; 1,000 by default", "N", count
    ),
}


class _Distinct(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        earlier = getattr(namespace, self.dest)
        values = [*(() if earlier is self.default else earlier), *values]
        if repeated := [value for value in values if values.count(value) > 1]:
            raise argparse.ArgumentError(self, f"repeats {repeated[0]}")
        setattr(namespace, self.dest, values)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"msgarch: error: {message} (see {self.prog} --help)\n")


def flag_name(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def given(arguments: argparse.Namespace, flags: Flags) -> dict[str, Any]:
    """The keyword arguments for those of `flags` that have a value."""
    values = {name: getattr(arguments, name, None) for name in flags}
    return {name: value for name, value in values.items() if value is not None}


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="msgarch",
        description="Fit Markov-switching GARCH to a panel of returns, and cluster its series.",
        epilog="Start with 'msgarch demo employment'. 'msgarch COMMAND --help' lists the flags.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, usage: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            usage=f"msgarch {name} {usage} [flags]",
            allow_abbrev=False,  # or a new flag could break users' scripts
        )

    demo = command("demo", "fit a bundled panel, and write its report", "[DATA] [--out DIR]")
    data = _choice(
        "employment finds the good and bad regimes of US sectors, and takes no flags about risk; "
        "currencies, the default, checks a portfolio's risk",
        "employment",
        "currencies",
    )
    demo.add_argument("data", nargs="?", default="currencies", metavar="DATA", **data)
    _add_output(demo, "a new folder under results/ by default")
    _add_fitting(demo)
    demo.set_defaults(random_seed=0)

    fit = command("fit", "fit prices or returns; write tables and a report", "FILE... --out DIR")
    fit.epilog = _RARE_CASES
    _add_files_to_fit(fit)
    _add_fitting(fit)

    forecast = command("forecast", "forecast returns and risk from a saved fit", "FIT [FILE...]")
    _add_saved_fit(forecast)
    forecast.add_argument(
        "files", nargs="*", type=Path, metavar="FILE", help="later data to forecast from"
    )
    scenario = "fix next period's returns, as in VTI=-10; or a file of returns by date"
    _add_risk(forecast, "periods to forecast (4)").add_argument(
        "--given", **_names(scenario, "NAME=X")
    )
    _add_flags(forecast, "reading files", READER_FLAGS)

    backtest = command("backtest", "score a saved fit's forecasts on later data", "FIT FILE...")
    _add_saved_fit(backtest)
    backtest.add_argument("files", nargs="+", type=Path, metavar="FILE", help="the later data")
    rival = "historical, or a file with another model's value_at_risk and expected_shortfall"
    results = _add_risk(backtest, "score blocks of so many periods (1)")
    results.add_argument("--benchmark", **_value(rival, "FILE", str))
    refits = _add_flags(backtest, "refits", CHAIN_FLAGS)
    refits.add_argument("--refit-every", **_value("refit after this many periods", "N", count))
    refits.add_argument("--window", **_value("refit on the last N periods, not all", "N", count))
    _add_flags(backtest, "reading files", READER_FLAGS)

    report = command("report", "write the tables and report of a saved fit", "FIT [FILE...]")
    _add_saved_fit(report)
    report.add_argument("files", nargs="*", type=Path, metavar="FILE", help="later data to take in")
    _add_report(report)
    _add_flags(report, "reading files", READER_FLAGS)

    compare = command("compare", "find how many regimes forecast best", "FILE... --out DIR")
    _add_files_to_fit(compare)
    options = {name: flag for name, flag in MODEL_FLAGS.items() if name != "n_regimes"}
    model = _add_flags(compare, "model", options)
    several = _value("the numbers to compare (1 2 3)", "K", count, nargs="+", dest="numbers")
    model.add_argument("--n-regimes", default=[1, 2, 3], action=_Distinct, **several)
    model.add_argument("--holdout", default=1 / 3, **_value("share of periods to score (1/3)", "P"))
    _add_flags(compare, "sampling", SEVERAL_FITS_FLAGS)

    sensitivity = command("sensitivity", "see how a saved fit depends on its prior", "FIT")
    _add_saved_fit(sensitivity, comovement=False)
    prior = sensitivity.add_argument_group("prior")
    for name in ("concentration", "discount", "precision", "mean_spread"):
        tried = _value("values to try", nargs="+", action="extend", dest=f"{name}_values")
        prior.add_argument(flag_name(name), **tried)
    prior.add_argument(
        "--level", default=0.05, **_value("tail probability (0.05)", "P", probability)
    )
    refits = _add_flags(sensitivity, "refits", SEVERAL_FITS_FLAGS)
    refits.add_argument(
        "--refit", **_switch("always, or never; by default where reweighting fails")
    )
    return parser


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *unused: Any, **more: Any) -> None:
        from importlib.metadata import version

        print("msgarch", version("pymc_msgarch"))
        parser.exit()


def _add_flags(parser: argparse.ArgumentParser, title: str, flags: Flags) -> Any:
    group = parser.add_argument_group(title)
    for name, options in flags.items():
        group.add_argument(flag_name(name), **options)
    return group


def _add_output(parser: argparse.ArgumentParser, default: str | None) -> None:
    where = "folder for the results" + (f"; {default}" if default else "")
    parser.add_argument("--out", required=default is None, **_value(where, "DIR", Path))
    parser.add_argument("--overwrite", action="store_true", help="replace existing results")
    parser.add_argument("--random-seed", "--seed", **_value("for a repeatable run", "N", natural))
    parser.add_argument("--no-progress", action="store_true", help="hide the progress bar")
    parser.add_argument("--traceback", action="store_true", help="show where an error arose")


def _add_files_to_fit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="files or folders")
    _add_output(parser, None)
    reading = _add_flags(parser, "reading files", READER_FLAGS)
    reading.add_argument("--start", **_value("first return to fit", "DATE", day))
    reading.add_argument("--end", **_value("last return to fit", "DATE", day))


def _add_saved_fit(parser: argparse.ArgumentParser, comovement: bool = True) -> None:
    parser.add_argument("fit", type=Path, metavar="FIT", help="a saved fit, or its folder")
    _add_output(parser, "the fit's own by default")
    parser.add_argument("--panel", metavar="NAME", help="which panel, if the fit has several")
    adding = "estimate how the series move together, if the fit does not hold that"
    if comovement:
        parser.add_argument("--comovement", action="store_true", default=None, help=adding)


def _add_risk(parser: argparse.ArgumentParser, horizon: str) -> Any:
    files = (
        "A file of weights or holdings may have a row for each series or for each portfolio, and "
        "needs no header. --encoding does not apply to it, so save it as UTF-8 if names come out "
        "garbled. --horizon times --paths times the number of series may be at most 250 million."
    )
    group = parser.add_argument_group("results", files)
    tails = _value(
        "tail probabilities of the risk (the fit's, or 0.05)", "P", probability, nargs="+"
    )
    group.add_argument("--level", default=(), action=_Distinct, **tails)
    group.add_argument("--horizon", **_value(horizon, "N", count))
    group.add_argument(
        "--paths", default=PATHS, **_value(f"paths to simulate ({PATHS})", "N", count)
    )
    portfolio = group.add_mutually_exclusive_group()
    weights = "a portfolio: a file of series' names and weights; equal; or none to drop the fit's"
    portfolio.add_argument("--weights", **_value(weights, "FILE", str))
    holdings = "a portfolio in money: a file of series' names and amounts, or numbers of shares"
    portfolio.add_argument("--holdings", **_value(holdings, "FILE", str))
    compound = "give the portfolio's exact simple return; name the log returns' unit if asked"
    units = _choice(compound, "auto", "percent", "decimal")
    group.add_argument("--compound", nargs="?", const="auto", **units)
    return group


def _add_report(parser: argparse.ArgumentParser) -> None:
    group = _add_risk(parser, "periods to forecast (4; with a portfolio 10)")
    group.add_argument("--show", **_names("series to plot one by one (the first six)"))


def _add_fitting(parser: argparse.ArgumentParser) -> None:
    model = _add_flags(parser, "model", MODEL_FLAGS)
    together = "estimate how the series move together; fit does by default for several series"
    model.add_argument("--comovement", **_switch(together))
    groups = _value("fix the co-movement groups, as --clusters does the clusters", "FILE", str)
    model.add_argument("--comovement-groups", **groups)
    _add_flags(parser, "sampling", SAMPLING_FLAGS)
    _add_report(parser)
