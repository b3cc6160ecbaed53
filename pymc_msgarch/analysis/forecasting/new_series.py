"""Series that were not in a fit: their clusters and parameters, from the fitted hierarchy."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

from pymc_msgarch.analysis.clusters.point_partition import resolve_partition
from pymc_msgarch.analysis.forecasting.new_series_multiplier import multiplier_of_new_series
from pymc_msgarch.analysis.forecasting.new_series_prior import Candidates, draw_candidates
from pymc_msgarch.compat.arviz import Trace, from_groups
from pymc_msgarch.compat.roles import panel_record
from pymc_msgarch.inputs.arguments import check_counts
from pymc_msgarch.inputs.dates import check_rising
from pymc_msgarch.inputs.series import positive_by_series
from pymc_msgarch.kernels.numerics.jit import Floats, Ints
from pymc_msgarch.kernels.posterior.filter import run_filter
from pymc_msgarch.kernels.shocks.parameters import SHOCK_PARAMETERS
from pymc_msgarch.kernels.state import TERMS, Parameters, make_panel
from pymc_msgarch.trace.fit import Fit, read_fit
from pymc_msgarch.trace.new_rows import as_frame, warn_of_other_units

OWN_CLUSTER = -1

_FEWEST_EFFECTIVE = 100
_CELLS_AT_ONCE = 100_000


class Assignment(NamedTuple):
    """What a fitted hierarchy says about new series."""

    trace: Trace  # their parameters' draws, for `forecast`, `backtest` and the regime functions
    clusters: pd.DataFrame  # series by regime: the likeliest cluster, or -1 for one of its own
    probabilities: xr.DataArray  # (series, regime, cluster)
    effective_draws: pd.Series  # of each series' importance sample


def assign_series(
    idata: Trace,
    returns: Any,
    *,
    clusters: pd.DataFrame | None = None,
    init_variance: Any = None,
    scale: Any = None,
    multiplier: Any = None,
    draws: int = 1000,
    n_candidates: int = 20_000,
    panel: str | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> Assignment:
    r"""Assign new series to a fit's clusters and draw their parameters, without a refit.

    With :math:`\eta` the fitted sticks, atoms and common transition rows, a new series has

    .. math:: p(\theta \mid y, \text{panel}) \propto
        p(y \mid \theta) \int p(\theta \mid \eta)\, p(\eta \mid \text{panel})\, d\eta

    which is what refitting the panel with that one series added would give. Candidates are drawn
    from the integral and weighted by the likelihood. That suits short histories; a long one leaves
    few effective draws, and under 100 get a warning.

    Fits with regressors, shifts, a common regime, lags or given clusters are refused.

    Parameters
    ----------
    idata, panel
        A fit of `panel_model`, and the panel's name if the trace holds several.
    returns : DataFrame, Series or array
        The new series, time first, in the fit's units and frequency. One that is all NaN gets the
        hierarchy's prediction for a series never seen.
    clusters
        The fitted series' partition that the labels refer to; `partition(idata)` by default.
        A candidate counts towards the cluster that holds most of the series sharing its atom.
    init_variance : number or one a series, optional
        By default each series' variance or, with under two returns, the median of the fit's.
    scale : number or one a series, optional
        As in `panel_model`. Needed only if the fit was given its own scales.
    multiplier : optional
        The new series' own, if the fit was given one. The market multiplier is built from the
        fitted panel, so their dates must be among its dates. In later calls on their trace it
        follows the new series alone.
    draws, n_candidates
        The draws to return, and the candidates a series that they are picked from.
    random_seed
        Seeds both.
    """
    check_counts(draws=draws, n_candidates=n_candidates)
    fit, observed = read_fit(idata, panel=panel), as_frame(returns)
    _check_inputs(fit, observed)
    known = multiplier_of_new_series(fit, observed, multiplier)
    frame = observed / known["multiplier"].values.T if known else observed
    variances = frame.var(ddof=0).where(frame.count() > 1)
    if init_variance is None:
        init_variance = variances.fillna(np.median(fit.init_variance))
    init_variance = positive_by_series("init_variance", init_variance, frame.columns)
    scale = _default_scale(fit, variances) if scale is None else scale
    scale = positive_by_series("scale", scale, frame.columns)
    fitted = resolve_partition(idata, clusters, panel)
    codes, labels = pd.factorize(fitted.to_numpy().ravel(), sort=True)
    if OWN_CLUSTER in labels.tolist():
        raise ValueError(f"clusters cannot use the label {OWN_CLUSTER}, which marks a new cluster.")

    picked, shares, effective = [], [], []
    for index, rng in enumerate(np.random.default_rng(random_seed).spawn(frame.shape[1])):
        candidates = draw_candidates(fit, scale[index], n_candidates, rng)
        weights = _weights(candidates, frame.iloc[:, index], init_variance[index])
        chosen = rng.permutation(_resample(weights, draws, rng))
        picked.append([values[chosen] for values in candidates.parameters])
        shares.append(_cluster_shares(fit, codes.reshape(fitted.shape), candidates, weights))
        effective.append(1 / (weights @ weights))

    series = frame.columns.rename("series")
    coords = {"series": series, "regime": fit.regimes, "cluster": pd.Index([*labels, OWN_CLUSTER])}
    probabilities = xr.DataArray(np.array(shares), dims=list(coords), coords=coords)
    effective_draws = pd.Series(effective, index=series, name="effective_draws")
    if len(few := effective_draws[effective_draws < _FEWEST_EFFECTIVE]):
        warnings.warn(
            f"Few effective draws for {few.round(1).to_dict()}: the history is long, or unlike "
            "the panel's. Raise n_candidates, or refit with the series in the panel.",
            stacklevel=2,
        )
    parameters = Parameters(*(np.stack(part, axis=1) for part in zip(*picked, strict=True)))
    likeliest = coords["cluster"].to_numpy()[probabilities.argmax("cluster").values]
    return Assignment(
        _as_trace(fit, observed, parameters, init_variance, known),
        pd.DataFrame(likeliest, index=series, columns=fit.regimes),
        probabilities,
        effective_draws,
    )


def _check_inputs(fit: Fit, frame: pd.DataFrame) -> None:
    if "mean" in fit:
        raise ValueError("The model has regressors, and a new series' mean is unknown: refit.")
    if fit.shifted or fit.lags:
        raise ValueError(
            "assign_series takes no model with shifts, a common regime or lags: refit."
        )
    if "sticks" not in fit or "mu_atom" not in fit:
        raise ValueError("assign_series needs the sticks and atoms of a panel_model in the trace.")
    if frame.empty:
        raise ValueError("returns is empty. For a series with no history, pass one row of NaN.")
    check_rising(frame.index)
    if frame.index.has_duplicates:
        raise ValueError("The dates of returns must increase, with none repeated.")
    # Columns that are only numbered say nothing about which series they are.
    if known := [name for name in frame.columns if isinstance(name, str) and name in fit.series]:
        raise ValueError(f"The series {known} are in the fit already; see with_new_returns.")
    if np.all(fit.variable("scale") == 1):
        warn_of_other_units(fit, frame)


def _default_scale(fit: Fit, variances: pd.Series) -> Any:
    scales = fit.variable("scale").values
    if np.all(scales == scales[0]) and scales[0] == 1:
        return 1.0
    # `with_new_returns` may have added rows since the scales were taken.
    so_far = pd.DataFrame((fit.returns / fit.multiplier).T).expanding().std(ddof=0)
    if np.isclose(so_far, scales, atol=0).all(axis=1).any() and variances.notna().all():
        return np.sqrt(variances)
    raise ValueError("The fit scaled its series, and no scale follows for the new: pass scale=.")


def _weights(candidates: Candidates, returns: pd.Series, init_variance: float) -> Floats:
    """Normalised importance weights: the likelihood, and zero where the constraints fail."""
    observed = np.flatnonzero(returns.notna())
    history = returns.to_numpy()[observed[0] : observed[-1] + 1] if len(observed) else np.empty(0)
    log_weights = np.where(candidates.admissible, 0.0, -np.inf)
    wanted = np.flatnonzero(candidates.admissible)
    step = max(1, _CELLS_AT_ONCE // max(1, len(history)))
    for first in range(0, len(wanted) if len(history) else 0, step):
        rows = wanted[first : first + step]
        data = make_panel(np.tile(history, (len(rows), 1)), np.array(init_variance))
        result = run_filter(data, Parameters(*(values[rows] for values in candidates.parameters)))
        log_weights[rows] = result.log_density[:, ~np.isnan(history)].sum(axis=1)
    log_weights[np.isnan(log_weights)] = -np.inf  # a variance that underflowed
    if not np.isfinite(log_weights).any():
        raise ValueError(f"No candidate is possible for series {returns.name!r}; try more of them.")
    return softmax(log_weights)


def _resample(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Systematic resampling, which adds less noise than independent picks."""
    edges = np.cumsum(weights)
    return np.searchsorted(edges, (np.arange(count) + rng.random()) / count * edges[-1], "right")


def _cluster_shares(fit: Fit, codes: Ints, candidates: Candidates, weights: Floats) -> Floats:
    """(K, clusters + 1) probabilities; the last is that of an atom with no fitted series."""
    n_labels = codes.max() + 1
    shares = np.empty((len(fit.regimes), n_labels + 1))
    for regime in fit.regimes:
        companions = fit.cluster[candidates.draw, :, regime] == candidates.cluster[:, regime, None]
        votes = companions @ np.eye(n_labels, dtype=np.float32)[codes[:, regime]]
        label = np.where(companions.any(axis=1), votes.argmax(axis=1), n_labels)
        shares[regime] = np.bincount(label, weights, n_labels + 1)
    return shares


def _as_trace(
    fit: Fit, frame: pd.DataFrame, parameters: Parameters, variance: Floats, known: dict[str, Any]
) -> Trace:
    dims = ("chain", "draw", "series", "regime", "next_regime")
    posterior: dict[str, Any] = {
        name: (dims[:4], parameters.terms[None, ..., index])
        for index, name in enumerate(TERMS)
        if name in fit
    }
    posterior["transition"] = (dims, parameters.transition[None])
    for index, name in enumerate(name for name in SHOCK_PARAMETERS if name in fit):
        posterior[name] = (dims[:3], parameters.shocks[None, ..., index])
    series = {"series": frame.columns.rename("series")}
    regimes = {dim: fit.regimes.rename(dim) for dim in dims[3:]}
    coords = {"chain": [0], "draw": np.arange(len(parameters.terms)), **series, **regimes}
    observed = {"returns": (("series", "time"), frame.to_numpy().T.copy())}
    constants = {
        "init_variance": ("series", variance),
        **known,
        **panel_record([*posterior, *observed, *known, "init_variance"]),
    }
    return from_groups(
        {
            "posterior": xr.Dataset(posterior, coords),
            "observed_data": xr.Dataset(observed, {**series, "time": frame.index.rename("time")}),
            "constant_data": xr.Dataset(constants, series),
        }
    )
