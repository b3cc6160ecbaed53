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
FEWEST_RECORDS, _MOST_RECORDS = 24, 200
_MOST_AT_ONCE = 64


class Evaluations(NamedTuple):
    """The latest evaluations for each surrogate variant and series, in a ring buffer."""

    counts: Ints  # (V, N) records ever made
    records: NDArray[np.float32]  # (V, N, ring, -) flat vector, score, atoms, log-likelihood


def no_evaluations(n_variants: int, n_series: int, layout: Layout) -> Evaluations:
    """An empty buffer."""
    shape, width = (
        (n_variants, n_series),
        2 * len(layout.kind) + layout.n_regimes * layout.n_terms + 1,
    )
    records = np.zeros((*shape, _MOST_RECORDS, width), np.float32)
    return Evaluations(np.zeros(shape, np.int64), records)


def record(
    evaluations: Evaluations,
    which: tuple[Ints, Ints],
    flat: Floats,
    score: Floats,
    log_likelihood: Floats,
    atoms: Floats,
) -> None:
    """Record (D, n) points, with their (n, K, P) atoms, under these variants and series."""
    rows = np.vstack([flat, score, np.concatenate(atoms.transpose(1, 2, 0)), log_likelihood]).T
    for n in np.flatnonzero(np.abs(rows).max(axis=1) < 1e30):
        name = which[0][n], which[1][n]
        evaluations.records[*name, evaluations.counts[name] % _MOST_RECORDS] = rows[n]
        evaluations.counts[name] += 1


def record_chain(work: Workspace, variants: Ints, chosen: Flags, evaluations: Evaluations) -> None:
    """Record each series' last proposal, or its present point if that is far better."""
    state, points, estimates, count = work.state, work.points, work.estimates, len(variants)
    proposed = points.log_likelihood[:count] > estimates.log_likelihood - _FARTHEST_DROP
    flat, score, values = (
        np.where(proposed, getattr(points, name)[..., :count], getattr(estimates, name))[
            ..., chosen
        ]
        for name in ("flat", "score", "log_likelihood")
    )
    atoms = state.atoms[np.arange(len(state.atoms)), state.cluster[chosen]]
    record(evaluations, (variants[chosen], np.flatnonzero(chosen)), flat, score, values, atoms)


def recent(evaluations: Evaluations, which: tuple[Ints, Ints]) -> tuple[Floats, Floats]:
    """The later two thirds of these variants' and series' records, with weights (n, S, 1)."""
    counts = evaluations.counts[which]
    used = np.clip(2 * counts // 3, np.minimum(counts, FEWEST_RECORDS), _MOST_RECORDS)[:, None]
    ages = np.arange(used.max())
    slots = (counts[:, None] - 1 - ages % used) % _MOST_RECORDS
    records = evaluations.records[which[0][:, None], which[1][:, None], slots].astype(np.float64)
    return records, ((ages < used) / used)[:, :, None]


def in_batches(chosen: Flags) -> Iterator[tuple[Ints, Ints]]:
    """The variants and series flagged in `chosen` (V, N), few enough at a time to spare memory."""
    variants, series = (part.copy() for part in np.nonzero(chosen))
    for first in range(0, len(series), _MOST_AT_ONCE):
        yield variants[first : first + _MOST_AT_ONCE], series[first : first + _MOST_AT_ONCE]
