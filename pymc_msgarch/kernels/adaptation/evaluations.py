"""The record of likelihoods and scores to which the surrogates are fitted."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pymc_msgarch.kernels.numerics.jit import Flags, Floats, Ints
from pymc_msgarch.kernels.pseudo_marginal.series_vector import Layout
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace

# A rejected proposal this far below the current log-likelihood says little about the posterior.
_FARTHEST_DROP = 6.0
_FEWEST_RECORDS, _MOST_RECORDS = 24, 200
_MOST_AT_ONCE = 64


class Evaluations(NamedTuple):
    """The latest evaluations for each surrogate variant and series, in a ring buffer."""

    counts: Ints  # (V, N) records ever made
    records: NDArray[np.float32]  # (V, N, ring, 3 D + 1) flat vector, score, atoms, log-likelihood


def no_evaluations(n_variants: int, n_series: int, layout: Layout) -> Evaluations:
    """An empty buffer."""
    shape, width = (n_variants, n_series), 3 * len(layout.kind) + 1
    records = np.zeros((*shape, _MOST_RECORDS, width), np.float32)
    return Evaluations(np.zeros(shape, np.int64), records)


def record(
    work: Workspace, moved: Ints, names: tuple[Ints, Ints], evaluations: Evaluations
) -> None:
    """File the proposals of the series that were `moved` last, or their points if far better.

    `names` has the variant and the series under which each of the workspace's series is filed.
    """
    state, points, estimates, count = work.state, work.points, work.estimates, len(moved)
    current = estimates.log_likelihood[moved]
    proposed = points.log_likelihood[:count] > current - _FARTHEST_DROP
    size = len(points.flat)
    atoms = state.atoms[np.arange(len(state.atoms)), state.cluster[moved]].reshape(
        count, state.members[0].size
    )
    rows = np.zeros((3 * size + 1, count))
    rows[:size] = np.where(proposed, points.flat[:, :count], estimates.flat[:, moved])
    rows[size : 2 * size] = np.where(proposed, points.score[:, :count], estimates.score[:, moved])
    rows[2 * size : 2 * size + atoms.shape[1]] = atoms.T
    rows[-1] = np.where(proposed, points.log_likelihood[:count], current)
    usable = np.isfinite(rows[-1])
    which = names[0][moved[usable]], names[1][moved[usable]]
    evaluations.records[*which, evaluations.counts[which] % _MOST_RECORDS] = rows.T[usable]
    evaluations.counts[which] += 1


def recent(evaluations: Evaluations, which: tuple[Ints, Ints]) -> tuple[Floats, Floats]:
    """The later two thirds of these variants' and series' records, with weights (n, S, 1)."""
    counts = evaluations.counts[which]
    used = np.clip(2 * counts // 3, np.minimum(counts, _FEWEST_RECORDS), _MOST_RECORDS)[:, None]
    ages = np.arange(used.max())
    slots = (counts[:, None] - 1 - ages % used) % _MOST_RECORDS
    records = evaluations.records[which[0][:, None], which[1][:, None], slots].astype(np.float64)
    return records, ((ages < used) / used)[:, :, None]


def in_batches(chosen: Flags) -> Iterator[tuple[Ints, Ints]]:
    """The variants and series flagged in `chosen` (V, N), few enough at a time to spare memory."""
    variants, series = (part.copy() for part in np.nonzero(chosen))
    for first in range(0, len(series), _MOST_AT_ONCE):
        yield variants[first : first + _MOST_AT_ONCE], series[first : first + _MOST_AT_ONCE]
