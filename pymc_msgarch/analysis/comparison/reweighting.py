"""Importance weights that turn a fit's draws into draws under another prior setting."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import betaln, gammaln, softmax

from pymc_msgarch.compat.arviz import Trace, from_groups, get_group, psis
from pymc_msgarch.distributions.base import GREATEST, LEAST
from pymc_msgarch.kernels.gibbs.sticks import log_allocation_prior
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.state import GAMMA, TERMS
from pymc_msgarch.model.defaults import default_truncation
from pymc_msgarch.trace.chain_statistics import chain_statistics
from pymc_msgarch.trace.convergence import VERDICT
from pymc_msgarch.trace.fit import Fit

_MOST_PARETO_K = 0.7
_FEWEST_EFFECTIVE = 50


def log_weights(fit: Fit, setting: str, value: float) -> Floats:
    """(D,) the log prior of each draw with this setting, less that with the fit's own."""
    if setting in ("concentration", "discount"):
        own: dict[str, Any] = {
            name: fit.variable(name).values for name in ("concentration", "discount")
        }
        return _log_partitions(fit, **own | {setting: value}) - _log_partitions(fit, **own)
    density = _log_means if setting == "mean_spread" else _log_variance_terms
    return density(fit, value) - density(fit, fit.variable(setting).item())


def chose_truncation(fit: Fit) -> bool:
    """Whether the truncation is the user's, and so a part of the prior."""
    process = (fit.variable(name).max().item() for name in ("concentration", "discount"))
    return fit.variable("mu_atom").sizes["component"] != default_truncation(
        len(fit.series), *process
    )


def _log_partitions(fit: Fit, concentration: Any, discount: Any) -> Floats:
    """Pitman's (1995) formula if the truncation allows. Without labels the weights vary less."""
    n_series, total, labelled = len(fit.series), np.zeros(fit.n_draws), chose_truncation(fit)
    size = fit.variable("mu_atom").sizes["component"]
    for psi, nu, k in np.broadcast(concentration, discount, fit.regimes.values):
        opening = np.cumsum(np.log(np.r_[1.0, psi + nu * np.arange(1, n_series)]))
        for draw, labels in enumerate(fit.cluster[..., k]):
            counts = np.bincount(labels, minlength=size)
            sizes = counts[counts > 0]
            total[draw] += (
                log_allocation_prior(counts, float(nu), float(psi))
                if labelled
                else opening[len(sizes) - 1] + (gammaln(sizes - nu) - gammaln(1 - nu)).sum()
            )
    return total


def _with_atoms(fit: Fit, name: str) -> tuple[Floats, Floats]:
    """(D, N, K) draws of a term over the series' scales, and of their own atoms."""
    atoms = np.take_along_axis(fit.draws(f"{name}_atom"), fit.cluster.swapaxes(1, 2), axis=2)
    power = {"mu": 1, "gamma": 2}.get(name, 0)
    return fit.draws(name) / fit.variable("scale").values[:, None] ** power, atoms.swapaxes(1, 2)


def _log_means(fit: Fit, spread: float) -> Floats:
    means, atoms = _with_atoms(fit, "mu")
    return -0.5 * (((means - atoms) / spread) ** 2).sum(axis=(1, 2))


def _log_variance_terms(fit: Fit, precision: float) -> Floats:
    total = np.zeros(fit.n_draws)
    for name in (name for name in TERMS[GAMMA:] if name in fit):
        upper = fit.draws("gamma_max")[:, None, None] if name == "gamma" else 1.0
        terms, atoms = (np.clip(x / upper, LEAST, GREATEST) for x in _with_atoms(fit, name))
        a, b = precision * atoms, precision * (1 - atoms)
        density = a * np.log(terms) + b * np.log1p(-terms) - betaln(a, b)
        # A term that was rounded to its bound stands for the whole tail beyond.
        density -= np.log(np.select([terms == LEAST, terms == GREATEST], [a, b], 1.0))
        total += density.sum(axis=(1, 2))
    return total


def smoothed(logs: Floats) -> tuple[Floats, float]:
    """(D,) Pareto-smoothed weights that sum to one, and their k (Vehtari et al., 2024)."""
    levels, spread = np.unique(logs.round(9)), np.zeros(len(logs))
    if len(levels) == 1:
        return softmax(logs), -np.inf
    if len(levels) < len(logs):
        # Weights that depend only on a count have ties, which no Pareto tail fits. So each is
        # spread evenly over the usual gap between them, and moved back afterwards.
        spread = np.argsort(np.argsort(logs, kind="stable")) * (np.sqrt(5) - 1) / 2 % 1
        spread *= np.median(np.diff(levels))
    logs, shape = psis(logs + spread)
    return softmax(logs - spread), shape


def reliability(by_chain: Floats) -> tuple[float, bool]:
    """Pareto k of (chain, draw) log weights, and whether to trust them once smoothed."""
    if (count := by_chain.size) < _FEWEST_EFFECTIVE:
        return np.nan, False
    weights, shape = smoothed(by_chain.ravel())
    independent = min(chain_statistics(by_chain[None])[0, 1] / count, 1.0)
    enough = independent / (weights**2).sum() >= _FEWEST_EFFECTIVE
    return shape, bool(enough and shape <= min(1 - 1 / np.log10(count), _MOST_PARETO_K))


def resampled(idata: Trace, weights: Floats, count: int) -> Trace:
    """A trace of one chain, by systematic resampling."""
    posterior = get_group(idata, "posterior")
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count)
    places = np.divmod(chosen.clip(max=len(weights) - 1), posterior.sizes["draw"])
    chain, draw = (xr.DataArray(place, dims="sample") for place in places)
    draws = (
        posterior.drop_vars(["chain", "draw"]).isel(chain=chain, draw=draw).rename(sample="draw")
    )
    draws = draws.assign_coords(draw=np.arange(count)).expand_dims(chain=[0])
    groups = {name: get_group(idata, name) for name in ("observed_data", "constant_data")}
    return from_groups({"posterior": draws.assign_attrs({VERDICT: ""}), **groups})
