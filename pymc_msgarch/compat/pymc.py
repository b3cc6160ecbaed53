"""All that differs between PyMC 5 and 6, and all that reaches past their public interfaces.

Nothing of PyMC's is replaced. A private name is used only to guard against a wrong number, or to
run chains in stretches with the very draws of `pm.sample`. `tests/compat/test_pymc.py` fails if
any of them changes.
"""

import copy
import inspect
import re
import warnings
from collections.abc import Callable
from hashlib import sha256
from typing import Any

import pymc as pm
import pytensor
from pymc.backends.base import MultiTrace
from pymc.backends.ndarray import NDArray
from pymc.distributions.transforms import _default_transform as default_transform
from pymc.initial_point import make_initial_point_fns_per_chain
from pymc.logprob.abstract import ValuedRV
from pymc.logprob.transform_value import TransformedValue
from pymc.sampling.forward import sample_posterior_predictive
from pymc.sampling.mcmc import assign_step_methods, init_nuts, instantiate_steppers
from pymc.sampling.parallel import _initialize_multiprocessing_context as process_context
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
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify

from pymc_msgarch.disk.sources import source_digest

__all__ = [
    "STATE_TYPES",
    "BlockedStep",
    "Competence",
    "CompoundStep",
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
    "flatten_steps",
    "init_nuts",
    "instantiate_steppers",
    "log_warning",
    "make_initial_point_fns_per_chain",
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
        props = tuple(getattr(op, name) for name in op.__props__)
        key = sha256(f"{op_type.__name__}{props}{digest}".encode()).hexdigest()
        return numba_dispatch.numba_njit(build(op)), key

    numba_dispatch.register_funcify_and_cache_key(op_type)(dispatch)


def draw_in_python_quietly(op_type: type) -> None:
    """Spare users the Numba backend's warning that these random variables draw in Python.

    They do so on purpose: one call draws a whole array, and native versions compile slowly.
    """

    @numba_core_rv_funcify.register(op_type)
    def decline(op: Any, node: Any) -> None:
        warnings.filterwarnings("ignore", re.escape(f"Numba will use object mode to run {op}"))
        raise NotImplementedError


def shape_of(rv: Any) -> tuple[Any, ...]:
    """A random variable's shape, as an expression that does not draw it."""
    infer, (_, _, *parameters) = rv.owner.op.infer_shape, rv.owner.inputs
    graph = [None] * ("fgraph" in inspect.signature(infer).parameters)
    # An axis broadcasts only if its length is a literal one.
    shapes = [[1 if n == 1 else p.shape[i] for i, n in enumerate(p.type.shape)] for p in parameters]
    return tuple(infer(*graph, rv.owner, [None, None, *map(tuple, shapes)])[1])


def unconstrained_value(value: Any, transform_name: str) -> Any | None:
    """Inside a `logp`, the value variable behind `value`, if it has the named transform."""
    if value.owner is not None and isinstance(value.owner.op, ValuedRV):  # a parent
        value = value.owner.inputs[1]
    if value.owner is None or not isinstance(value.owner.op, TransformedValue):
        return None
    unconstrained = value.owner.inputs[1]
    return unconstrained if str(unconstrained.name).endswith(f"_{transform_name}__") else None


def step_methods() -> list[Any]:
    """The steps that `pm.sample` assigns. Under PyMC 5 other plugins replace them with a copy."""
    return pm.STEP_METHODS if PYMC_5 else STEP_METHODS


def register_step(step_type: type) -> None:
    """Offer a step for automatic assignment, in front so that it wins ties."""
    for methods in (STEP_METHODS, step_methods()):
        if step_type not in methods:
            methods.insert(0, step_type)


def may_be_assigned(step_type: Any, rv: Any) -> bool:
    """Whether a step offers to take a variable, under either signature of `competence`."""
    return bool(max(step_type._competence(rv, True)))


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


def joined_chains(
    recorder: Any, chains: dict[int, Any], tune: int, draws: int, seconds: float
) -> Any:
    """A `MultiTrace`, from each chain's variables and each of its steps' statistics."""
    traces = []
    for chain, (variables, statistics) in chains.items():
        trace = copy.copy(recorder)
        trace.chain, trace.samples, trace._stats = chain, variables, statistics
        trace.draws = trace.draw_idx = len(next(iter(variables.values())))
        trace.sampler_vars = [{n: v.dtype for n, v in step.items()} for step in statistics]
        traces.append(trace)
    joined = MultiTrace(traces)
    joined.report._n_tune, joined.report._n_draws, joined.report._t_sampling = tune, draws, seconds
    return joined


def drawing_predictions() -> bool:
    """Whether `pm.sample_posterior_predictive(predictions=True)` is among our callers.

    Its draws would pass for forecasts, and PyMC tells a random variable nothing of their purpose.
    """
    frame, caller = inspect.currentframe(), inspect.unwrap(sample_posterior_predictive).__code__
    while frame is not None and frame.f_code is not caller:
        frame = frame.f_back
    return frame is not None and bool(frame.f_locals.get("predictions"))
