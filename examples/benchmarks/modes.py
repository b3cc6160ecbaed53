"""The weights of a pair of series' modes, from the default sampler and from an independent method.

    python examples/benchmarks/modes.py CASE FIRST SECOND [FOLDER]

CASE and FOLDER are as for `convergence.py`, and FIRST and SECOND name two of its series. The pair
is fitted alone, with the whole panel's default priors, and its common transition rows from a short
fit. The concentration is 1, so that the pair may well share a cluster.

The other method is sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006), which tempers the
marginal likelihood from the prior. It shares that likelihood's unbiased estimate with the sampler,
but no move or start. Its runs are weighted by their estimates of the evidence, since a run that
loses a mode also loses its mass. Standard errors are by the jackknife, over chains and over runs.
"""

import argparse
import warnings
from functools import partial
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from resuming import kept
from scipy.optimize import brentq
from scipy.special import betaincinv, logsumexp, ndtr, softmax
from scipy.stats import norm
from sklearn.mixture import GaussianMixture
from suite import SUITE, diagnostics, load_case

import pymc_msgarch as pmg
from pymc_msgarch.kernels.lookahead.importance_sample import draw_sample, empty_sample
from pymc_msgarch.kernels.shocks.density import GAUSSIAN
from pymc_msgarch.kernels.state import BETA, GAMMA, make_panel
from pymc_msgarch.model.defaults import UNITLESS, scaled_defaults

NODES, LOW_BETA, KEPT_ESS, COMPONENTS = 16, 0.55, 0.6, 4
QUIET = {"random_seed": 1, "cores": 1, "progressbar": False}
# A particle is (2 series, 2 regimes, 10) standard normals, which the prior's quantiles transform:
# whether the pair shares a cluster, the atom, the series' transition row, and its own terms.
TOGETHER, ATOM, ROW, OWN, WIDTH = 0, slice(1, 5), 5, slice(6, 10), 10
INFORMED = slice(0, 6)  # the entries about which the data say most


def around(means, precision, normals):
    means = means.clip(1e-9, 1 - 1e-9)
    return betaincinv(precision * means, precision * (1 - means), ndtr(normals))


def natural(particles, prior):
    """Whether each regime has one cluster, the terms and the transition matrices."""
    together, atoms = particles[:, 0, :, TOGETHER] > 0, particles[..., ATOM].copy()
    atoms[:, 1] = np.where(together[..., None], atoms[:, 0], atoms[:, 1])
    own, terms = particles[..., OWN], np.zeros((*atoms.shape[:3], 5))
    terms[..., 0] = prior["base_mean"] + prior["base_sd"] * atoms[..., 0]
    terms[..., 0] += prior["mean_spread"] * own[..., 0]
    terms[..., 1:4] = around(ndtr(atoms[..., 1:]), prior["precision"], own[..., 1:])
    terms[..., 1] *= prior["gamma_max"]
    first = around(prior["rows"][:, 0], prior["transition_precision"], particles[..., ROW])
    return together, terms, np.stack([first, 1 - first], axis=-1)


def log_likelihoods(particles, series, panel, prior, rng):
    """Estimates for one series; minus infinity where its regimes are out of order."""
    terms, transition = (x[:, series] for x in natural(particles, prior)[1:])
    values, sample = np.full(len(terms), -np.inf), empty_sample(panel.returns.shape[1], 2, NODES)
    no_path = np.zeros(len(sample.paths), np.int8)
    for n in np.flatnonzero(terms[:, 0, 0] > terms[:, 1, 0]):
        choices = (NODES, no_path, False, False, int(rng.integers(2**62)))
        draw_sample(panel, series, terms[n], transition[n], GAUSSIAN, *choices, sample)
        values[n] = np.logaddexp.reduce(sample.log_weights)
    return np.nan_to_num(values, nan=-np.inf, neginf=-np.inf)


def informed(own):
    """The entries of one series that its mixture is fitted to, with a row for each particle."""
    return own[..., INFORMED].reshape(len(own), -1)


def proposals(own, others, mixture, rng):
    """Three ways to change one series' normals, each with its log ratio of priors and proposals.

    They are differential evolution, a draw from the mixture, and a Crank-Nicolson step. Each starts
    from `own` as it then stands.
    """
    size = len(own)

    def log_prior(x):
        return -0.5 * (x**2).sum(axis=(1, 2))

    gaps = rng.choice(others, size) - rng.choice(others, size)
    gaps[..., OWN] = 0.0
    gaps *= np.exp(rng.uniform(-2.5, 0.0, (size, 1, 1)))
    new = own + gaps * rng.integers(2, size=(size, 2, 1))
    yield new, log_prior(new) - log_prior(own)

    new = own.copy()
    new[..., INFORMED] = rng.permutation(mixture.sample(size)[0]).reshape(size, 2, -1)
    before, after = (log_prior(x) - mixture.score_samples(informed(x)) for x in (own, new))
    yield new, after - before

    new, angles = own.copy(), np.exp(rng.uniform(-2.0, 0.3, (size, 1, 1)))
    new[..., ROW:] = (np.cos(angles) * own + np.sin(angles) * rng.normal(size=own.shape))[..., ROW:]
    yield new, 0.0


def split_or_merged(particles, regime, prior, rng):
    """A reversible jump that nearly keeps the second series' terms, and its log ratio."""
    new = particles.copy()
    first, second = new[:, 0, regime], new[:, 1, regime]
    shared, splits = first[:, ATOM], first[:, [TOGETHER]] > 0
    # How far an atom must move to stand in for one unit of a member's own normal.
    scale = np.sqrt(ndtr(shared) * ndtr(-shared) / (prior["precision"] + 1)) / norm.pdf(shared)
    scale[:, 0] = prior["mean_spread"] / prior["base_sd"]
    atom, own, fresh = second[:, ATOM], second[:, OWN], rng.normal(size=shared.shape)
    apart = np.where(splits, shared + scale * (own - fresh), atom)
    within = np.where(splits, own, own + (atom - shared) / scale)
    first[:, TOGETHER] *= -1
    atom[:], own[:] = np.where(splits, apart, fresh), np.where(splits, fresh, within)
    gain = np.log(scale) + 0.5 * (within**2 - apart**2)
    return new, np.where(splits, gain, -gain).sum(axis=1)


def move(particles, values, others, power, evaluate, prior, rng, rounds):
    """Update these particles in place, with proposals shaped by the `others`."""

    def decide(new, log_ratio, changed):
        proposed = values.copy()
        for series, which in changed.items():
            proposed[which, series] = evaluate(new[which], series)
        taken = np.log(rng.random(len(new))) < log_ratio + power * (proposed - values).sum(axis=1)
        particles[taken], values[taken] = new[taken], proposed[taken]

    state, every = np.random.RandomState(rng.integers(2**32)), slice(None)
    mixtures = [
        GaussianMixture(COMPONENTS, reg_covar=1e-4, random_state=state).fit(informed(others[:, i]))
        for i in (0, 1)
    ]
    for i in [0, 1] * rounds:
        for own, log_ratio in proposals(particles[:, i], others[:, i], mixtures[i], rng):
            new = particles.copy()
            new[:, i] = own
            # The first series holds the atoms of shared clusters.
            shared = (np.maximum(new, particles)[:, 0, :, TOGETHER] > 0).any(axis=1)
            decide(new, log_ratio, {1: shared} | {i: every})
        decide(*split_or_merged(particles, i, prior, rng), {1: every})


def shares(together, beta, gamma):
    wilder = gamma == gamma.max(axis=-1, keepdims=True)
    return np.concatenate(
        [x.mean(axis=0).ravel() for x in (together, beta < LOW_BETA, wilder)]
    ).tolist()


def tempered(returns, prior, seed, options):
    """One run's log evidence, and its shares."""
    rng, size = np.random.default_rng(seed), options.particles
    panel = make_panel(returns.T, returns.var(ddof=0))
    evaluate = partial(log_likelihoods, panel=panel, prior=prior, rng=rng)
    particles = rng.normal(size=(10 * size, 2, 2, WIDTH))
    values, power = np.column_stack([evaluate(particles, i) for i in (0, 1)]), 0.0
    possible = np.isfinite(values).all(axis=1)
    particles, values, evidence = particles[possible], values[possible], np.log(possible.mean())

    def spare_ess(step):
        return 1 / (softmax(step * values.sum(axis=1)) ** 2).sum() - KEPT_ESS * size

    while power < 1:
        step = 1 - power if spare_ess(1 - power) > 0 else brentq(spare_ess, 0, 1 - power)
        evidence += logsumexp(log_weights := step * values.sum(axis=1), b=1 / len(values))
        ends = softmax(log_weights).cumsum()
        chosen = np.searchsorted(ends[:-1], (rng.random() + np.arange(size)) / size)
        particles, values, power = particles[chosen], values[chosen], power + step
        # A proposal fitted to the very particles that it moves would bias them.
        for own, other in permutations([slice(size // 2), slice(size // 2, None)]):
            half = particles[own], values[own], particles[other]
            move(*half, power, evaluate, prior, rng, options.moves)
    together, terms, _ = natural(particles, prior)
    return evidence, shares(together, terms[..., BETA], terms[..., GAMMA])


def common_rows(returns):
    idata = pmg.sample(100, chains=1, model=pmg.panel_model(returns), **QUIET)
    return idata["posterior"]["common_transition"].mean(("chain", "draw")).values.tolist()


def sampled(returns, prior, rows, draws):
    """Each chain's shares, and the largest R-hat."""
    model = pm.do(pmg.panel_model(returns, concentration=1.0, **prior), {"common_transition": rows})
    idata = pmg.sample(draws, model=model, **QUIET)
    chains = zip(*(idata["posterior"][x].values for x in ("cluster", "beta", "gamma")), strict=True)
    found = [shares(cluster[:, 0] == cluster[:, 1], *terms) for cluster, *terms in chains]
    return found, diagnostics(idata)["r_hat"].max()


def weighted(log_weights, found):
    """The weighted mean of the runs' shares, with its standard error."""
    without = softmax(np.where(np.eye(len(found)), -np.inf, log_weights), axis=1) @ found
    error = without.std(axis=0) * np.sqrt(len(found) - 1)
    return pd.DataFrame({"mean": softmax(log_weights) @ found, "error": error})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", choices=[x for x in SUITE if not SUITE[x][-1]], metavar="CASE")
    parser.add_argument("series", nargs=2)
    parser.add_argument("folder", nargs="?", type=Path)
    for name, default in (("draws", 2000), ("particles", 1000), ("moves", 15), ("runs", 4)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--out", type=Path, default=Path("results/modes"))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    panel = load_case(options.case, options.folder)[0]
    prior = UNITLESS | scaled_defaults(panel.mean(axis=None), panel.var(ddof=0).median())
    returns, out = panel[options.series], options.out / " ".join([options.case, *options.series])
    rows = np.array(kept(out / "rows.json", partial(common_rows, panel)))
    run = partial(sampled, returns, prior, rows, options.draws)
    chains, r_hat = kept(out / f"{options.draws} draws.json", run)
    run = partial(tempered, returns, prior | {"rows": rows}, options=options)
    name = f"{options.particles}x{options.moves}"
    runs = [kept(out / f"{name} {n}.json", partial(run, n)) for n in range(options.runs)]
    evidence, found = zip(*runs, strict=True)
    events = ["one cluster", *(f"{x}'s beta below {LOW_BETA}" for x in options.series)]
    events += [f"{x}'s larger gamma" for x in options.series]
    both = {"sampler": (np.zeros(len(chains)), chains), "tempering": (evidence, found)}
    table = pd.concat({key: weighted(*map(np.array, x)) for key, x in both.items()}, axis=1)
    table.index = pd.MultiIndex.from_product([events, [0, 1]], names=["event", "regime"])
    print(f"{table.round(3).to_string()}\nThe sampler's largest R-hat is {r_hat:.3f}.")
    print("The log evidence of each run of tempering:", np.round(evidence, 2))


if __name__ == "__main__":
    main()
