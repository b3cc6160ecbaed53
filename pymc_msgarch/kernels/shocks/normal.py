"""Standard normal shocks."""

import math
from typing import Any

import numpy as np
from scipy import special

from pymc_msgarch.kernels.numerics.jit import Floats, inlined

LOG_CONSTANT = -0.5 * math.log(2.0 * math.pi)


@inlined
def log_kernel(residual: Any, precision: Any) -> Any:
    return -0.5 * (residual * residual) * precision


def mills_ratio(z: Floats) -> Floats:
    return math.sqrt(0.5 * math.pi) * special.erfcx(np.abs(z) / math.sqrt(2.0))
