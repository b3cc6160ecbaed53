"""Tests that a move preserves the joint distribution of state and data.

A `move` is called as the kernels are: `move(panel, state, prior, free, rng)`, in place.
"""

import numpy as np
from scipy import stats

from pymc_msgarch.kernels.state import (
    TERMS,
    State,
)
from tests.joint import (
    at_own_cluster,
    draw_returns,
    draw_states,
    obeys_constraints,
    recursion,
    replicate,
    terms_of,
    transition_of,
    weights_of,
)

FALSE_ALARM = 1e-4  # the chance that one check fails a correct move


def _hierarchy_statistics(design, states):
    """Each is (R, N or H, K), to be averaged over its middle axis."""
    members, atoms = terms_of(states.members), terms_of(states.atoms)
    own, cluster = at_own_cluster(atoms, states.cluster), states.cluster
    found = {}
    for p, term in enumerate(TERMS[: design.n_terms]):
        centre = 0.5 if p else design.base_mean
        member, atom = members[..., p] - centre, atoms[..., p].swapaxes(1, 2) - centre
        found |= {
            term: member,
            f"{term} squared": member**2,
            f"{term} coordinate size": np.log1p(abs(states.members[..., p])),
            f"{term} times its neighbour's": member * np.roll(member, 1, axis=1),
            f"{term} own atom": own[..., p],
            f"{term} own atom squared": (own[..., p] - centre) ** 2,
            f"{term} from its atom": abs(members[..., p] - own[..., p]),
            f"{term} atoms": atom,
            f"{term} atoms squared": atom**2,
        }
    weights = weights_of(states.sticks)
    rows, common = weights_of(states.rows), weights_of(states.common_rows)[:, None]
    return found | {
        "alpha times beta": members[..., 2] * members[..., 3],
        "label": cluster,
        "first label": cluster == 0,
        "last label": cluster == design.truncation - 1,
        "shared label": cluster == np.roll(cluster, 1, axis=1),
        "all labels shared": (cluster[:, :, None] == cluster[:, None])
        .all(axis=3)
        .mean(axis=2)[..., None]
        .repeat(design.n_regimes, axis=2),
        "occupied": (cluster[:, None] == np.arange(design.truncation)[:, None, None]).any(axis=2),
        "own weight": at_own_cluster(weights, cluster),
        "first weight": weights[:, None, :, 0],
        "last weight": weights[:, None, :, -1],
        "weights squared": weights.swapaxes(1, 2) ** 2,
        "stay": np.einsum("rnkk->rnk", rows),
        "row's last": rows[..., -1],
        "row squared": (rows**2).sum(axis=-1),
        "row coordinate size": np.log1p(abs(states.rows)).sum(axis=-1),
        "row from the common row": abs(rows - common).sum(axis=-1),
        "common stay": np.einsum("rnkk->rnk", common),
        "common row's last": common[..., -1],
        "common row squared": (common**2).sum(axis=-1),
    }


def statistics(design, states, returns):
    """Light-tailed functions of state and data, by name, each with one value a replicate."""
    found = {
        f"{name}, regime {k}": values[..., k].mean(axis=1)
        for name, values in _hierarchy_statistics(design, states).items()
        for k in range(design.n_regimes)
    }
    _, residuals, variances = recursion(design, states, lambda t, mu, _: returns[..., t] - mu)
    shocks, paths = residuals / np.sqrt(variances), states.paths
    if design.student:
        dof = 2 + np.exp(states.shock[:, :1, None])
        scale = np.sqrt(1 - 2 / dof)
        densities = stats.t.logpdf(shocks, dof, scale=scale)
        found["dof"] = states.shock[:, 0]
        found["dof squared"] = (states.shock[:, 0] - 2.7) ** 2
        kurtosis = np.nanmean(np.minimum((shocks**2 - 1) ** 2, 30), axis=(1, 2))
        found["tails times kurtosis"] = (1 / dof[:, 0, 0] - 0.06) * (kurtosis - 2)
    else:
        densities = stats.norm.logpdf(shocks)
    if design.skewed:
        skew = np.tanh(states.shock[:, 1])
        lean = np.nanmean(np.tanh(3 * shocks), axis=(1, 2))
        found |= {"skew": skew, "skew squared": skew**2, "skew times lean": skew * lean}
    index = np.indices(paths.shape, sparse=True)
    transition = transition_of(design, states.rows)
    by_cell = {
        "log-likelihood": np.maximum(densities - np.log(variances) / 2, -30),
        "shock": np.tanh(shocks),
        "shock size": np.minimum(abs(shocks), 6),
        "log variance": np.log(variances),
        "switches": paths[..., 1:] != paths[..., :-1],
        "chance of the moves": transition[index[0], index[1], paths[..., :-1], paths[..., 1:]],
        "regime": paths,
    }
    if design.shifted:
        logs = design.shifts[0][index[1], index[2][..., 1:], paths[..., :-1], paths[..., 1:]]
        by_cell["shift of the moves"] = logs
    for name, values in by_cell.items():
        values = np.nan_to_num(values.astype(float))
        found |= {
            name: values.mean(axis=(1, 2)),
            f"{name}, first series": values[:, 0].mean(axis=1),
            f"{name}, last series": values[:, -1].mean(axis=1),
            f"{name}, first periods": values[..., :2].mean(axis=(1, 2)),
            f"{name}, last period": values[..., -1].mean(axis=1),
        }
    return found


def z_scores(before, after):
    """For each statistic, the mean change over replicates in units of its standard error."""
    scores = {}
    for name in before:
        change = after[name] - before[name]
        if not np.allclose(change, 0, rtol=0, atol=1e-12):
            scores[name] = change.mean() / (change.std(ddof=1) / np.sqrt(len(change)))
    return scores


def assert_no_drift(before, after):
    scores = z_scores(before, after)
    assert scores, "no statistic changed"
    limit = stats.norm.isf(FALSE_ALARM / 2 / len(scores))
    drifted = {name: round(float(z), 1) for name, z in scores.items() if not abs(z) < limit}
    assert not drifted, f"z-scores beyond {limit:.1f}: {drifted}"


def _assert_moved_as_allowed(design, free, first, last, moves):
    for name in moves:
        changed = (getattr(first, name) != getattr(last, name)).reshape(len(first.paths), -1)
        share = changed.any(axis=1).mean()
        assert share > 0.05, f"{name} moved in only {share:.1%} of the replicates"
    for name in State._fields:
        fixed = ~np.asarray(getattr(free, name))
        assert not ((getattr(first, name) != getattr(last, name)) & fixed).any(), f"{name} is fixed"
    assert obeys_constraints(design, last.members, last.shock).all(), "a constraint is broken"


def _run(move, design, moves, free, replicates, rounds, repeats, seed):
    rng = np.random.default_rng(seed)
    prior, free = design.prior, design.free() if free is None else free
    first = draw_states(design, replicates, rng)
    states = State(*(array.copy() for array in first))
    returns = draw_returns(design, states, rng)
    before, template = statistics(design, states, returns), design.panel(returns[0])
    cases = [(template._replace(returns=y), replicate(states, i)) for i, y in enumerate(returns)]
    after = dict.fromkeys(before, 0.0)
    for done in range(rounds):
        if done:
            returns[:] = draw_returns(design, states, rng)
        for panel, state in cases:
            for _ in range(repeats):
                move(panel, state, prior, free, rng)
        for name, value in statistics(design, states, returns).items():
            after[name] = after[name] + value / rounds
    _assert_moved_as_allowed(design, free, first, states, moves)
    assert_no_drift(before, after)


def check_invariance(move, design, *, moves, free=None, replicates=3000, repeats=3, seed=0):
    """A state drawn with its data is a posterior draw, and must still be one after the move.

    `moves` names the fields of `State` that must change. Whatever `free` fixes must not.
    """
    _run(move, design, moves, free, replicates, 1, repeats, seed)


def check_joint(move, design, *, moves, free=None, chains=400, rounds=20, repeats=1, seed=0):
    """Geweke's successive-conditional test: alternate the move with fresh data given the state.

    Each chain starts at an exact draw, so its average must match its start, and the chains'
    independence gives the standard error without any estimate of autocorrelation.
    """
    _run(move, design, moves, free, chains, rounds, repeats, seed)
