"""Adding co-movement to a fit: the groups' posterior, then the copula around it."""

import inspect
import warnings
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from pymc_msgarch.analysis.comovement.groups import dispersed_starts, group_draws, prior_counts
from pymc_msgarch.compat.arviz import Trace, from_groups, get_group, group_names
from pymc_msgarch.compat.roles import COMOVEMENT, COPULA, group_of
from pymc_msgarch.inputs.halts import halted
from pymc_msgarch.kernels.comovement.copula import normal_scores, t_scores
from pymc_msgarch.kernels.comovement.estimation import estimate_dynamics
from pymc_msgarch.kernels.comovement.factor_model import mean_correlations
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.model.comovement import factor_model
from pymc_msgarch.sampling.long_runs.checkpoint import remembered_seed
from pymc_msgarch.sampling.sample import CHAINS, sample
from pymc_msgarch.steps.notices import log
from pymc_msgarch.trace.copula import Copula
from pymc_msgarch.trace.filtering import FORECAST_DRAWS, one_step_forecasts
from pymc_msgarch.trace.fit import Fit, read_fit
from pymc_msgarch.trace.mixing import convergence_problem

GROUP_DRAWS, _TUNE, _LONGER = 1200, 100, 8
_MOST_SERIES_RUN_AGAIN = 300  # beyond that the longer run would take hours
MOST_SERIES = 3000  # the copula holds several matrices of series by series
_PRIOR_OPTIONS = tuple(inspect.signature(factor_model).parameters)[1:]


def comovement_model(idata: Trace, *, panel: str | None = None, **prior: Any) -> pm.Model:
    r"""The groups of series that move together, as a PyMC model of a fit's normal scores.

    .. math::

        x_{it} = a_i f_t + s_i (\sqrt{\rho_c}\, z_{ct} + \sqrt{1 - \rho_c}\, \epsilon_{it}),
        \qquad c = \mathrm{allocation}_i

    `pm.sample` and `sample` run it. To give it a hyperprior, call this inside a new, unnamed model.

    Parameters
    ----------
    idata, panel
        A fit, and the panel's name if the trace holds several.
    **prior
        `discount` (0), `concentration` (3) and `truncation`, as in `panel_model`; `loading_sd` (1),
        the prior sd of each :math:`a_i`; and `correlation_prior`, a function that gives a density
        for :math:`\rho` between 0.05 and 1 (flat). Half of its prior mass is always on zero.
        `clusters` fixes the groups, as in `panel_model`; only their correlations are then learned.
        A group of all series, or all but one, is left to the market factor, which its own factor
        could otherwise replace. The values of :math:`\rho` lie on a grid.
    """
    fit = read_fit(idata, panel=panel, max_draws=FORECAST_DRAWS, forecasting=True)
    return factor_model(_labelled(fit, normal_scores(_margins(fit)[2].T)), **prior)


def with_comovement(
    idata: Trace,
    *,
    model: Any = None,
    trace: Trace = None,
    panel: str | None = None,
    random_seed: int | np.random.Generator | None = None,
    **options: Any,
) -> Trace:
    """A copy of the trace in which the series move together, through a Student-t copula.

    Each series' own one-step forecasts stay as they were. The groups are sampled given the fit's
    one-step transforms; the correlations' dynamics and the degrees of freedom are then point
    estimates.

    Parameters
    ----------
    idata, panel
        Any fit, and the panel's name if the trace holds several.
    model : pymc.Model, optional
        From `comovement_model`, for a prior of your own.
    trace : optional
        That model's draws, if you have sampled it yourself.
    random_seed
        Seeds the chains, which start from different partitions.
    **options
        The priors of `comovement_model`, and anything for `sample`. By default 4 chains keep 1,200
        draws each, after 100; on up to 300 series, 9,600 if those have not converged. With
        `max_draws` or `max_time` they run until they converge or reach that cap.

    Returns
    -------
    trace
        With two more groups. `comovement` has draws of `group`, `n_groups`, each series' `loading`
        (its correlation with the market) and `group_correlation`. `copula` has the `static`
        correlations, the dynamics' `weights`, `dof`, and the `mean_correlation` in each period.
        For a panel named `a`, the two groups are `comovement_a` and `copula_a`.

    Notes
    -----
    The groups' sampler is exact. With few series the posterior can have separate modes, in which
    the market factor stands for different parts of the panel. So on up to 300 series, each chain
    starts from the best of up to 16 short trial chains.

    The dynamics' four weights have a Dirichlet(2) prior. Their estimate factorises a matrix of
    series by series for each period used, which is most of a short run on a wide panel. Such a
    panel therefore uses only some evenly spaced periods: with 1,000 series or more, the weights
    use ten. A missing return is replaced by its conditional distribution given the other series.
    """
    fit = read_fit(idata, panel=panel, max_draws=FORECAST_DRAWS, forecasting=True)
    # A checkpoint can remember a number, but not a generator.
    remembered = random_seed is None and options.get("checkpoint") is not None
    seed = remembered_seed(options["checkpoint"]) if remembered else random_seed
    rng = np.random.default_rng(seed)
    prior = {name: options.pop(name) for name in _PRIOR_OPTIONS if name in options}
    if idle := [*prior] * (model is not None) or [*prior, *options] * (trace is not None):
        raise ValueError(f"{', '.join(idle)} would have no effect beside model= or trace=.")
    mean, sd, pit = _margins(fit)
    scores = normal_scores(pit.T)
    if trace is None:
        if model is None:
            with pm.Model(model=None) as model:
                factor_model(_labelled(fit, scores), **prior)
        observed = [model.rvs_to_values[rv] for rv in model.observed_RVs if rv.name == "scores"]
        _check_scores(observed[0].get_value() if observed else None, scores)
        trace = _sample_groups(model, scores, fit.series, rng, seed if remembered else rng, options)
    _check_scores(get_group(trace, "observed_data").get("scores"), scores)

    draws = group_draws(trace, fit.series)
    flat = (
        draws[name].values.reshape(-1, len(fit.series))
        for name in ("loading", "group", "group_correlation")
    )
    static = mean_correlations(*flat)
    weights, dof = estimate_dynamics(scores, static)
    linearity = _linearity(
        np.where(np.isnan(pit), np.nan, fit.returns - mean) / sd, t_scores(scores.T, dof)
    )
    groups = {name: get_group(idata, name) for name in group_names(idata)}
    groups[group_of(COMOVEMENT, fit.prefix)] = draws
    copula = Copula(static, weights, dof, linearity, scores).as_group(fit, sd)
    copula["prior_n_groups"] = prior_counts(trace, model, len(fit.series), rng)
    groups[group_of(COPULA, fit.prefix)] = copula
    if problem := _problem(draws):
        warnings.warn(f"In the co-movement groups: {problem}", stacklevel=2)
    joint = from_groups(groups)
    joint.attrs = dict(idata.attrs)
    return joint


def _sample_groups(
    model: Any,
    scores: Floats,
    series: pd.Index,
    rng: np.random.Generator,
    seed: Any,
    given: dict[str, Any],
) -> Trace:
    options = {"tune": _TUNE, "compute_convergence_checks": False, "random_seed": seed, **given}
    chosen = any(given.get(name) is not None for name in ("draws", "max_draws", "max_time"))
    if not chosen:
        options["draws"] = GROUP_DRAWS
    if "initvals" not in options:
        size = len(model.coords["component"])
        options["initvals"] = dispersed_starts(scores, size, options.get("chains", CHAINS), rng)
        for start in options["initvals"] if "sticks" not in model.named_vars else ():
            del start["allocation"]
    trace = sample(model=model, **options)
    if chosen or len(series) > _MOST_SERIES_RUN_AGAIN:
        return trace
    draws = group_draws(trace, series)
    if draws.sizes["draw"] < GROUP_DRAWS or not _problem(draws):  # fewer after Ctrl-C
        return trace
    log.info("The groups have not converged, so their chains run again, %d times as long.", _LONGER)
    options["draws"] *= _LONGER
    return sample(model=model, **options)


def _problem(draws: xr.Dataset) -> str:
    return convergence_problem(from_groups({"posterior": draws}), ["loading", "n_groups"])


def _margins(fit: Fit) -> Floats:
    if len(fit.series) > MOST_SERIES:
        raise ValueError(
            f"Co-movement takes at most {MOST_SERIES:,} series, got {len(fit.series):,}."
        )
    margins = one_step_forecasts(fit)
    margins[2, halted(fit.returns.T).T] = np.nan  # a halt says nothing of moving together
    return margins


def _labelled(fit: Fit, scores: Floats) -> pd.DataFrame:
    return pd.DataFrame(scores, fit.time, fit.series)


def _check_scores(given: Any, scores: Floats) -> None:
    if np.shape(given) != scores.T.shape or not np.allclose(
        given, scores.T, atol=1e-4, equal_nan=True
    ):
        raise ValueError(
            "model= and trace= must come from comovement_model of this very fit, unnamed."
        )


def _linearity(standardized: Floats, values: Floats) -> Floats:
    """Each row's correlation about zero; one where nothing is observed."""
    cross, first, second = (
        np.nansum(x * y, axis=1) + 1e-12
        for x, y in ((standardized, values), (standardized, standardized), (values, values))
    )
    return np.clip(cross / np.sqrt(first * second), 0.0, 1.0)
