import tracemalloc

import pytest

from pymc_msgarch.readers import read_returns
from tests.readers.expected import random_prices


@pytest.mark.extended
@pytest.mark.parametrize("layout", ["wide", "long"])
def test_reading_takes_under_ten_times_the_file_s_size(tmp_path, layout):
    prices = random_prices([f"S{n}" for n in range(40)], 3000 if layout == "wide" else 1200)
    path = tmp_path / "prices.csv"
    (prices if layout == "wide" else prices.stack().rename("Close")).to_csv(path)
    prices[:20].to_csv(small := tmp_path / "small.csv")
    read_returns(small, quiet=True)  # chardet loads its models once, whatever the file's size
    tracemalloc.start()
    try:
        returns = read_returns(path, quiet=True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert returns.shape == (len(prices) - 1, 40)
    assert peak < 10 * path.stat().st_size
