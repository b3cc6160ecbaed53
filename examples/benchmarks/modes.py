"""The weights of a pair of series' modes, from the default sampler and from an independent method.

    python examples/benchmarks/modes.py CASE FIRST SECOND [FOLDER]

CASE and FOLDER are as for `convergence.py`, and FIRST and SECOND name two of its series. The other
method is sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006), which tempers the marginal
likelihood from the prior. It shares that likelihood's unbiased estimate with the sampler, but no
move or start. The model is the default one with a concentration of 1, so that the pair may well
share a cluster. Standard errors are over the sampler's chains, and over the runs of tempering.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from resuming import kept
from scipy.optimize import brentq
from scipy.special import betaincinv, ndtr, softmax
from suite import SUITE, diagnostics, load_case

import pymc_msgarch as pmg
from pymc_msgarch.kernels.lookahead.importance_sample import draw_sample, empty_sample
from pymc_msgarch.kernels.shocks.density import GAUSSIAN
from pymc_msgarch.kernels.state import BETA, GAMMA, make_panel
from pymc_msgarch.model.defaults import UNITLESS, scaled_defaults

NODES, LOW_BETA, KEPT_ESS = 16, 0.55, 0.6
# A particle is (2 series, 2 regimes, 11) standard normals, which the prior's quantiles transform:
# the atom, the common row, whether the pair shares a cluster, and the series' own terms and row.
SHARED, COMMON, TOGETHER, OWN = slice(0, 5), 4, 5, slice(6, 11)


def around(means, precision, normals):
    means = means.clip(1e-9, 1 - 1e-9)
    return betaincinv(precision * means, precision * (1 - means), ndtr(normals))


def natural(particles, prior):
    """Whether each regime has one cluster, the terms and the transition matrices."""
    together, atoms = particles[:, 0, :, TOGETHER] > 0, particles[..., :COMMON].copy()
    atoms[:, 1] = np.where(together[..., None], atoms[:, 0], atoms[:, 1])
    own, terms = particles[..., OWN], np.zeros((*atoms.shape[:3], 5))
    terms[..., 0] = prior["base_mean"] + prior["base_sd"] * atoms[..., 0]
    terms[..., 0] += prior["mean_spread"] * own[..., 0]
    terms[..., 1:4] = around(ndtr(atoms[..., 1:]), prior["precision"], own[..., 1:4])
    terms[..., 1] *= prior["gamma_max"]
    common = betaincinv(0.5, 0.5, ndtr(particles[:, :1, :, COMMON]))
    first = around(common, prior["transition_precision"], own[..., 4])
    return together, terms, np.stack([first, 1 - first], axis=-1)


def log_likelihoods(particles, panel, prior, rng):
    """Estimates for each particle's two series; minus infinity where regimes are out of order."""
    _, terms, transition = natural(particles, prior)
    values, ordered = np.full(terms.shape[:2], -np.inf), terms[:, :, 0, 0] > terms[:, :, 1, 0]
    sample = empty_sample(panel.returns.shape[1], 2, NODES)
    no_path = np.zeros(len(sample.paths), np.int8)
    for n, i in np.argwhere(ordered).tolist():
        choices = (NODES, no_path, False, False, int(rng.integers(2**62)))
        draw_sample(panel, i, terms[n, i], transition[n, i], GAUSSIAN, *choices, sample)
        values[n, i] = np.logaddexp.reduce(sample.log_weights)
    return np.nan_to_num(values, nan=-np.inf, neginf=-np.inf)


def move(particles, values, power, evaluate, rng):
    """Differential evolution on the shared part, then a Crank-Nicolson step for each series."""
    size, new = len(particles), particles.copy()
    gaps = particles[rng.permutation(size)] - particles[rng.permutation(size)]
    scales = np.exp(rng.uniform(-2.5, 0.0, (size, 1, 1, 1))) * (rng.random((size, 2, 2, 1)) < 0.5)
    new[..., SHARED] += (scales * gaps)[..., SHARED]
    proposed = evaluate(new)
    log_ratio = power * (proposed - values).sum(1) + 0.5 * (particles**2 - new**2).sum((1, 2, 3))
    taken = np.log(rng.random(size)) < log_ratio
    particles[taken], values[taken] = new[taken], proposed[taken]

    new, angles = particles.copy(), np.exp(rng.uniform(-2.0, 0.3, (size, 2, 1, 1)))
    new[..., OWN] = (np.cos(angles) * new + np.sin(angles) * rng.normal(size=new.shape))[..., OWN]
    proposed = evaluate(new)
    taken = np.log(rng.random((size, 2))) < power * (proposed - values)
    particles[taken], values[taken] = new[taken], proposed[taken]


def shares(together, beta, gamma):
    wilder = gamma == gamma.max(axis=-1, keepdims=True)
    return np.concatenate(
        [x.mean(axis=0).ravel() for x in (together, beta < LOW_BETA, wilder)]
    ).tolist()


def tempered(returns, prior, seed, options):
    rng, size = np.random.default_rng(seed), options.particles
    panel = make_panel(returns.T, returns.var(ddof=0))
    evaluate = partial(log_likelihoods, panel=panel, prior=prior, rng=rng)
    particles = rng.normal(size=(10 * size, 2, 2, OWN.stop))
    values, power = evaluate(particles), 0.0
    possible = np.isfinite(values).all(axis=1)
    particles, values = particles[possible], values[possible]

    def spare_ess(step):
        return 1 / (softmax(step * values.sum(axis=1)) ** 2).sum() - KEPT_ESS * size

    while power < 1:
        step = 1 - power if spare_ess(1 - power) > 0 else brentq(spare_ess, 0, 1 - power)
        ends = softmax(step * values.sum(axis=1)).cumsum()
        chosen = np.searchsorted(ends[:-1], (rng.random() + np.arange(size)) / size)
        particles, values, power = particles[chosen], values[chosen], power + step
        for _ in range(options.moves):
            move(particles, values, power, evaluate, rng)
    together, terms, _ = natural(particles, prior)
    return shares(together, terms[..., BETA], terms[..., GAMMA])


def sampled(returns, prior, draws):
    """Each chain's shares, and the largest R-hat."""
    model = pmg.panel_model(returns, concentration=1.0, **prior)
    idata = pmg.sample(draws, model=model, random_seed=1, cores=1, progressbar=False)
    chains = zip(*(idata["posterior"][x].values for x in ("cluster", "beta", "gamma")), strict=True)
    found = [shares(cluster[:, 0] == cluster[:, 1], *terms) for cluster, *terms in chains]
    return found, diagnostics(idata)["r_hat"].max()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", choices=[x for x in SUITE if not SUITE[x][-1]], metavar="CASE")
    parser.add_argument("series", nargs=2)
    parser.add_argument("folder", nargs="?", type=Path)
    for name, default in (("draws", 1000), ("particles", 500), ("moves", 15), ("runs", 3)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--out", type=Path, default=Path("results/modes"))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    returns = load_case(options.case, options.folder)[0][options.series]
    prior = UNITLESS | scaled_defaults(returns.mean(axis=None), returns.var(ddof=0).median())
    out = options.out / " ".join([options.case, *options.series])
    draws = options.draws
    chains, r_hat = kept(out / f"{draws} draws.json", partial(sampled, returns, prior, draws))
    name = f"{options.particles}x{options.moves}"
    runs = pd.DataFrame(
        kept(out / f"{name} {seed}.json", partial(tempered, returns, prior, seed, options))
        for seed in range(options.runs)
    )
    events = ["one cluster", *(f"{x}'s beta below {LOW_BETA}" for x in options.series)]
    events += [f"{x}'s larger gamma" for x in options.series]
    both = {"sampler": pd.DataFrame(chains), "tempering": runs}
    table = pd.concat({key: x.agg(["mean", "sem"]).T for key, x in both.items()}, axis=1)
    table.index = pd.MultiIndex.from_product([events, [0, 1]], names=["event", "regime"])
    print(f"{table.round(2).to_string()}\nThe sampler's largest R-hat is {r_hat:.3f}.")


if __name__ == "__main__":
    main()
