"""What all steps share: read the point, call a kernel, return a new point and statistics."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.util import get_random_generator, get_value_vars_from_user_vars

from pymc_msgarch.compat.pymc import (
    BlockedStep,
    SamplerWarning,
    StepMethodState,
    WarningType,
    dataclass_state,
)
from pymc_msgarch.kernels.numerics.jit import Paths
from pymc_msgarch.kernels.state import Free, Panel, Parameters, Prior, State
from pymc_msgarch.steps import released
from pymc_msgarch.steps.binding.graph import Point
from pymc_msgarch.steps.binding.hierarchy import Binding, OutOfRange, bind
from pymc_msgarch.steps.binding.paths import PathBinding
from pymc_msgarch.steps.binding.structure import find_panels

LEAST_PATH_ACCEPTANCE = 0.1
_DRAWS_BEFORE_JUDGING = 20


def stalled_paths_message(acceptance: float) -> str:
    """The warning for a path acceptance rate below `LEAST_PATH_ACCEPTANCE`."""
    return (
        f"The regime paths hardly move: {acceptance:.1%} of their proposals were accepted. The "
        "draws then stay near their start, however plausible they look. The paper's whole-path "
        "proposal does this on long series; use the default sampler or shorter blocks."
    )


@dataclass_state
class ChainState(StepMethodState):
    """All that a step remembers within a chain. PyMC restores it before the next one."""

    tune: bool
    iteration: int
    adaptation: dict[Any, Any]
    watched: dict[str, float]


class ChainStep(BlockedStep):
    """A step whose memory within a chain is declared to PyMC."""

    _state_class = ChainState
    sampling_state: ChainState

    def __init__(self, vars: list[Any], dtypes: dict[str, Any], rng: Any = None) -> None:
        self.vars = vars
        self.rng = get_random_generator(rng)
        self.tune = True
        self.iteration = 0
        self.adaptation: dict[Any, Any] = {}
        self.watched: dict[str, float] = {}
        self.stats_dtypes = [dtypes]
        self.stats_dtypes_shapes: dict[str, Any] = {
            name: (dtype, None if name == "warning" else []) for name, dtype in dtypes.items()
        }

    def warm_up(self, point: Point) -> None:
        """Compile the kernels, once for all workers, by a step that leaves no trace."""
        before = self.sampling_state
        self.step(point)
        self.sampling_state = before

    def running_mean(self, value: float, least: int = _DRAWS_BEFORE_JUDGING) -> float:
        """The mean of `value` since tuning ended; NaN too early to judge, or after a warning."""
        if self.tune or "warned" in self.watched:
            return np.nan
        count = self.watched["count"] = self.watched.get("count", 0) + 1
        total = self.watched["total"] = self.watched.get("total", 0.0) + value
        return total / count if count >= least else np.nan

    def warn(self, message: str) -> None:
        """Have PyMC log a warning in the main process. The step must report `_warning`."""
        self.watched["warned"] = True
        self._warning: Any = SamplerWarning(WarningType.BAD_ACCEPTANCE, message, "warn")


class BoundStep(ChainStep):
    """A step on one panel; see `PanelStep` and `PathStep`."""

    name = "msgarch_step"
    blocks: ClassVar[tuple[str, ...]] = ()
    statistics: ClassVar[tuple[str, ...]] = ()
    warns: ClassVar[bool] = False
    binding_type: ClassVar[type] = PathBinding
    shifts: ClassVar[tuple[str, ...]] = ()  # those that it takes into account

    def __init__(
        self,
        vars: Any = None,
        *,
        model: Any = None,
        binding: Any = None,
        rng: Any = None,
        blocked: bool = True,
        initial_point: Point | None = None,
        compile_kwargs: Any = None,
    ) -> None:
        self.binding = binding or self._bind_alone(pm.modelcontext(model), vars)
        if ignored := [name for name in self.binding.shifts if name not in self.shifts]:
            raise ValueError(
                f"{type(self).__name__} would ignore the {ignored[0]} of {self.binding.name!r}. "
                "Use the default sampler, or a CustomStep, which reads the whole model."
            )
        dtypes: dict[str, Any] = {self.binding.prefix + name: float for name in self.statistics}
        if self.warns:
            dtypes["warning"] = SamplerWarning
        super().__init__(self.variables_in(self.binding), dtypes, rng)

    @classmethod
    def variables_in(cls, binding: PathBinding) -> list[Any]:
        """The value variables of a panel that this step would update."""
        if not isinstance(binding, cls.binding_type):
            return []
        return [binding.variables[role] for role in cls.blocks if role in binding.variables]

    def _bind_alone(self, model: Any, wanted: Any) -> PathBinding:
        if wanted is None:
            values = [
                value
                for structure in find_panels(model)
                for role, value in structure.free_blocks(model.value_vars).items()
                if role in self.blocks
            ]
        else:
            values = get_value_vars_from_user_vars(wanted, model)
        bindings = bind(model, values)
        if len(bindings) > 1:
            raise ValueError(f"{type(self).__name__} serves one panel; pass that one's variables.")
        if not bindings or set(self.variables_in(bindings[0])) != set(values):
            raise ValueError(
                f"{type(self).__name__} updates {', '.join(self.blocks)}, where they are free "
                "variables of this package's distributions behind an MSGARCH variable; got "
                f"{[value.name for value in values]}."
            )
        return bindings[0]

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        if self.iteration == 0:
            self.binding.check_start(point)
        self._warning = None
        try:
            point, statistics = self.move(point)
        except OutOfRange as error:
            # Standing still is exact, since no step of ours changes what decides it.
            statistics = dict.fromkeys(self.statistics, np.nan)
            if self.warns and not self.tune and "warned" not in self.watched:
                self.warn(f"{error} They pause while it is not, so give it a bounded prior.")
        self.iteration += 1
        named = {self.binding.prefix + name: statistics[name] for name in self.statistics}
        return point, [{**named, "warning": self._warning} if self.warns else named]

    def move(self, point: Point) -> tuple[Point, Mapping[str, float]]:
        """A new point, and the statistics."""
        raise NotImplementedError


class PanelStep(BoundStep):
    """Base of the steps on the clustered hierarchy.

    A subclass sets the attributes below and defines `update`. It may use `self.rng`, `self.tune`
    and `self.iteration` (the calls so far in this chain). Whatever it learns while tuning belongs
    in the dict `self.adaptation`, which is empty at the start of each chain.

    Parameters
    ----------
    vars : list of random variables, optional
        The variables it may change, all of one panel. By default those named in `blocks`.
    model : pymc.Model, optional

    Attributes
    ----------
    name : str
        The key of its options in `pm.sample(msgarch={name: {...}})`.
    blocks : tuple of str
        All the variables it changes, by their standard names. It runs if any of them is free.
    statistics : tuple of str
        The names of the numbers that `update` returns for `sample_stats`.
    """

    binding_type = Binding
    binding: Binding

    def update(self, panel: Any, state: Any, prior: Prior, free: Any) -> Mapping[str, float]:
        """Change the free blocks of `state` in place, leaving the posterior invariant."""
        panel = released.present_panel(panel, self.binding.panel)
        return self.run(panel, State(*state), prior, released.present_free(free, self.binding.free))

    def run(self, panel: Panel, state: State, prior: Prior, free: Free) -> Mapping[str, float]:
        """`update` on the kernels' own tuples, as this package's steps define it."""
        raise NotImplementedError

    def move(self, point: Point) -> tuple[Point, Mapping[str, float]]:
        panel, state, prior, free = self.binding.read(point)
        statistics = self.update(
            released.Panel.of(panel), released.State(*state), prior, released.free(free)
        )
        return self.binding.write(point, state), statistics


class PathStep(BoundStep):
    """Base of the steps on the paths, which also work under priors of the user's own.

    It is used like `PanelStep`. `update` must return "path_acceptance", which is watched.
    """

    blocks = ("states",)
    statistics: ClassVar[tuple[str, ...]] = ("path_acceptance", "path_change")
    warns = True

    def update(self, panel: Any, parameters: Any, paths: Paths) -> Mapping[str, float]:
        """Change `paths` in place, leaving their posterior given the parameters invariant."""
        panel = released.present_panel(panel, self.binding.panel)
        return self.run(panel, released.present_parameters(parameters), paths)

    def run(self, panel: Panel, parameters: Parameters, paths: Paths) -> Mapping[str, float]:
        """`update` on the kernels' own tuples, as this package's steps define it."""
        raise NotImplementedError

    def move(self, point: Point) -> tuple[Point, Mapping[str, float]]:
        panel, parameters, paths = self.binding.read_paths(point)
        statistics = self.update(
            released.Panel.of(panel), released.Parameters.of(parameters), paths
        )
        acceptance = self.running_mean(statistics["path_acceptance"])
        if acceptance < LEAST_PATH_ACCEPTANCE:
            self.warn(stalled_paths_message(acceptance))
        return self.binding.write_paths(point, paths), statistics
