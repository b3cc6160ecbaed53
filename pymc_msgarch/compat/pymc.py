"""All that differs between PyMC 5 and 6, and all that reaches past their public interfaces."""

import inspect
import warnings
from collections.abc import Callable
from functools import wraps
from hashlib import sha256
from typing import Any, NamedTuple

import pymc as pm
import pytensor
from pymc.backends.base import MultiTrace
from pymc.backends.ndarray import NDArray
from pymc.distributions.transforms import _default_transform as default_transform
from pymc.initial_point import make_initial_point_fns_per_chain
from pymc.logprob.abstract import ValuedRV
from pymc.logprob.transform_value import TransformedValue
from pymc.sampling.mcmc import assign_step_methods, init_nuts, instantiate_steppers
from pymc.sampling.parallel import _initialize_multiprocessing_context as process_context
from pymc.stats import log_density
from pymc.stats.convergence import SamplerWarning, WarningType, log_warning
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.arraystep import PopulationArrayStepShared
from pymc.step_methods.compound import (
    BlockedStep,
    Competence,
    CompoundStep,
    StepMethodState,
    flatten_steps,
)
from pymc.step_methods.state import DataClassState, dataclass_state
from pymc.util import RandomGeneratorState
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import basic as numba_dispatch
from pytensor.tensor.random.op import RandomVariableWithCoreShape

from pymc_msgarch.disk.sources import source_digest

__all__ = [
    "STATE_TYPES",
    "STEP_METHODS",
    "BlockedStep",
    "Competence",
    "CompoundStep",
    "MultiTrace",
    "NDArray",
    "PopulationArrayStepShared",
    "PortableOp",
    "SamplerWarning",
    "StepMethodState",
    "WarningType",
    "assign_step_methods",
    "dataclass_state",
    "default_transform",
    "draw_in_python_quietly",
    "drawing_predictions",
    "explain_missing_draws",
    "flatten_steps",
    "init_nuts",
    "instantiate_steppers",
    "log_warning",
    "make_initial_point_fns_per_chain",
    "pending_sample_call",
    "register_numba",
    "register_step",
    "shape_of",
    "unconstrained_value",
]

PYMC_5 = pm.__version__.startswith("5.")
STATE_TYPES = (DataClassState, RandomGeneratorState)


class PortableOp(Op):
    """An Op for both PyTensors. Subclasses define `output_shapes` and, if they can, `pullback`."""

    __props__: tuple[str, ...] = ()

    def output_shapes(self, input_shapes: list[Any]) -> list[Any]:
        """The shapes of the outputs, given those of the inputs."""
        raise NotImplementedError

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return self.output_shapes(arguments[-1])

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        raise NotImplementedError(f"{self} has no gradient.")

    if PYMC_5:

        def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
            return self.pullback(inputs, outputs, cotangents)


def register_numba(op_type: type, build: Callable[[Any], Callable[..., Any]]) -> None:
    """Run an Op under the Numba backend; `build(op)` returns a plain function of its inputs."""

    def dispatch(op: Any, **_: Any) -> tuple[Any, str]:
        digest = source_digest(op_type.__module__)  # PyTensor keeps a disk cache too
        key = sha256(f"{op_type.__name__}{op._props()}{digest}".encode()).hexdigest()
        return numba_dispatch.numba_njit(build(op)), key

    numba_dispatch.register_funcify_and_cache_key(op_type)(dispatch)


def draw_in_python_quietly(op_type: type) -> None:
    """Spare users the Numba backend's warning that these random variables draw in Python.

    They do so on purpose: one call draws a whole array, and native versions compile slowly.
    """
    if PYMC_5:
        return
    import pytensor.link.numba.dispatch.random  # noqa: F401  (registers what is wrapped here)

    registry = numba_dispatch.numba_funcify_and_cache_key
    general = registry.dispatch(RandomVariableWithCoreShape)

    @registry.register(RandomVariableWithCoreShape)
    def dispatch(op: Any, *args: Any, **kwargs: Any) -> Any:
        with warnings.catch_warnings():
            if any(isinstance(node.op, op_type) for node in op.fgraph.apply_nodes):
                warnings.filterwarnings("ignore", "Numba will use object mode")
            return general(op, *args, **kwargs)


def shape_of(rv: Any) -> tuple[Any, ...]:
    """A random variable's shape, as an expression that does not draw it."""
    _, size, *parameters = rv.owner.inputs
    return tuple(rv.owner.op._infer_shape(size, parameters))


def unconstrained_value(value: Any, transform_name: str) -> Any | None:
    """Inside a `logp`, the value variable behind `value`, if it has the named transform."""
    if value.owner is not None and isinstance(value.owner.op, ValuedRV):  # a parent
        value = value.owner.inputs[1]
    if value.owner is None or not isinstance(value.owner.op, TransformedValue):
        return None
    unconstrained = value.owner.inputs[1]
    return unconstrained if str(unconstrained.name).endswith(f"_{transform_name}__") else None


def register_step(step_type: type) -> None:
    """Offer a step for automatic assignment, in front so that it wins ties."""
    # PyMC 5 reads the list at its root, which other plugins replace with a copy.
    for methods in (STEP_METHODS, pm.STEP_METHODS) if PYMC_5 else (STEP_METHODS,):
        if step_type not in methods:
            methods.insert(0, step_type)


def context_for_sample(arguments: dict[str, Any]) -> Any:
    """The multiprocessing context that `pm.sample(**arguments)` would choose."""
    if PYMC_5:
        return process_context(arguments.get("mp_ctx"), quiet=arguments.get("quiet", False))
    compile_kwargs = pm.pytensorf.resolve_backend_compile_kwargs(
        arguments.get("backend"), arguments.get("compile_kwargs")
    )
    return process_context(arguments.get("mp_ctx"), mode=compile_kwargs.get("mode"))


def pytensor_flags() -> dict[str, Any]:
    """The flags that can change, less those that PyTensor has not yet had to work out."""
    flags = pytensor.config._config_var_dict
    return {name: flag.val for name, flag in flags.items() if flag.mutable and hasattr(flag, "val")}


class SampleCall(NamedTuple):
    """What a call of `pm.sample` was asked for."""

    iterations: int  # of all chains together, tuning included
    var_names: Any


def _arguments_of(module: str, function: str) -> dict[str, Any] | None:
    """The local variables of one of PyMC's functions, if it is among our callers."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_code.co_name == function and frame.f_globals["__name__"] == module:
            return frame.f_locals
        frame = frame.f_back
    return None


def pending_sample_call() -> SampleCall | None:
    """The call of `pm.sample` that is now assigning steps, which it does not tell them about."""
    if (given := _arguments_of("pymc.sampling.mcmc", "sample")) is None:
        return None
    tune = 1000 if given.get("tune") is None else given["tune"]
    iterations = (given.get("draws", 0) + tune) * given.get("chains", 1)
    return SampleCall(iterations, given.get("var_names"))


def drawing_predictions() -> bool:
    """Whether `pm.sample_posterior_predictive(predictions=True)` is now drawing."""
    given = _arguments_of("pymc.sampling.forward", "sample_posterior_predictive")
    return bool(given and given.get("predictions"))


def explain_missing_draws(op_type: type, remedy: str) -> None:
    """Add a remedy to the bare `KeyError` of `compute_log_prior` and `compute_log_likelihood`.

    They read every free variable from the trace, also those that they do not use.
    """
    compute = log_density.compute_log_density

    @wraps(compute)
    def explained(*args: Any, **kwargs: Any) -> Any:
        try:
            return compute(*args, **kwargs)
        except KeyError as error:
            for rv in pm.modelcontext(kwargs.get("model")).free_RVs:
                if isinstance(rv.owner.op, op_type) and repr(rv.name) in str(error):
                    raise ValueError(f"The trace has no draws of {rv.name!r}. {remedy}") from error
            raise

    log_density.compute_log_density = explained
