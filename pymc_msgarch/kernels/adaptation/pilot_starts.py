"""Where the pilot chains start: at the highest point that a climb finds in each one's range.

The climbs begin from the largest clusters' atoms, wherever the main chain has the series. So all
chains look for the same modes.
"""

from typing import Any

import numpy as np
from scipy.special import expit, logit

from pymc_msgarch.kernels.adaptation.adam import Adam
from pymc_msgarch.kernels.adaptation.evaluations import Evaluations, in_batches, record
from pymc_msgarch.kernels.adaptation.pilot_chains import (
    Pilots,
    admissible_rows,
    moving_terms,
    pilot_workspace,
    sharing,
    store_pilots,
)
from pymc_msgarch.kernels.adaptation.surrogate_fit import regime_moments
from pymc_msgarch.kernels.numerics.jit import Flags, Floats, Ints
from pymc_msgarch.kernels.pseudo_marginal.estimates import refresh
from pymc_msgarch.kernels.pseudo_marginal.surrogate import APART, VISITING, ridge_terms
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE, MU, State

PROBES = 16  # evaluations to which a first surrogate is fitted
_STEPS = 32
_RATE, _SHARED_RATE = 0.5, 0.2  # logits in a step
_MEAN_RATE = 0.07  # the series' standard deviations to a logit
_STEEPEST = 2.0  # logits of `gamma` to one of `beta`
_MOMENTS_PERIOD = 8  # steps


def probe(centre: State, work: Workspace) -> None:
    """Put the series at random points near those of the state `centre`, and estimate there."""
    state, rng, sds = work.state, work.rng, np.sqrt(work.panel.init_variance)[:, None, None]
    spreads = np.where(np.arange(work.layout.n_terms) == MU, 0.02 * sds, 0.1)
    state.members[:], state.rows[:] = (
        rng.normal(centre.members, spreads),
        rng.normal(centre.rows, 0.2),
    )
    state.shock[:] = centre.shock + rng.normal(0.0, 0.1, centre.shock.shape)
    refresh(work)


def _intercept_and_decay(terms: Floats, moments: Floats) -> tuple[Floats, Floats]:
    """Those of `surrogate`, whose ratio is constant along the ridge, for natural terms."""
    leverage = terms[..., LEVERAGE] if terms.shape[-1] > LEVERAGE else 0.0
    own = np.moveaxis(moments, -1, 0)
    return ridge_terms(terms[..., GAMMA], terms[..., ALPHA], terms[..., BETA], leverage, own)


def _slid(atoms: Floats, moments: Floats, ranges: Floats) -> Floats:
    """The atoms moved along their ridges, until `beta` is in the middle of its range."""
    terms, beta = expit(atoms), ranges.mean(axis=-1)
    terms[..., ALPHA:] = terms[..., ALPHA:].clip(0.01, 0.95)
    intercept, decay = _intercept_and_decay(terms, moments)
    growth, gamma = (decay + terms[..., BETA] - beta) / decay, terms[..., GAMMA]
    slid = np.broadcast_to(atoms, (*beta.shape, atoms.shape[-1])).copy()
    slid[..., ALPHA:] = logit(terms[..., ALPHA:])
    slid[..., GAMMA] = logit(
        np.minimum(np.maximum(gamma + intercept * (growth - 1), 0.3 * growth * gamma), 0.9)
    )
    slid[..., BETA] = logit(beta)
    return slid


def _possible(work: Workspace, members: Floats, own: Flags) -> Flags:
    """Whether each of (..., K, P) members is admissible, and can serve as its `own` atoms."""
    explosive = own[..., BETA] & ~(expit(members[..., [ALPHA, BETA]]).sum(axis=-1) < 1.0)
    usable = ~np.isnan(members).any(axis=(-2, -1)) & ~(work.prior.by_level & explosive.any(axis=-1))
    return usable & admissible_rows(work, members)


def _gradient(view: Workspace, members: Floats, atoms: Floats, own: Flags) -> Floats:
    """Of the log posterior in the members. An own atom follows its member, and gives its prior."""
    prior, share = view.prior, expit(members)
    score = view.estimates.score[: members[0].size].T.reshape(members.shape)
    pull = np.where(own, 1.0 - 2.0 * share, prior.precision * (expit(atoms) - share))
    gradient = score * share * (1.0 - share) + pull
    means = np.where(
        own,
        (prior.base_mean - members) / prior.base_sd**2,
        (atoms - members) / prior.mean_spread**2,
    )
    gradient[..., MU] = (score + means)[..., MU]
    return gradient


def _climb(work: Workspace, learned: dict[str, Any], which: tuple[Ints, Ints], own: Flags) -> None:
    """A climb of the members, in which a step in `beta` follows the ridge."""
    view = pilot_workspace(work, learned, which)
    state, centre = view.state, State._make(part.copy() for part in view.state)
    members, atoms = centre.members, centre.atoms.swapaxes(0, 1)
    moving = moving_terms(work)
    rates = np.where(own, _RATE, _SHARED_RATE) * moving
    sds = np.sqrt(view.panel.init_variance)[:, None]
    rates[..., MU] *= np.where(own[..., MU], _MEAN_RATE * sds, work.prior.mean_spread)
    low, high = np.moveaxis(logit(0.002 + 0.996 * view.surrogate.beta_range[0]), -1, 0)
    adam = Adam(_STEPS, memory=0.7)
    for step in range(1, _STEPS + 1):
        probe(centre, view)
        state.atoms[:] = np.where(own, members, atoms).swapaxes(0, 1)
        if step > _STEPS - PROBES:
            record(view, np.arange(len(members)), which, Evaluations(**learned["evaluations"]))
        if step % _MOMENTS_PERIOD == 1:
            moments = regime_moments(view.panel, state)
        terms, gradient = expit(members), _gradient(view, members, atoms, own)
        intercept, decay = _intercept_and_decay(terms, moments)
        spans = terms * (1.0 - terms) + 1e-12
        ridge = np.minimum(intercept / decay * spans[..., BETA] / spans[..., GAMMA], _STEEPEST)
        ridge *= own[..., GAMMA] & own[..., BETA]
        gradient[..., BETA] -= ridge * gradient[..., GAMMA]
        moved = members + rates * adam.step(gradient)
        moved[..., BETA] = moved[..., BETA].clip(low + 0.05, high - 0.05)
        if moving[:, BETA].all():
            moved[..., GAMMA] -= ridge * (moved - members)[..., BETA]
        taken = moving & _possible(work, np.where(moving, moved, members), own)[:, None, None]
        members[taken] = moved[taken]
    learned["moments"][which] = regime_moments(view.panel, state)
    state.members[:], state.rows[:] = members, centre.rows
    store_pilots(view, learned, which)


def start_pilots(work: Workspace, learned: dict[str, Any]) -> None:
    """Give `learned` its pilots, and their variants a fresh record."""
    state, surrogate = work.state, work.surrogate
    free = work.layout.location_moving[: state.members[0].size].reshape(state.members[0].shape)
    changing, (members, atoms) = surrogate.own[..., None] & free, sharing(work)
    scaled, variances = atoms.copy(), work.panel.init_variance
    scaled[..., GAMMA] += np.log(variances / np.median(variances))[:, None]
    slid = _slid(scaled, surrogate.moments[0], surrogate.beta_range)
    # The last variant starts with the regimes' variance terms in reverse order.
    slid[-1, ..., GAMMA:] = scaled[:, ::-1, GAMMA:].clip(-6.0, 2.0)
    # Where the constraints refuse that, only `beta` moves, and the news terms make room for it.
    modest = np.broadcast_to(atoms, slid.shape).copy()
    modest[..., ALPHA:] = logit(0.3 * expit(-slid[..., BETA, None]))
    modest[..., BETA] = slid[..., BETA]
    obeyed = _possible(work, np.where(changing, slid, members), changing)
    own = np.where(obeyed[..., None, None], slid, modest)
    rows, paths = (np.repeat(part[None], len(own), axis=0) for part in (state.rows, state.paths))
    starts = (np.where(changing, own, shared) for shared in (members, atoms))
    learned["pilots"] = Pilots._make([*starts, rows, paths])._asdict()
    climbing = surrogate.own.any(axis=-1)
    climbing[APART] = False
    for counts in (learned["evaluations"]["counts"], learned["fitted"]):
        counts[climbing] = counts[VISITING] = counts[APART] = 0
    for which in in_batches(climbing):
        _climb(work, learned, which, changing[which])
