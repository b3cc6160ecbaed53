import numpy as np
import pandas as pd
from vega_datasets import local_data

from pymc_msgarch.data.employment import load_employment


def test_the_panel_is_complete_and_monthly():
    growth = load_employment()
    assert growth.shape == (119, 15)
    assert growth.index.equals(pd.date_range("2006-02-01", "2015-12-01", freq="MS"))
    assert np.isfinite(growth.to_numpy()).all()


def test_growth_is_that_of_the_source_whose_total_the_sectors_make_up():
    growth, source = load_employment(), pd.read_csv(local_data.us_employment.filepath)
    sectors = source[growth.columns]
    np.testing.assert_allclose(growth, 100 * np.diff(np.log(sectors), axis=0))
    np.testing.assert_allclose(sectors.sum(axis=1), source["nonfarm"], rtol=0, atol=1.0)
