"""The values that a shift of the transitions or of the variance may take."""

import numpy as np

# The axes that each has besides time and series.
SHIFTS = {"transition_shift": ("regime", "next_regime"), "variance_shift": ()}


def check_shift(name: str, values: np.ndarray) -> None:
    """Refuse one that is not finite, or a negative variance."""
    if not np.isfinite(values).all():
        raise ValueError(
            f"{name} must be finite. Fill in the covariate's missing values, such as the first "
            "row of a lag, or leave out those periods."
        )
    if name == "variance_shift" and (values < 0).any():
        raise ValueError(
            "variance_shift must not be negative. Use a covariate that is not, and give its "
            "coefficient a positive prior, such as pm.HalfNormal."
        )
