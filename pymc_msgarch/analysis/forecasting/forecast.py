"""Posterior predictive paths beyond the end of the data."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch.analysis.comovement.covariance import OPTIMISM, forecast_optimism
from pymc_msgarch.analysis.forecasting.paths import Future, Simulator
from pymc_msgarch.analysis.forecasting.scenarios import as_scenario, sample_moments
from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.inputs.arguments import check_counts
from pymc_msgarch.inputs.halts import halted
from pymc_msgarch.inputs.series import listed, refuse
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.posterior.filter import DEFAULT_BINS, Filtered, FilterState
from pymc_msgarch.kernels.posterior.filter_forward import VARIANCE_CEILING
from pymc_msgarch.kernels.posterior.forecast_paths import (
    draw_futures,
    expected_futures,
    variance_growth,
)
from pymc_msgarch.kernels.shocks.parameters import SHOCK_PARAMETERS
from pymc_msgarch.kernels.state import MU, Parameters, Shifts
from pymc_msgarch.trace.convergence import forecasts_settled
from pymc_msgarch.trace.copula import NO_COMOVEMENT, Copula, read_copula
from pymc_msgarch.trace.filtering import FORECAST_DRAWS, filter_draws
from pymc_msgarch.trace.fit import Fit, read_fit
from pymc_msgarch.trace.future_dates import continue_time, typed
from pymc_msgarch.trace.later_inputs import (
    align_mean,
    align_shifts,
    followed_by,
    given_multiplier,
    later_lags,
    mean_by_draw,
)
from pymc_msgarch.trace.shifts import mean_transition, periods_of, shifts_of
from pymc_msgarch.trace.troubles import find_troubles, trading_periods

SHOCK_VARIABLES = tuple(f"mixture_{name}" for name in SHOCK_PARAMETERS)

_HISTORY = 260
_N_PATHS, SEED, UNIT = "n_paths", "seed", "unit"  # attributes
MOST_VALUES = 250_000_000  # of paths by series by periods: about 4 GB
_PATHS = ("path", "series", "time")
_MIXTURE = ("series", "sample", "regime", "point")
_DIMS = {
    "returns": _PATHS,
    "volatility": _PATHS,
    "states": _PATHS,
    "correlation": ("time", "series", "other_series"),
    **dict.fromkeys(("mean", "variance", "mean_se", "variance_se"), ("series", "time")),
    "copula_quantiles": ("series", "node"),
    "copula_correlation": ("series", "other_series"),
    "copula_dof": (),
    "regime_probabilities": ("series", "time", "regime"),
    "mixture_weight": _MIXTURE,
    "mixture_variance": _MIXTURE,
    "mixture_mean": _MIXTURE[:3],
    "mixture_dof": _MIXTURE[:2],
    "mixture_skew": _MIXTURE[:2],
}


def forecast(
    idata: Trace,
    horizon: int,
    *,
    n_paths: int = 4000,
    given: Any = None,
    mean: Any = None,
    multiplier: Any = None,
    transition_shift: Any = None,
    variance_shift: Any = None,
    dates: Any = None,
    panel: str | None = None,
    max_draws: int | None = FORECAST_DRAWS,
    n_bins: int = DEFAULT_BINS,
    random_seed: int | np.random.Generator | None = None,
) -> xr.Dataset:
    r"""Forecast returns, volatility and regimes for the `horizon` periods after the data.

    Each path takes one posterior draw :math:`\theta`, draws the next regime and variance from

    .. math:: p(s_{T+1}, h_{T+1} \mid y_{1:T}, \theta)

    and runs the model on from there. Such paths are independent across series, and their sum is not
    a portfolio's return.

    After `with_comovement`, or with the market multiplier, shifts or lags, the paths follow the law
    that `backtest` scores: each row comes from the one-step forecast of all the draws, given the
    rows before it. A common regime follows its expected course, and not each path's own.

    Parameters
    ----------
    idata
        From `sample`, `pm.sample`, `make_trace`, `with_comovement`, `with_new_returns` or
        `assign_series`.
    horizon
        The number of periods.
    n_paths
        The number of simulated paths.
    given : dict, Series or DataFrame, optional
        A scenario: returns by series for the first period, or a table with a row a period, in which
        NaN leaves a return free. In each period the others follow their law given the fixed
        returns up to it, and volatilities respond. Several series need co-movement.
    mean : optional
        Required if the model has regressors: their contribution in each future period. A number,
        an array or frame over (time) or (time, series), or a DataArray over any of chain, draw,
        series and time, which carries the coefficients' uncertainty.
    multiplier : optional
        Required if the model was given a multiplier of your own: its future values, in the forms
        of `mean` but without draws. The market multiplier is simulated along each path.
    transition_shift, variance_shift : optional
        Required if the model has them: their future values, shaped as in `panel_model`, or as a
        DataArray that may also have the dims chain and draw.
    dates : optional
        Labels for the future periods. By default the fit's are continued, ignoring holidays.
    panel, n_bins
        As in `regime_probabilities`.
    max_draws
        The most posterior draws to use, evenly spaced; None uses all. Time grows in proportion.
        The default leaves a Monte Carlo error of about an eighth of the posterior sd.
    random_seed
        Seeds the paths.

    Returns
    -------
    Dataset
        - `returns`, `volatility` (:math:`g \sqrt{h}`) and `states` over (path, series, time).
        - `mean` and `variance` of the return, and `regime_probabilities`. The first two are
          simulated beyond one period of a market multiplier or lags, and all three under a
          scenario. `mean_se` and `variance_se` are the Monte Carlo errors, and zero where there is
          none.
        - `correlation`, with co-movement; see `covariance`.
        - `explosive_share`: the share of all posterior draws whose expected variance grows without
          bound. Where it is not small, trust quantiles at long horizons rather than moments. In
          those draws the matrix :math:`P_{kl} (\alpha_l + \beta_l + \lambda_l / 2)`, of the
          transitions P and the leverage :math:`\lambda`, has a spectral radius of at least one.
        - `history`, the last returns, for plots; and for `risk`, the first period's exact law in
          `mixture_*` and `copula_*`, unless there is a scenario.

    Warns
    -----
    UserWarning
        If a variance reaches 1e90, where it is held. A warning also names each series with one of
        these troubles, and `risk` and `backtest` repeat it for those that a portfolio holds.

        - It has ended: its last gap is over 10 periods long, and over twice its regular gaps.
          Equal weights leave it out, and holding it is an error.
        - It is stale: it has no return in the last period, so its risk misses the latest news.
        - It was halted: more than 8 returns in a row are under 1% of its mean size. The market
          multiplier and the fit of co-movement skip them.
        - It repeats its price: at least a fifth of its returns outside halts are that small. The
          market multiplier's estimate skips them.
        - It trades on fewer weekdays than the panel: in its last 12 weeks, it lacked a return at
          least four times on a day outside its usual week. Its forecast for those days is zero.
        - It often lacks a return: four or more gaps cover over 15% of its last 260 periods. It is
          still forecast to move in every period.
        - It has just jumped: its newest return is over 20 times its recent mean size. Check the
          price, since the forecast starts from it.

    Notes
    -----
    Where each row comes from the forecast of all the draws, time grows with `n_paths` times
    `max_draws`. A path's filter then keeps two variances in each regime, and `states` and
    `volatility` are drawn given the path's returns.

    Under a scenario with normal shocks, a return beyond about six standard deviations gets a
    warning, since the other series respond no further.
    """
    check_counts(horizon=horizon, n_paths=n_paths)
    fit = read_fit(idata, panel=panel, max_draws=max_draws, forecasting=True)
    copula = read_copula(idata, fit)
    if max(n_paths, len(fit.series) if copula else 0) * len(fit.series) * horizon > MOST_VALUES:
        raise ValueError(
            f"{n_paths:,} paths of {len(fit.series):,} series over {horizon:,} periods are more "
            f"than {MOST_VALUES:,} values. Lower n_paths or the horizon."
        )
    time = continue_time(fit.time, horizon) if dates is None else pd.Index(dates, name="time")
    if len(time) != horizon:
        raise ValueError(f"dates has {len(time)} entries for a horizon of {horizon}.")
    regression = mean_by_draw(fit, align_mean(fit, mean, time))
    if fit.lags:
        regression = regression.copy()
        regression[..., :1] += later_lags(fit, np.full((len(fit.series), 1), np.nan))
    shifts = align_shifts(
        fit, time, transition_shift=transition_shift, variance_shift=variance_shift
    )
    scenario = as_scenario(given, fit.series, time)
    if given is not None and not copula and len(fit.series) > 1:
        raise ValueError(NO_COMOVEMENT)

    factors = given_multiplier(fit, multiplier, time)
    if fit.market:
        factors = factors * fit.market.multiplier()[:, None]
        if not copula and horizon > 1 and len(fit.series) > 1:
            warnings.warn(
                "The market multiplier responds to the series falling together, and these paths "
                "are independent, so risk beyond the first period is understated. Forecast from "
                "with_comovement(idata).",
                stacklevel=2,
            )
    explosive = _explosive_share(read_fit(idata, panel=panel, warn=False))

    troubles, trading = find_troubles(fit.frame), trading_periods(fit.frame, time)
    troubles.warn(fit.series)
    # What would not be observed must not move the others through the market multiplier.
    silent = troubles.have_ended(fit.series) | halted(fit.returns.T)[-1]
    refuse(
        fit.series, (~np.isnan(scenario) & ~trading).any(axis=1), "does not trade when it is given"
    )
    fit = followed_by(fit, np.full(horizon, np.nan), shifts)
    ahead = [periods_of(shifts_of(fit, i), len(fit.time), horizon) for i in range(len(fit.series))]
    rng, future = (
        np.random.default_rng(random_seed),
        Future(regression, factors, ahead, trading, silent, scenario),
    )
    arrays = _simulate(fit, copula, future, n_paths, n_bins, rng)
    for name in ("returns", "volatility", "mean", "variance", "mean_se", "variance_se"):
        arrays[name][..., ~trading] = 0.0
    if given is not None:
        exact = ("mixture_", "copula_")
        arrays = {n: x for n, x in arrays.items() if not n.startswith(exact)} | sample_moments(
            arrays
        )
    variables: dict[str, Any] = {name: (_DIMS[name], values) for name, values in arrays.items()}
    variables["explosive_share"] = ("series", explosive)
    variables["history"] = (("series", "past_time"), fit.returns[:, -_HISTORY:])
    coords = {
        "path": np.arange(n_paths),
        "series": fit.series,
        "time": time.rename("time"),
        "step": ("time", np.arange(1, horizon + 1)),
        "regime": fit.regimes,
        "past_time": typed(fit.time)[-_HISTORY:].rename("past_time"),
    }
    coords |= {"other_series": fit.series.rename("other_series")} if copula else {}
    attrs = {**troubles.as_attrs(), _N_PATHS: n_paths}
    attrs |= {} if forecasts_settled(idata) else fit.verdict(idata)
    attrs |= {SEED: int(rng.integers(2**31))} | ({UNIT: fit.unit} if fit.unit else {})
    if copula and given is None and (factor := forecast_optimism(idata, fit)):
        attrs[OPTIMISM] = factor
    result = xr.Dataset(variables, coords, attrs)
    _warn_of_overflow(result, fit.n_draws)
    return result


def has_all_paths(forecast: xr.Dataset) -> bool:
    """Whether the paths are still those drawn, so that the exact moments and mixture are theirs."""
    paths = np.sort(forecast["path"].values)
    whole = np.array_equal(paths, np.arange(forecast.attrs.get(_N_PATHS, len(paths))))
    return whole and "path" not in forecast["variance"].dims and "mixture_weight" in forecast


def _simulate(
    fit: Fit,
    copula: Copula | None,
    future: Future,
    n_paths: int,
    n_bins: int,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """Each series' moments and paths."""
    *generators, joint_rng = rng.spawn(len(fit.series) + 1)
    regression, factors = future.regression, future.multiplier
    ends = [final_state(fit, series, n_bins) for series in range(len(fit.series))]
    parts = [
        _moments(fit.series_parameters(i), end, future.shifts[i], regression[:, i], factors[i])
        for i, end in enumerate(ends)
    ]
    arrays = {name: np.stack([part.pop(name) for part in parts]) for name in list(parts[0])}
    arrays |= {name: np.zeros(factors.shape) for name in ("mean_se", "variance_se")}
    shape = (n_paths, *factors.shape)
    arrays |= {"returns": np.empty(shape), "volatility": np.empty(shape)}
    arrays["states"] = np.empty(shape, np.int8)
    if copula or fit.market or fit.shifted or fit.lags or not np.isnan(future.given).all():
        simulator = Simulator(fit, copula, ends, future)
        simulator.fill(arrays, joint_rng)
        if len(extreme := fit.series[simulator.beyond_reach]):
            warnings.warn(
                f"The model gives the return of {listed(extreme)} in this scenario a chance under "
                "1e-10, and the other series respond only as they would at that chance. Check its "
                "unit, or fit with innovations='t'.",
                stacklevel=3,
            )
        if copula:
            arrays["copula_quantiles"] = simulator.first * future.trading[:, :1]
            arrays["copula_correlation"] = copula.at_end().correlation(copula.weights)
            arrays["copula_dof"] = np.array(copula.dof)
        return arrays
    # The same for every series, so that a path has one draw of the whole panel.
    draws = np.arange(n_paths) * fit.n_draws // n_paths
    for i, (end, g, rng) in enumerate(zip(ends, factors, generators, strict=True)):
        values, variances, arrays["states"][:, i] = draw_futures(
            fit.series_parameters(i), end.weights, end.variances, draws, len(g), rng
        )
        arrays["returns"][:, i] = g * values + regression[draws, i]
        arrays["volatility"][:, i] = g * np.sqrt(variances)
    return arrays


def _explosive_share(whole: Fit) -> Floats:
    return (variance_growth(whole.terms, mean_transition(whole), whole.shocks) >= 1.0).mean(axis=0)


def final_state(fit: Fit, series: int, n_bins: int) -> FilterState:
    """Under each draw, the law of one series' regime and variance just after the data."""

    def extract(result: Filtered, _: slice) -> Floats:
        return np.stack([result.end.weights, result.end.variances], axis=1)

    points = filter_draws(fit, series, extract, n_bins=n_bins)
    started = np.full(fit.n_draws, np.isfinite(fit.returns[series]).any())
    return FilterState(points[:, 0].copy(), points[:, 1].copy(), started)


def _moments(
    parameters: Parameters, end: FilterState, shifts: Shifts, regression: Floats, g: Floats
) -> dict[str, np.ndarray]:
    """What needs no simulation, for one series."""
    weights, variances, _ = end
    probabilities, expected_variance = expected_futures(
        parameters, weights, variances, len(g), shifts
    )
    regime_means = g[:, None] * parameters.terms[:, None, :, MU] + regression[..., None]
    mean = (probabilities * regime_means).sum(axis=-1).mean(axis=0)
    between = (probabilities * (regime_means - mean[:, None]) ** 2).sum(axis=-1)
    return {
        "mean": mean,
        "variance": (g * g * expected_variance + between).mean(axis=0),
        "regime_probabilities": probabilities.mean(axis=0),
        "mixture_weight": weights,
        "mixture_variance": g[0] ** 2 * variances,
        "mixture_mean": regime_means[:, 0],
        **dict(zip(SHOCK_VARIABLES, parameters.shocks.T, strict=False)),
    }


def _warn_of_overflow(result: xr.Dataset, n_draws: int) -> None:
    largest = (result["volatility"].max("path", skipna=False) ** 2).clip(min=result["variance"])
    # An average over draws is below the ceiling even when one of them has reached it.
    overflowed = (largest * n_draws >= 0.5 * VARIANCE_CEILING).any("time")
    if overflowed.any():
        names = list(result.get_index("series")[overflowed.values])
        warnings.warn(
            f"The variance of series {names} explodes within the horizon, and is held at "
            f"{VARIANCE_CEILING:g}. See explosive_share; use quantiles, or fit with "
            "stationary=True.",
            stacklevel=3,
        )
