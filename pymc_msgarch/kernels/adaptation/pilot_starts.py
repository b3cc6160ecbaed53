"""Where the pilot chains start: at the highest point that a climb finds in each one's range.

The climbs begin from the largest clusters' atoms, wherever the main chain has the series. So all
chains look for the same modes.
"""

from typing import Any

import numpy as np
from scipy.special import expit, logit

from pymc_msgarch.kernels.adaptation.evaluations import Evaluations, record
from pymc_msgarch.kernels.adaptation.pilot_chains import (
    Pilots,
    admissible_rows,
    in_batches,
    pilot_workspace,
    sharing,
    store_pilots,
)
from pymc_msgarch.kernels.adaptation.surrogate_fit import regime_moments
from pymc_msgarch.kernels.model.recursion import expected_news, next_variance
from pymc_msgarch.kernels.numerics.jit import Flags, Floats, Ints
from pymc_msgarch.kernels.pseudo_marginal.estimates import refresh
from pymc_msgarch.kernels.pseudo_marginal.variants import APART, VISITING
from pymc_msgarch.kernels.pseudo_marginal.workspace import CURRENT, Workspace
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE, MU

PROBES = 16  # evaluations to which a first surrogate is fitted
_STEPS = 28
_RATE, _MEAN_RATE = 0.4, 0.03  # in logits, and in the series' standard deviations


def probe(centre: Any, work: Workspace, rng: np.random.Generator) -> None:
    """Put the series at random points near those of the state `centre`, and estimate there."""
    state, sds = work.state, np.sqrt(work.panel.init_variance)[:, None, None]
    spreads = np.where(np.arange(work.layout.n_terms) == MU, 0.02 * sds, 0.1)
    state.members[:], state.rows[:] = (
        rng.normal(centre.members, spreads),
        rng.normal(centre.rows, 0.2),
    )
    state.shock[:] = centre.shock + rng.normal(0.0, 0.1, centre.shock.shape)
    refresh(work, np.arange(len(sds)), rng)


def _slid(atoms: Floats, moments: Floats, ranges: Floats) -> Floats:
    """The atoms moved along their ridges, until `beta` is in the middle of its range."""
    terms, beta = expit(atoms).clip(0.01, 0.9), ranges.mean(axis=-1)
    leverage = terms[..., LEVERAGE] if terms.shape[-1] > LEVERAGE else 0.0
    square, turnover, entry = np.moveaxis(moments, -1, 0)
    rest = next_variance(0.0, terms[..., ALPHA], turnover, leverage, *expected_news(square), entry)
    growth = (1.0 - beta + turnover) / (expit(-atoms[..., BETA]) + turnover)
    gamma = expit(atoms[..., GAMMA])
    slid = np.broadcast_to(atoms, (*beta.shape, atoms.shape[-1])).copy()
    slid[..., ALPHA:] = logit(terms[..., ALPHA:])
    slid[..., GAMMA] = logit(((gamma + rest) * growth - rest).clip(0.3 * growth * gamma, 0.9))
    slid[..., BETA] = logit(beta)
    return slid


def _climb(
    work: Workspace,
    learned: dict[str, Any],
    which: tuple[Ints, Ints],
    changing: Flags,
    rng: np.random.Generator,
) -> None:
    """Adam (Kingma and Ba, 2015) on the own atoms, with the members on them."""
    view = pilot_workspace(work, learned, which)
    state, centre = view.state, type(view.state)(*(part.copy() for part in view.state))
    members, is_mean = centre.members, np.arange(work.layout.n_terms) == MU
    sds = np.sqrt(view.panel.init_variance)[:, None, None]
    rates = changing * np.where(is_mean, _MEAN_RATE * sds, _RATE)
    low, high = np.moveaxis(logit(0.005 + 0.99 * view.surrogate.beta_range[0]), -1, 0)
    margin = 0.05 * view.surrogate.own[0]
    momentum, scale = 0.0, 0.0
    for step in range(1, _STEPS + 1):
        probe(centre, view, rng)
        state.atoms[:] = np.where(changing, members, centre.atoms.swapaxes(0, 1)).swapaxes(0, 1)
        if step > _STEPS - PROBES:
            record(view, *which, Evaluations(**learned["evaluations"]))
        score = view.estimates.score[CURRENT, :, : members[0].size].reshape(members.shape)
        share = expit(members)
        pull = (work.prior.base_mean - members) / work.prior.base_sd**2
        gradient = np.where(is_mean, score + pull, score * share * (1 - share) + 1 - 2 * share)
        momentum, scale = 0.6 * momentum + 0.4 * gradient, 0.7 * scale + 0.3 * gradient**2
        cooling = min(1.0, 1.5 * (1.0 - step / _STEPS))
        moved = members + cooling * rates * momentum / np.sqrt(scale / (1.0 - 0.7**step) + 1e-12)
        moved[..., BETA] = moved[..., BETA].clip(low + margin, high - margin)
        taken = changing & admissible_rows(work, np.where(changing, moved, members))[:, None, None]
        members[taken] = moved[taken]
    learned["moments"][which] = regime_moments(view.panel, state)
    state.members[:], state.rows[:] = members, centre.rows
    store_pilots(view, learned, which)


def start_pilots(work: Workspace, learned: dict[str, Any], rng: np.random.Generator) -> None:
    """Give `learned` its pilots, and their variants a fresh record."""
    state, surrogate = work.state, work.surrogate
    free = work.layout.location_moving[: state.members[0].size].reshape(state.members[0].shape)
    changing, (members, atoms) = surrogate.own[..., None] & free, sharing(state)
    slid = _slid(atoms, surrogate.moments[0], surrogate.beta_range)
    slid[-1, ..., GAMMA:] = logit(expit(atoms[:, ::-1, GAMMA:]).clip(0.01, 0.9))
    # Where the constraints refuse that, only `beta` moves, and the news terms make room for it.
    modest = np.broadcast_to(atoms, slid.shape).copy()
    modest[..., ALPHA:] = logit(0.3 * expit(-slid[..., BETA, None]))
    modest[..., BETA] = slid[..., BETA]
    obeyed = admissible_rows(work, np.where(changing, slid, members))
    own = np.where(obeyed[..., None, None], slid, modest)
    rows, paths = (np.repeat(part[None], len(own), axis=0) for part in (state.rows, state.paths))
    starts = (np.where(changing, own, shared) for shared in (members, atoms))
    learned["pilots"] = Pilots._make([*starts, rows, paths])._asdict()
    climbing = surrogate.own.any(axis=-1)
    climbing[APART] = False
    for counts in (learned["evaluations"]["counts"], learned["fitted"]):
        counts[climbing] = counts[VISITING] = 0
    for which in in_batches(climbing):
        _climb(work, learned, which, changing[which], rng)
