"""The tuple that stands for a law of shocks."""

from typing import NamedTuple

NORMAL, STUDENT_T = range(2)


class Shock(NamedTuple):
    """Made by `density.shock_of`."""

    family: int
    size: int  # how many parameters it has
    dof: float
