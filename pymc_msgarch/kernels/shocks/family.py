"""The tuple that stands for a law of shocks."""

from typing import NamedTuple

NORMAL, STUDENT_T, SKEWED_T = range(3)


class Shock(NamedTuple):
    """Made by `density.shock_of`."""

    family: int
    size: int  # how many parameters it has
    dof: float
    skew: float = 0.0
    # What standardises the skewed t, and the shift's derivatives.
    shift: float = 0.0
    stretch: float = 1.0
    shift_by_dof: float = 0.0
    shift_by_skew: float = 0.0
