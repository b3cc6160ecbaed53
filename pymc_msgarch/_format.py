"""The version of the trace's layout, which each panel records in its constant data."""

import xarray as xr

# Raise this when a release writes traces that an earlier one would misread.
FORMAT_VERSION = 1
FORMAT_VARIABLE = "msgarch_format"


def check_format(stored: xr.DataArray) -> None:
    """Refuse a version that this release cannot read."""
    valid = stored.size == 1 and stored.dtype.kind in "iuf" and stored.item() >= 1
    if not valid:
        raise ValueError(f"The trace is damaged: its {FORMAT_VARIABLE} is not a version number.")
    if stored.item() > FORMAT_VERSION:
        raise ValueError(
            f"The trace has format {stored.item():g}, and this release reads formats up to "
            f"{FORMAT_VERSION}. Upgrade pymc_msgarch to open it."
        )
