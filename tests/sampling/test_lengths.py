import numpy as np
import pymc as pm
import pytest

import pymc_msgarch as pmg
from pymc_msgarch.sampling.lengths import default_draws, default_tune


def model_of(n_series, n_periods, **options):
    return pmg.panel_model(np.random.default_rng(0).normal(size=(n_periods, n_series)), **options)


@pytest.mark.parametrize(
    ("shape", "draws"), [((40, 50), 600), ((3, 50), 3000), ((30, 886), 1700), ((200, 2000), 1000)]
)
def test_long_or_few_series_get_more_draws_unless_the_panel_is_large(shape, draws):
    assert default_draws(model_of(*shape)) == draws


@pytest.mark.parametrize("options", [{"innovations": "t"}, {"min_stay": 0.9}])
def test_fat_tails_and_a_least_stay_get_twice_the_work(options):
    model = model_of(100, 1100, **options)
    assert (default_tune(model, "default"), default_draws(model)) == (300, 1600)


def test_only_the_default_sweep_alone_gets_short_tuning():
    with model_of(2, 30) as model:
        assert (default_tune(model, "default"), default_tune(model, "paper")) == (150, 1000)
        pm.Normal("other")
        assert default_tune(model, "default") == 1000
