"""The shocks' parameters as a `State` holds them, unconstrained, and their default prior.

The degrees of freedom are held as `log(dof - 2)`, which is infinite for normal shocks, and the skew
as its inverse hyperbolic tangent. The skew's prior is uniform.
"""

import math
from typing import Any

import numpy as np

from pymc_msgarch.kernels.numerics.jit import Floats, inner

SHOCK_PARAMETERS = ("dof", "skew")
N_SHOCK_PARAMETERS = len(SHOCK_PARAMETERS)
# The degrees of freedom less two have a Gamma prior with this shape and rate.
DOF_SHAPE, DOF_RATE = 2.0, 0.1


@inner
def natural_shock(index: int, coordinate: float) -> tuple[float, float]:
    """A parameter, and its derivative in the coordinate."""
    if index:
        return math.tanh(coordinate), 1.0 - math.tanh(coordinate) ** 2
    return 2.0 + math.exp(coordinate), math.exp(coordinate)


def shock_coordinate(index: int, value: float) -> Any:
    """The inverse of `natural_shock`."""
    return np.arctanh(value) if index else np.log(value - 2.0)


@inner
def fill_shock(coordinates: Floats, values: Floats) -> None:
    """All the parameters."""
    for index in range(len(coordinates)):
        values[index] = natural_shock(index, coordinates[index])[0]


@inner
def log_shock_prior(index: int, coordinate: float) -> float:
    """Log density of a coordinate."""
    if index:
        return math.log(0.5 * natural_shock(index, coordinate)[1])
    constant = DOF_SHAPE * math.log(DOF_RATE) - math.lgamma(DOF_SHAPE)
    return constant + DOF_SHAPE * coordinate - DOF_RATE * math.exp(coordinate)
