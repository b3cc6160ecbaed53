import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from currency_converter import CURRENCY_FILE

from pymc_msgarch.data.currencies import load_currencies

BUILDER = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "build_currencies.py"))


def test_the_panel_is_complete_and_weekly():
    returns = load_currencies()
    assert returns.shape == (886, 13)
    assert returns.index.equals(pd.date_range("2008-01-11", "2024-12-27", freq="W-FRI"))
    assert np.isfinite(returns.to_numpy()).all()


def test_returns_are_percent_log_changes_of_the_rates():
    # A euro bought 1.4727 dollars on the first Friday and 1.0435 on the last.
    assert load_currencies()["USD"].sum() == pytest.approx(100 * np.log(1.0435 / 1.4727))


def test_the_shipped_rates_can_be_rebuilt():

    rebuilt = BUILDER["weekly_rates"](CURRENCY_FILE)
    np.testing.assert_allclose(100 * np.diff(np.log(rebuilt), axis=0), load_currencies())


def test_the_builder_takes_each_weeks_last_rate_and_refuses_a_hole(tmp_path):
    days = pd.bdate_range("2008-01-01", "2024-12-31", name="Date")
    daily = pd.DataFrame({code: days.day_of_week + 1.0 for code in BUILDER["CURRENCIES"]}, days)
    daily.drop(pd.Timestamp("2008-03-21")).iloc[::-1].to_csv(tmp_path / "history.csv")
    rates = BUILDER["weekly_rates"](tmp_path / "history.csv")["USD"]
    assert rates["2008-03-14":"2008-03-28"].tolist() == [5.0, 4.0, 5.0]

    daily.loc["2010-02", "NOK"] = np.nan
    daily.to_csv(tmp_path / "history.csv")
    with pytest.raises(ValueError, match="without a rate for NOK"):
        BUILDER["weekly_rates"](tmp_path / "history.csv")
