"""Pitman-Yor mixtures that have nothing to do with GARCH."""

import itertools

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special, stats

from pymc_msgarch.compat.arviz import get_group
from pymc_msgarch.distributions.sticks import Allocation, PitmanYorSticks, stick_weights
from pymc_msgarch.steps.assignment import Sweep
from pymc_msgarch.steps.mixture.graph import by_member
from pymc_msgarch.steps.mixture.labels import Density
from pymc_msgarch.steps.mixture.step import MixtureStep
from tests.kernels.gibbs.test_sticks import beta_integrals
from tests.panels import remembering

COUNTS = np.array([1, 6, 4])
RATES = np.array([0.8, 3.0, 7.0])
DISCOUNT, CONCENTRATION = 0.3, 1.5
LABELS = np.array(list(itertools.product(range(3), repeat=3)))


@pytest.fixture(autouse=True)
def interpreted(monkeypatch):
    monkeypatch.setattr(Density, "__call__", remembering(Density.__call__))
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


def log_label_prior(labels, others=()):
    counts = np.bincount(np.r_[labels, others].astype(int), minlength=3)
    return beta_integrals(counts, DISCOUNT, CONCENTRATION)


def labelled(shape=3):
    sticks = PitmanYorSticks("sticks", DISCOUNT, CONCENTRATION, 3)
    return sticks, Allocation("label", sticks, shape=shape)


def assert_preserves(model, step, listed, log_joint, size=1200):
    """Exact draws of the `listed` states must still be exact, and others, after two steps."""
    rng, chances, point = (
        np.random.default_rng(0),
        special.softmax(log_joint),
        model.initial_point(),
    )
    step.rng = rng
    names, rows = list(listed), np.hstack(list(listed.values()))
    before, after = rng.choice(len(chances), size, p=chances), []
    for index in before:
        point |= {name: listed[name][index] for name in names}
        for _ in range(2):
            point, _ = step.step(point)
        after.append((rows == np.hstack([point[name] for name in names])).all(axis=1).argmax())
    assert np.mean(before != after) > 0.3
    order = np.argsort(chances)
    bins = np.unique((np.cumsum(chances[order]) * 25).astype(int), return_inverse=True)[1]
    seen = np.bincount(bins, np.bincount(after, minlength=len(chances))[order])
    assert stats.chisquare(seen, size * np.bincount(bins, chances[order])).pvalue > 1e-4


def poisson_mixture(label):
    pm.Poisson("y", pt.as_tensor(RATES)[label], observed=COUNTS)
    return stats.poisson.logpmf(COUNTS, RATES[LABELS]).sum(axis=1)


def coupled_by_a_potential(label):
    pm.Potential("neighbours", 1.5 * pt.eq(label[1:], label[:-1]))
    return poisson_mixture(label) + 1.5 * (np.diff(LABELS) == 0).sum(axis=1)


def with_an_invalid_component(label):
    pm.Normal("y", 0.0, pt.as_tensor([2.0, -1.0, 6.0])[label], observed=COUNTS)
    log_likelihood = stats.norm.logpdf(COUNTS, 0, np.array([2.0, 1.0, 6.0])[LABELS]).sum(axis=1)
    return np.where((LABELS == 1).any(axis=1), -1000, log_likelihood)


@pytest.mark.parametrize(
    "likelihood", [poisson_mixture, coupled_by_a_potential, with_an_invalid_component]
)
def test_labels_match_enumeration(likelihood):
    with pm.Model() as model:
        log_joint = likelihood(labelled()[1]) + [log_label_prior(labels) for labels in LABELS]
        (step,) = Sweep().methods
    assert isinstance(step, MixtureStep)
    assert_preserves(model, step, {"label": LABELS}, log_joint, size=700)


def test_relabelling_carries_atoms_whose_priors_differ():
    high = np.array([0.2, 0.5, 0.85])
    with pm.Model() as model:
        sticks, label = labelled()
        busy = pm.Bernoulli("busy", high)
        pm.Poisson("y", (2.0 + 3.0 * busy)[label], observed=COUNTS)
        step = MixtureStep([sticks, label])
    atoms = np.array(list(itertools.product(range(2), repeat=3))).repeat(len(LABELS), axis=0)
    labels = np.tile(LABELS, (8, 1))
    rates = 2.0 + 3.0 * np.take_along_axis(atoms, labels, axis=1)
    log_joint = (stats.poisson.logpmf(COUNTS, rates) + stats.bernoulli.logpmf(atoms, high)).sum(1)
    log_joint += [log_label_prior(row) for row in labels]
    assert_preserves(model, step, {"label": labels, "busy": atoms}, log_joint)


def test_observed_labels_inform_the_sticks():
    known = [2, 2, 2, 1, 2]
    with pm.Model() as model:
        sticks, label = labelled()
        Allocation("known", sticks, observed=known)
        log_joint = poisson_mixture(label) + [log_label_prior(row, known) for row in LABELS]
        (step,) = Sweep().methods
    assert_preserves(model, step, {"label": LABELS}, log_joint, size=600)


def test_each_label_uses_its_own_row_of_fixed_sticks():
    sticks = np.array([[0.7, 0.5], [0.2, 0.6], [0.4, 0.1]])
    weights = np.c_[sticks, np.ones(3)] * np.c_[np.ones(3), np.cumprod(1 - sticks, axis=1)]
    with pm.Model() as model:
        log_joint = poisson_mixture(Allocation("label", sticks))
        (step,) = Sweep().methods
    log_joint += np.log(weights)[np.arange(3), LABELS].sum(axis=1)
    assert_preserves(model, step, {"label": LABELS}, log_joint, size=600)


def test_groups_have_sticks_of_their_own():
    with pm.Model() as model:
        sticks = PitmanYorSticks("sticks", 0.0, [1.0, 1.0], 3)
        label = Allocation("label", sticks, shape=(40, 2))
        pm.Normal("y", label, 0.01, observed=np.tile([0.0, 2.0], (40, 1)))
        step = MixtureStep([sticks, label], rng=0)
    point, _ = step.step(model.initial_point() | {"label": np.tile([0, 2], (40, 1))})
    assert point["sticks_logit__"][0, 0] > 1 and (point["sticks_logit__"][1] < -1).all()


LABEL, TABLE = pt.lvector("label"), pt.dmatrix("table")


@pytest.mark.parametrize(
    ("factor", "separates"),
    [
        (pt.exp(TABLE[LABEL]).sum(axis=1), True),
        (TABLE[LABEL].T.sum(), True),
        (TABLE[LABEL] @ TABLE, True),
        (TABLE[LABEL] / LABEL.shape[0], True),
        (pm.logp(pm.MvNormal.dist(TABLE[LABEL], np.eye(3) + 1), TABLE), True),
        (TABLE @ TABLE[LABEL], False),
        (TABLE[LABEL] * TABLE[LABEL].T, False),
        (TABLE[LABEL] - TABLE[LABEL].mean(axis=0), False),
        (TABLE[LABEL][::-1], False),
        (TABLE[LABEL][LABEL], False),
        (TABLE[:, LABEL] * LABEL[:, None], False),
        (pt.cumsum(LABEL), False),
        (pt.exp(LABEL.sum()), False),
    ],
)
def test_members_are_separated_only_when_they_are_independent(factor, separates):
    vector = by_member(factor, LABEL)
    assert (vector is not None) == separates
    if separates:
        table, labels = (
            np.random.default_rng(0).normal(size=(3, 3)),
            np.array([[0, 1, 2], [0, 2, 2]]),
        )
        values = pytensor.function([LABEL, TABLE], [vector, factor.sum()])
        (first, whole), (second, _) = (values(row, table) for row in labels)
        assert first.sum() == pytest.approx(whole)
        np.testing.assert_array_equal(first != second, [False, True, False])


def test_another_use_of_the_sticks_is_refused_by_name_or_left_to_nuts():
    with pm.Model():
        sticks, label = labelled()
        poisson_mixture(label)
        pm.Potential("favourite", stick_weights(sticks)[0])
        with pytest.raises(ValueError, match="'favourite' depends on 'sticks'"):
            MixtureStep([sticks, label])
        assigned = {step.name: [value.name for value in step.vars] for step in Sweep().methods}
    assert assigned == {"nuts": ["sticks_logit__"], "mixture": ["label"]}


def test_bad_variables_and_starts_are_refused():
    with pm.Model() as model:
        sticks, label = labelled()
        with_an_invalid_component(label)
        with pytest.raises(ValueError, match=r"got \['label', 'other'\]"):
            MixtureStep([label, pm.Normal("other")])
        step = MixtureStep([sticks, label])
    for labels, message in [([0, 3, 0], "between 0 and 2"), ([0, 1, 0], "not finite at the start")]:
        with pytest.raises(ValueError, match=message):
            step.step(model.initial_point() | {"label": np.array(labels)})


def test_warns_when_the_truncation_binds():
    with pm.Model() as model:
        poisson_mixture(labelled()[1])
        (step,) = Sweep(mixture={"swap_labels": False}).methods
    step.stop_tuning()
    point, messages = model.initial_point(), []
    for _ in range(120):
        point, (statistics,) = step.step(point)
        assert not statistics["label_relabelled"]
        messages += [statistics["warning"].message] if statistics["warning"] else []
    assert len(messages) == 1 and "truncation" in messages[0]


@pytest.mark.slow
def test_a_bare_sample_matches_the_enumerated_partitions_of_a_normal_mixture():
    y = np.array([-1.6, -0.9, 0.4, 1.9])
    with pytensor.config.change_flags(mode="NUMBA"), pm.Model():
        label = Allocation("label", PitmanYorSticks("sticks", 0.3, 1.5, 5), shape=4)
        pm.Normal("y", pm.Normal("centre", 0, 1.5, shape=5)[label], 0.7, observed=y)
        idata = pm.sample(4000, tune=500, chains=2, cores=1, random_seed=0, progressbar=False)
    listed = np.array(list(itertools.product(range(5), repeat=4)))
    together = listed[:, :, None] == listed[:, None]
    log_joint = [
        beta_integrals(np.bincount(labels, minlength=5), 0.3, 1.5)
        + stats.multivariate_normal.logpdf(y, cov=1.5**2 * same + 0.7**2 * np.eye(4))
        for labels, same in zip(listed, together, strict=True)
    ]
    pairs = np.triu_indices(4, 1)
    expected = special.softmax(log_joint) @ together[:, *pairs]
    drawn = get_group(idata, "posterior")["label"].values.reshape(40, 200, 4)
    batches = (drawn[..., pairs[0]] == drawn[..., pairs[1]]).mean(axis=1)
    assert stats.ttest_1samp(batches, expected).pvalue.min() > 1e-4
