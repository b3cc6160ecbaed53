"""The moves of the tempering in `benchmarks/modes.py`, against which the sampler is checked."""

import importlib
from pathlib import Path

import numpy as np

from tests.joint_checks import assert_no_drift

PRIOR = {"precision": 5.0, "mean_spread": 0.4, "base_sd": 1.1}
SHAPE = (2, 2, 10)


def statistics(particles):
    together = particles[:, 0, :, :1] > 0
    values = np.stack(
        [particles, particles**2, (particles[:, ::-1] * particles) * together[:, None]]
    )
    return {place: values[place[0], :, *place[1:]] for place in np.ndindex(3, *SHAPE)}


def test_without_data_the_moves_keep_the_prior(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "examples" / "benchmarks")
    modes, rng = importlib.import_module("modes"), np.random.default_rng(0)
    particles, values = rng.normal(size=(20_000, *SHAPE)), np.zeros((20_000, 2))
    others = rng.normal(0.2, 0.8, (500, *SHAPE))  # so that the proposals are not the prior
    before = statistics(particles)
    modes.move(particles, values, others, 1.0, lambda x, _: np.zeros(len(x)), PRIOR, rng, 2)
    assert_no_drift(before, statistics(particles))
