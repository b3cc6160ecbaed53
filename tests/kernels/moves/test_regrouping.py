"""The first stage of a regrouping against quadrature.

The joint tests see the later stages. This walk's own errors are too small for them.
"""

from types import SimpleNamespace

import numpy as np
from scipy import stats

from pymc_msgarch.kernels.moves.cluster_pairs import FIRST, MERGED, SECOND
from pymc_msgarch.kernels.moves.regrouping import _walk
from tests.joint import FALSE_ALARM

SLOPES, INFORMATIONS = np.array([-1.0, 1.5, 0.8]), np.array([2.0, 1.0, 1.5])
WALKS = 400


def log_density(weight, gap):
    """The first two members are held to their sides, and the third is summed out."""

    def fit(n, shift):
        return SLOPES[n] * shift - 0.5 * INFORMATIONS[n] * shift**2

    first, second = -weight * gap, (1 - weight) * gap
    either = np.logaddexp(np.log1p(-weight) + fit(2, first), np.log(weight) + fit(2, second))
    return fit(0, first) + fit(1, second) + either


def test_the_walk_preserves_the_weight_and_the_gap():
    rng = np.random.default_rng(0)
    weights, gaps = np.meshgrid(np.linspace(0.0005, 0.9995, 1000), np.linspace(-7, 9, 800))
    mass = np.exp(log_density(weights, gaps)).ravel()
    mass, cells = mass / mass.sum(), np.stack([weights.ravel(), gaps.ravel()])
    work = SimpleNamespace(rng=rng, prior=SimpleNamespace(base_sd=1.0))
    starts, ends = cells[:, rng.choice(len(mass), WALKS, p=mass)], []
    for weight, gap in starts.T:
        atoms = np.zeros((3, 1))
        atoms[FIRST], atoms[SECOND] = -weight * gap, (1 - weight) * gap
        moved, change = _walk(work, atoms, SLOPES[:, None], INFORMATIONS[:, None, None], weight)
        ends.append((moved, atoms[SECOND, 0] - atoms[FIRST, 0]))
        assert np.isclose(change, log_density(*ends[-1]) - log_density(weight, gap))
        assert np.isclose(atoms[FIRST] + moved * ends[-1][1], atoms[MERGED])

    def summaries(weight, gap):
        return np.stack([weight, weight * (1 - weight), gap, gap**2])

    exact, drawn = summaries(*cells), summaries(*np.transpose(ends))
    errors = np.sqrt((exact**2 @ mass - (exact @ mass) ** 2) / WALKS)
    limit = stats.norm.isf(FALSE_ALARM / (2 * len(errors)))
    assert (np.abs(drawn.mean(axis=1) - exact @ mass) < limit * errors).all()
    assert np.corrcoef(starts[0], drawn[0])[0, 1] < 0.5
