"""What the distributions share: their Op's base class, and Beta variables in logs."""

import math
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.random.op import RandomVariable
from scipy.special import expit

from pymc_msgarch.compat.pymc import draw_in_python_quietly
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.numerics.variates import log_gamma_variates

Tensor = Any  # a PyTensor variable, or anything that converts to one

# The floats nearest to 0 and 1 that lie strictly between them.
LEAST, GREATEST = float(np.finfo(np.float64).tiny), float(np.nextafter(1.0, 0.0))
_OP_KEYWORDS = {"size", "name", "rng", "dtype", "return_next_rng"}


class NamedVariable(RandomVariable):
    """A random variable whose parameters can be looked up by name."""

    parameter_names: tuple[str, ...] = ()
    dtype = "float64"

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        # PyMC hands on the keywords that it does not know, and PyTensor would drop them.
        if unknown := sorted(set(options) - _OP_KEYWORDS):
            known = [name for name in self.parameter_names if name != "order"]
            raise TypeError(
                f"{self._print_name[0]} got the unknown keyword {', '.join(map(repr, unknown))}. "
                f"Its parameters are {', '.join(known)}."
            )
        return super().__call__(*arguments, **options)

    def parameters(self, node: Any) -> dict[str, Tensor]:
        """The parameters of one of this Op's nodes, with the batch axes PyTensor adds."""
        return dict(zip(self.parameter_names, self.dist_params(node), strict=True))


class ClaimedVariable(NamedVariable):
    """A random variable that `pm.sample` hands to this package's steps."""

    step: type | None = None  # the steps name their class here when they register

    def __getstate__(self) -> dict[str, Any]:
        # Unpickling imports the class's module, which registers it in a new process too.
        return vars(self) | {"step": self.step}


draw_in_python_quietly(NamedVariable)


def as_floats(value: Tensor) -> Tensor:
    """A float64 tensor."""
    if not isinstance(value, pt.TensorVariable):
        value = pt.as_tensor_variable(np.asarray(value, dtype=np.float64))
    return value.astype("float64")


def as_whole_numbers(value: Tensor, name: str) -> Tensor:
    """An integer tensor. Floats are refused, since casting would truncate them."""
    if not isinstance(value, pt.TensorVariable):
        value = pt.as_tensor_variable(np.asarray(value))
    if np.dtype(value.dtype).kind not in "iu":
        raise TypeError(f"{name} must hold integers, got {value.dtype}.")
    return value


def keeping_gaps(observed: Any) -> Any:
    """Observed data in a form whose NaN reach the likelihood, instead of being imputed."""
    if observed is None or isinstance(observed, pt.TensorVariable):
        return observed
    return pytensor.shared(np.ma.filled(np.ma.asarray(observed, dtype=np.float64), np.nan))


def without_padding(value: Tensor) -> Tensor:
    """A parameter without the leading axes of length one that broadcasting gave it."""
    while value.owner is not None and isinstance(value.owner.op, DimShuffle):
        if not value.owner.op.is_left_expand_dims:
            break
        value = value.owner.inputs[0]
    return value


def filled(value: Tensor, size: Tensor, core_ndim: int = 0) -> Tensor:
    """A support point, broadcast to the variable's `size` if it has one."""
    if not isinstance(size, pt.TensorVariable):
        return value
    if isinstance(size, pt.TensorConstant):  # the same, and far quicker to build
        return pt.second(np.zeros((*size.data, *[1] * core_ndim), dtype=np.int8), value)
    return pt.broadcast_to(value, (*size, *tuple(value.shape)[value.ndim - core_ndim :]))


def batch_shape(size: tuple[int, ...] | None, *shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The batch shape of a draw."""
    return np.broadcast_shapes(*shapes) if size is None else tuple(size)


def flattened(
    values: Any, batch: tuple[int, ...], core: tuple[int, ...], dtype: Any = np.float64
) -> np.ndarray:
    """A fresh array in C order with one batch axis, as kernels take it."""
    values = np.array(np.broadcast_to(values, (*batch, *core)), dtype=dtype, order="C")
    return values.reshape(math.prod(batch), *core)


def beta_logp(log_x: Tensor, log_rest: Tensor, a: Tensor, b: Tensor) -> Tensor:
    """The Beta(a, b) log density, from `log(x)` and `log(1 - x)`."""
    return (a - 1) * log_x + (b - 1) * log_rest + pt.gammaln(a + b) - pt.gammaln(a) - pt.gammaln(b)


def draw_beta(rng: np.random.Generator, a: Any, b: Any, size: tuple[int, ...]) -> Floats:
    """Beta variates strictly between 0 and 1."""
    if not (np.all(a >= 0) and np.all(b >= 0)):
        raise ValueError("The parameters are out of range: a Beta shape is negative.")
    logit = log_gamma_variates(a, size, rng) - log_gamma_variates(b, size, rng)
    return np.clip(expit(logit), LEAST, GREATEST)
