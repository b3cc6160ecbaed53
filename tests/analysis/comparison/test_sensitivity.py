import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

import pymc_msgarch as pmg
from pymc_msgarch.analysis.comparison.reweighting import (
    GREATEST,
    LEAST,
    log_weights,
    reliability,
    smoothed,
)
from pymc_msgarch.trace.fit import read_fit

RETURNS = pd.DataFrame(np.random.default_rng(0).standard_t(6, (80, 5)) * [1, 1, 1, 2, 2])
SAMPLING = {"tune": 50, "chains": 2, "cores": 1}


@pytest.fixture(scope="module")
def fit():
    model = pmg.panel_model(
        RETURNS, n_regimes=1, concentration=1.0, precision=30.0, scale=[1, 1, 1, 1, 1.5]
    )
    return pmg.sample(500, model=model, random_seed=1, progressbar=False, **SAMPLING)


def test_the_weights_are_ratios_of_the_prior_densities(fit):
    read = read_fit(fit, max_draws=6)
    own = {
        x: np.take_along_axis(read.draws(f"{x}_atom")[:, 0], read.cluster[..., 0], 1)
        for x in ("mu", "gamma", "alpha", "beta")
    }
    scale, bound = read.variable("scale").values, read.variable("gamma_max").item()

    def variance_terms(r):
        shares = [(read.draws(x)[..., 0], own[x]) for x in ("alpha", "beta")]
        shares.append((read.draws("gamma")[..., 0] / scale**2 / bound, own["gamma"] / bound))
        return sum(censored(x, stats.beta(r * a, r * (1 - a))).sum(axis=1) for x, a in shares)

    def censored(x, law):
        """A term that was rounded to its bound stands for the tail beyond."""
        tails = [law.logcdf(LEAST), law.logsf(GREATEST)]
        return np.select([x <= LEAST, x >= GREATEST], tails, law.logpdf(x))

    def means(sd):
        return stats.norm.logpdf(read.draws("mu")[..., 0] / scale, own["mu"], sd).sum(axis=1)

    def urn(psi, nu):
        def seat(labels):
            seats = [
                labels[:n].count(x) - nu if x in labels[:n] else psi + nu * len({*labels[:n]})
                for n, x in enumerate(labels)
            ]
            return np.log(seats[1:]).sum()

        return np.array([seat(labels) for labels in read.cluster[..., 0].tolist()])

    for case, expected in {
        ("precision", 50.0): variance_terms(50.0) - variance_terms(30.0),
        ("mean_spread", 0.1): means(0.1) - means(read.variable("mean_spread").item()),
        ("concentration", 3.0): urn(3.0, 0.0) - urn(1.0, 0.0),
        ("discount", 0.4): urn(1.0, 0.4) - urn(1.0, 0.0),
    }.items():
        assert np.ptp(log_weights(read, *case) - expected) < 1e-6, case


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize(("shape", "reliable"), [(0.2, True), (1.2, False)])
def test_heavy_tails_are_unreliable(shape, reliable, ties):
    logs = shape * np.random.default_rng(0).exponential(size=20_000)
    found, verdict = reliability((np.floor(logs / shape) * shape if ties else logs)[None])
    # The estimate's standard error is about (1 + k) / 20 on this many draws.
    assert (found, verdict) == (pytest.approx(shape, abs=0.15 * (1 + shape)), reliable)


def pareto_logs(shape, count):
    """Log weights at the quantiles of a Pareto law, in random order."""
    return -shape * np.log((np.random.default_rng(0).permutation(count) + 0.5) / count)


def test_few_draws_need_a_lighter_tail(monkeypatch):
    monkeypatch.setattr("pymc_msgarch.analysis.comparison.reweighting._FEWEST_EFFECTIVE", 1)
    for count, reliable in ((200, False), (5000, True)):
        shape, verdict = reliability(pareto_logs(0.66, count)[None])
        assert 1 - 1 / np.log10(200) < shape < 0.7
        assert verdict == reliable


def test_smoothing_tames_an_outlying_weight_and_leaves_the_bulk():
    logs = pareto_logs(0.3, 1000)
    outlying = logs + 3.0 * (logs == logs.max())
    weights, raw, bulk = smoothed(outlying)[0], softmax(outlying), logs < np.quantile(logs, 0.9)
    assert weights.max() < raw.max() / 5
    assert np.ptp(np.log(weights / raw)[bulk]) < 1e-9


def test_the_answers_use_the_smoothed_weights(fit, monkeypatch):
    counts = fit["posterior"]["n_clusters"].values.ravel()
    logs = pareto_logs(0.3, len(counts))
    logs[counts.argmax()] = logs.max() + 2
    module = "pymc_msgarch.analysis.comparison.sensitivity"
    monkeypatch.setattr(f"{module}.log_weights", lambda *_: logs)
    found = pmg.prior_sensitivity(fit, concentration=2.0, refit=False)["n_clusters_0"].iloc[1]
    assert found == pytest.approx(smoothed(logs)[0] @ counts)
    assert found != pytest.approx(softmax(logs) @ counts)


@pytest.mark.slow
def test_reweighting_agrees_with_a_refit(fit):
    options = {"concentration": [3.0], "progressbar": False, "random_seed": 1}
    weighted = pmg.prior_sensitivity(fit, **options)
    refitted = pmg.prior_sensitivity(
        fit, refit=True, sample_kwargs={"draws": 500, **SAMPLING}, **options
    )
    assert [*weighted["method"], refitted["method"].iloc[1]] == ["fitted", "reweighted", "refitted"]
    ess = pmg.diagnose(fit).loc["n_clusters[0]", "ess_bulk"]
    # The refit's error, and that of the weighted draws, which are worth about half as many.
    error = fit["posterior"]["n_clusters"].std().item() * np.sqrt(3 / ess)
    before, after = weighted["n_clusters_0"]
    assert abs(after - refitted["n_clusters_0"].iloc[1]) < 4 * error < after - before
    assert "number of clusters in regime 0 depends on concentration" in weighted.attrs["summary"]
    assert "The value at risk holds" in weighted.attrs["summary"]


def test_unreliable_rows_are_left_empty_without_refits(fit):
    table = pmg.prior_sensitivity(fit, refit=False)
    assert table.index.get_level_values("setting").value_counts().tolist() == [2, 2, 2, 2, 1]
    empty = table[table["method"] == "unreliable"]
    assert len(empty)
    assert empty["value_at_risk"].isna().all()
    assert "Not examined" in table.attrs["summary"]
    assert len(pmg.plots.sensitivity(table)) == 3


@pytest.mark.parametrize(
    ("bad", "error"),
    [
        ({"discount": 1.0}, ValueError),
        ({"gamma_max": 2}, TypeError),
        ({"refit": "yes"}, ValueError),
    ],
)
def test_bad_arguments_are_refused(fit, bad, error):
    with pytest.raises(error, match=next(iter(bad))):
        pmg.prior_sensitivity(fit, **bad)


def test_slowly_moving_weights_are_unreliable():
    logs = np.random.default_rng(0).normal(size=(2, 2000))
    assert reliability(logs)[1]
    assert not reliability(np.sort(logs))[1]


def test_a_chosen_truncation_stays_part_of_the_prior(fit):
    short = fit.isel(component=slice(2), draw=slice(4))
    short["posterior"]["cluster"] = 0 * short["posterior"]["cluster"]
    short["posterior"]["cluster"][0, 1] = 1
    logs = log_weights(read_fit(short, warn=False), "concentration", 3.0)
    # One Beta(1, psi) stick takes all five series, or leaves them all.
    taken, left = (lambda psi: stats.beta(1, psi).moment(5)), (lambda psi: psi / (psi + 5))
    assert logs[1] - logs[0] == pytest.approx(np.log(left(3) / left(1) * taken(1) / taken(3)))


def test_later_returns_are_refused(fit):
    with pytest.raises(ValueError, match="as sampled"):
        pmg.prior_sensitivity(pmg.with_new_returns(fit, RETURNS[:3].set_axis([80, 81, 82])))
