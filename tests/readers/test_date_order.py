"""Tables passed straight to the model must have rising dates, however these are spelled."""

import numpy as np
import pandas as pd
import pytest

from pymc_msgarch.model.returns import as_frame

DATES = pd.bdate_range("2023-09-04", periods=150)
SPELLINGS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%b %d, %Y", "%F 16:00 EST", "%Y%m%d"]


def table(index):
    return pd.DataFrame(np.random.default_rng(0).normal(size=(len(index), 2)), index)


@pytest.mark.parametrize(
    "index",
    [
        *(DATES.strftime(spelling) for spelling in SPELLINGS),
        *(DATES.strftime("%Y%m%d").astype(dtype) for dtype in (int, float, "category")),
        DATES.as_unit("ms").astype("int64"),
        (DATES - pd.Timestamp("1899-12-30")).days,
        *(pd.period_range("2001", periods=30, freq=freq).astype(str) for freq in "WMQY"),
        pd.period_range("2001", periods=30, freq="M").strftime("%Y%m").astype(int),
    ],
    ids=lambda index: str(index[0]),
)
def test_falling_dates_are_refused(index):
    assert as_frame(table(index)).index.equals(index)
    for order in (index[::-1], index[[1, 0, *range(2, len(index))]][np.r_[9:20, :9]]):
        with pytest.raises(ValueError, match="dates of returns must rise"):
            as_frame(table(order))


def test_text_sorted_by_its_letters_is_refused():
    with pytest.raises(ValueError, match=r"pd\.to_datetime"):
        as_frame(table(DATES.strftime("%d/%m/%Y")).sort_index())


@pytest.mark.parametrize(
    "index",
    [pd.RangeIndex(2500)[::-1], pd.RangeIndex(10_500, 10_400, -1), pd.Index(["t9", "t10", "t2"])],
)
def test_labels_that_are_no_dates_may_fall(index):
    assert as_frame(table(index)).index.equals(index)
