"""What the analysis would refuse, found before sampling and worded for the command line."""

import datetime
import inspect
import warnings
from argparse import Namespace
from typing import Any

import pandas as pd

from pymc_msgarch.analysis.checks.statistics import predictive_checks
from pymc_msgarch.analysis.forecasting.forecast import MOST_VALUES
from pymc_msgarch.cli.arguments import PATHS, flag_name
from pymc_msgarch.cli.results import future_input
from pymc_msgarch.compat.system import machine_memory, process_allowance
from pymc_msgarch.trace.fit import Fit
from pymc_msgarch.trace.future_dates import continue_time

_SHOWN_BY_DEFAULT = 6
_BYTES_A_FORECAST_VALUE = 17  # a return, a volatility and a regime


def check_report(series: pd.Index, time: pd.Index, arguments: Namespace) -> None:
    shown_series(series, arguments)
    if len(time) <= (lags := _default(predictive_checks, "lags")):
        raise ValueError(f"a report needs more than {lags} periods, and there are {len(time)}")
    check_horizon(series, time, arguments)


def check_horizon(series: pd.Index, time: pd.Index, arguments: Namespace) -> None:
    horizon, a_period = arguments.horizon, arguments.paths * len(series)
    if a_period > MOST_VALUES:
        raise ValueError(f"--paths must be at most {MOST_VALUES // len(series):,} for these series")
    if horizon > (most := MOST_VALUES // a_period):
        raise ValueError(
            f"--horizon must be at most {most:,} for {len(series):,} series, not {horizon:,}"
        )
    needed = horizon * a_period * _BYTES_A_FORECAST_VALUE
    if needed > (available := min(machine_memory(), process_allowance())):
        raise MemoryError(
            f"--horizon {horizon} needs {needed / 1e6:,.0f} MB of memory, and this process may "
            f"take {available / 1e6:,.0f} MB; lower it"
        )
    try:
        last = continue_time(time, horizon)[-1]
        too_late = getattr(last, "year", 0) >= datetime.MAXYEAR
    except (OverflowError, NotImplementedError, pd.errors.OutOfBoundsDatetime):
        too_late = True
    if too_late:
        raise ValueError(f"--horizon {horizon} runs past the last possible date; lower it")


def check_growth(arguments: Namespace) -> None:
    """Refuse the flags about risk, of which a report on growth says nothing."""
    about_risk = ("preset", "level", "horizon", "weights", "holdings", "compound", "forecast_error")
    asked = [name for name in about_risk if getattr(arguments, name, None)]
    asked += ["paths"] * (arguments.paths != PATHS)
    asked += ["until"] * (getattr(arguments, "until", None) == "forecasts")
    if asked:
        raise ValueError(
            f"{flag_name(asked[0])} is about risk, which the report on employment leaves out; "
            "leave it off, or try it with 'msgarch demo currencies'"
        )


def check_future(fit: Fit) -> None:
    if needed := future_input(fit):
        raise ValueError(f"the model has {needed}, whose future values only Python can supply")


def check_refits(fit: Fit, later: pd.DataFrame, arguments: Namespace) -> None:
    # Only refits need PyMC, which is slow to import.
    from pymc_msgarch.analysis.backtesting.refit_schedule import plan_refits
    from pymc_msgarch.model.returns import as_frame

    later = later.rename(columns={str(name): name for name in fit.series})
    windows = plan_refits(fit, later, arguments.refit_every, arguments.window, 0)
    if not windows:
        warnings.warn(f"--refit-every gives no refit in {len(later)} later periods", stacklevel=1)
    for window in windows:
        try:
            with warnings.catch_warnings(action="ignore"):  # each refit gives its own
                as_frame(window.fitted)
        except ValueError as error:
            end = window.fitted.index[-1]
            raise ValueError(
                f"--window is too short for the refit up to {end:%F}: {error}"
            ) from error


def shown_series(series: pd.Index, arguments: Namespace) -> list[Any]:
    """The series that get plots of their own."""
    by_text = {str(name): name for name in series}
    if unknown := [name for name in arguments.show or () if name not in by_text]:
        raise ValueError(f"--show names {unknown[0]!r}, which is not among the series")
    return [by_text[name] for name in arguments.show or list(by_text)[:_SHOWN_BY_DEFAULT]]


def _default(function: Any, keyword: str) -> int:
    return inspect.signature(function).parameters[keyword].default
