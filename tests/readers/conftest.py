import pytest

from pymc_msgarch.readers import read_returns


@pytest.fixture
def read(tmp_path):
    """Save text or bytes under a file name and read it back."""

    def save_and_read(content, name="prices.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_returns(path, quiet=True, **options)

    return save_and_read
