import warnings

import numpy as np
import pytest

import pymc_msgarch as pmg
from pymc_msgarch.trace import convergence
from tests.traces import build_trace

RETURNS = np.random.default_rng(0).normal(size=(30, 40))


def trace(gap):
    beta = np.random.default_rng(1).uniform(0.5, 0.6, (4, 200, 40, 2))
    beta[0, :, 17, 1] += gap
    return build_trace(RETURNS, beta=beta)


def said(*calls):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for call in calls:
            call()
    return [note for note in caught if "converge" in str(note.message)]


@pytest.mark.parametrize("analyse", [pmg.partition, lambda fit: pmg.forecast(fit, 1, max_draws=4)])
def test_one_stuck_entry_gets_one_warning_at_the_user_s_line(analyse):
    fit = trace(0.2)
    [note] = said(lambda: analyse(fit), lambda: pmg.risk(pmg.forecast(fit, 1, max_draws=4)))
    assert "beta[S17, 1]" in str(note.message) and note.filename == __file__


def test_a_converged_fit_gets_none_even_once_thinned():
    thinned = pmg.with_posterior_predictive(trace(0.0), max_draws=16)
    assert not said(lambda: pmg.partition(trace(0.0)), lambda: pmg.partition(thinned))


def test_a_forecast_from_another_process_warns_in_risk(monkeypatch):
    future = pmg.forecast(trace(0.2), 1, max_draws=4)
    monkeypatch.setattr(convergence, "_said", set())
    assert len(said(lambda: pmg.risk(future), lambda: pmg.risk(future))) == 1
