import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_msgarch.analysis.backtesting.backtest import backtest
from pymc_msgarch.cli.report.findings import TURBULENT, findings, turbulent_spells
from pymc_msgarch.cli.results import Settings, analyse
from tests.traces import build_trace, weekly_frame


def test_the_highest_spells_are_kept_in_order_and_a_short_lull_joins_two():
    level = pd.Series(np.ones(400))
    level[[10, 12, 100, 150, 200, 300]] = [2.0, 3.0, 1.6, 1.9, 1.7, 5.0]
    assert [list(spell.index) for spell in turbulent_spells(level)] == [
        [10, 12],
        [150],
        [200],
        [300],
    ]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.floats(0.1, 4), min_size=1, max_size=300))
def test_spells_are_turbulent_and_hold_the_peak(values):
    spells = turbulent_spells(pd.Series(values))
    assert all((spell > TURBULENT).all() for spell in spells)
    assert max((spell.max() for spell in spells), default=0) == max(values) * (
        max(values) > TURBULENT
    )


def test_the_sentences_date_a_planted_spell_and_count_the_held_out_losses():
    values = np.random.default_rng(0).normal(size=(300, 3))
    values[100:110] *= 6
    returns = weekly_frame(values)
    idata, later = build_trace(returns[:250]), 2 * returns[250:]
    said = findings(analyse(idata, None, Settings(1, [0.05], 4000, 1, None), later))
    assert said[0].startswith(f"The most turbulent spell was {returns.index[101]:%B %Y} to ")
    count = backtest(idata, later)["exceeded"].sum().item()
    assert said[-1].endswith(f"value at risk {count} times, where 7.5 were expected.")
