"""Between a PyMC point and the `State` that the hierarchy's kernels update.

The point holds each bounded block as the very logits that `State` holds, so only the means are
converted: they are divided by the unit, `sqrt(gamma_max)` times the series' scale. Blocks that the
point does not hold, because they are observed, set by `pm.do` or have a prior of the user's own,
are converted once each time they change. A block that the model lacks is filled with zeros.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import logit

from pymc_msgarch.compat.pymc import default_transform
from pymc_msgarch.distributions.base import Tensor
from pymc_msgarch.kernels.model.coordinates import natural_parameters
from pymc_msgarch.kernels.model.row_logits import from_log_rows, to_log_rows, to_logits
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, Paths
from pymc_msgarch.kernels.shocks.parameters import SHOCK_PARAMETERS, shock_coordinate
from pymc_msgarch.kernels.state import TERMS, Free, Panel, Parameters, Prior, State
from pymc_msgarch.steps.binding import settings
from pymc_msgarch.steps.binding.graph import Point, Structure
from pymc_msgarch.steps.binding.paths import PathBinding
from pymc_msgarch.steps.binding.start_checks import check_state
from pymc_msgarch.steps.binding.structure import ATOMS, JOINED_ATOMS, JOINED_MESSAGE, find_panels

# Where each block sits in a State: its field, and its index there.
PLACES: dict[str, tuple[str, Any]] = {
    **{term: ("members", (..., index)) for index, term in enumerate(TERMS)},
    **{atoms: ("atoms", (..., index)) for index, atoms in enumerate(ATOMS)},
    "cluster": ("cluster", ...),
    "sticks": ("sticks", ...),
    "transition": ("rows", ...),
    "common_transition": ("common_rows", ...),
    **{name: ("shock", index) for index, name in enumerate(SHOCK_PARAMETERS)},
    "states": ("paths", ...),
}


class OutOfRange(ValueError):
    """A term with a prior of the user's own has gone where the kernels' logits cannot follow."""


def bind(model: Any, value_vars: Iterable[Tensor] | None = None) -> list[PathBinding]:
    """A binding for each panel that holds any of `value_vars`, the only ones it lets change."""
    value_vars = list(model.value_vars if value_vars is None else value_vars)
    return [
        (PathBinding if structure.known == {"states"} else Binding)(structure, value_vars)
        for structure in find_panels(model)
        if structure.free_blocks(value_vars)
    ]


class Binding(PathBinding):
    """One panel with the clustered hierarchy.

    Attributes
    ----------
    free
        Which blocks steps may change. At a point where `label_groups` has any, the allocations
        count as fixed, and only the steps that go through those groups change them.
    """

    def __init__(self, structure: Structure, value_vars: Iterable[Tensor]) -> None:
        leverage = structure.blocks["leverage"]
        no_leverage = isinstance(leverage, pt.TensorConstant) and not leverage.data.any()
        self.n_terms = len(TERMS) - no_leverage
        self._held = _held_blocks(structure)
        absent = {"returns", *TERMS[self.n_terms :]}
        self._given = [role for role in structure.blocks if role not in {*self._held, *absent}]
        super().__init__(structure, value_vars)
        self._sources: tuple[Any, Any] = (None, None)
        free, known = self.variables, structure.known
        if structure.by_level and len({role in free for role in JOINED_ATOMS}) > 1:
            raise ValueError(JOINED_MESSAGE)
        self.free = Free(
            members=np.array([term in free for term in TERMS[: self.n_terms]]),
            atoms=np.array([atoms in free for atoms in ATOMS[: self.n_terms]]),
            linked=np.array([term in known for term in TERMS[: self.n_terms]]),
            cluster="cluster" in free,
            sticks="sticks" in free,
            rows="transition" in free,
            common_rows="common_transition" in free,
            rows_linked="transition" in known,
            shock=np.array([name in free for name in SHOCK_PARAMETERS if name in structure.blocks]),
            paths="states" in free,
        )
        self._fixed_labels = self.free._replace(cluster=False)

    def _data_expressions(self) -> dict[str, Tensor]:
        data = super()._data_expressions()
        if "gamma" not in self.structure.known:
            data["gamma"] = self.structure.blocks["gamma"]
        return data | settings.setting_expressions(self.structure, settings.UNITS)

    def _setting_expressions(self) -> dict[str, Tensor]:
        given = {role: self.structure.blocks[role] for role in self._given}
        given |= {} if self.structure.weights is None else {"weights": self.structure.weights}
        return given | settings.setting_expressions(self.structure, settings.HYPERPARAMETERS)

    @property
    def unit(self) -> float:
        """What the scaled returns were divided by, at the point last read."""
        return self._units["mu_atom"]

    def read(self, point: Point) -> tuple[Panel, State, Prior, Free]:
        """The kernels' arguments at a point. Only the `State` is fresh and may be changed."""
        data, given = self._data(point), self._settings(point)
        if data is not self._sources[0] or given is not self._sources[1]:
            self._refresh(point, data, given)
        state = State._make(array.copy() for array in self._template)
        for role, name in self._held.items():
            field, index = PLACES[role]
            value = point[name]
            getattr(state, field)[index] = (
                value / self._units[role] if role in self._units else value
            )
        if self._usable is not None:
            own = self._usable[
                np.arange(len(state.atoms)), state.cluster.clip(0, len(state.atoms[0]) - 1)
            ]
            self.refuse(~own.all(axis=1), "sits on an atom outside the range of its terms")
        plain = self._usable is None and self._weights is None
        return self.panel, state, self._prior, self.free if plain else self._fixed_labels

    def label_groups(self, state: State) -> Iterator[tuple[Ints, Floats]]:
        """Series with equal prior weights on the labels, and the stick logits that give those.

        None unless the series have weights of their own, or some atoms of the user's own lie where
        no series can join them.
        """
        if not self.free.cluster or (self._usable is None and self._weights is None):
            return
        with np.errstate(all="ignore"):
            logs = to_log_rows(state.sticks) if self._weights is None else np.log(self._weights)
            logs = logs if self._usable is None else np.where(self._usable, logs, -np.inf)
            shape = (len(state.cluster), *state.sticks.shape)
            logits = np.broadcast_to(np.nan_to_num(from_log_rows(logs)), shape)
        distinct, group = np.unique(logits, axis=0, return_inverse=True)
        for index, sticks in enumerate(distinct):
            yield np.flatnonzero(group.ravel() == index), sticks.copy()

    def write(self, point: Point, state: State) -> Point:
        """A new point with the free blocks of `state`, read at a point with the same settings."""
        point = dict(point)
        for role, variable in self.variables.items():
            field, index = PLACES[role]
            value = getattr(state, field)[index]
            if role in self._units:
                # Dividing and multiplying by the unit would otherwise change the last bit.
                old, unit = point[variable.name], self._units[role]
                value = np.where(value == old / unit, old, value * unit)
            point[variable.name] = np.array(value, order="C")
        return point

    def read_paths(self, point: Point) -> tuple[Panel, Parameters, Paths]:
        panel, state, prior, _ = self.read(point)
        return panel, natural_parameters(state, prior), state.paths

    def check_start(self, point: Point) -> None:
        panel, state, prior, _ = self.read(point)
        check_state(self, state, prior)
        self._check_paths(panel, natural_parameters(state, prior), state.paths)

    def _refresh(self, point: Point, data: dict[str, Floats], given: dict[str, Floats]) -> None:
        # Forgotten first, so that an error below cannot leave half an update in the cache.
        known_data, self._sources = self._sources[0], (None, None)
        if data is not known_data:
            n_series = len(data["returns"])
            scale = np.broadcast_to(settings.agreed_value(data, "scale", 1.0), (n_series, 1))
            self.refuse(~(np.isfinite(scale) & (scale > 0)), "has no positive scale")
            # A gamma without a bound of its own needs only some unit in which it is below one.
            roomy = 2 * np.max(data.get("gamma", 0.0) / scale**2) or 1.0
            unit = math.sqrt(settings.one_number(data, "gamma_max", roomy, above=0))
            self._units: dict[str, Any] = {"mu": unit * scale, "mu_atom": unit}
            self.panel = self._make_panel(data, unit * scale[:, 0])
        blocks = {role: point[name] for role, name in self._held.items()} | given
        n_regimes = max(np.atleast_1d(blocks[term]).shape[-1] for term in TERMS[: self.n_terms])
        self._prior = settings.make_prior(self.structure, given, n_regimes, self.unit)
        self._template = self._empty_state(blocks, n_regimes)
        for role in self._given:
            field, index = PLACES[role]
            with np.errstate(all="ignore"):
                getattr(self._template, field)[index] = self._coordinates(role, given[role])
        atoms, self._weights = self._template.atoms, given.get("weights")
        usable = np.isfinite(atoms).all(axis=-1)
        self._usable = None if usable.all() else usable
        atoms[~np.isfinite(atoms)] = 0.0
        if self._weights is not None and self._weights.shape[-1] != atoms.shape[1]:
            raise ValueError(
                f"The labels of {self.name!r} range over {self._weights.shape[-1]} components, and "
                f"its atoms over {atoms.shape[1]}."
            )
        self._sources = data, given

    def _empty_state(self, blocks: dict[str, Any], n_regimes: int) -> State:
        n_series, n_periods = self.panel.returns.shape
        n_atoms = max((blocks[atoms].shape[-1] for atoms in ATOMS if atoms in blocks), default=1)
        state = State(
            members=np.zeros((n_series, n_regimes, self.n_terms)),
            atoms=np.zeros((n_regimes, n_atoms, self.n_terms)),
            cluster=np.zeros((n_series, n_regimes), np.int64),
            sticks=np.zeros((n_regimes, n_atoms - 1)),
            rows=np.zeros((n_series, n_regimes, n_regimes - 1)),
            common_rows=np.zeros((n_regimes, n_regimes - 1)),
            shock=np.zeros(len(self.free.shock)),
            paths=np.zeros((n_series, n_periods), np.int8),
        )
        for role in self._held:
            field, index = PLACES[role]
            if blocks[role].shape != (shape := getattr(state, field)[index].shape):
                raise ValueError(
                    f"{self._held[role]!r} has the shape {blocks[role].shape}, and the rest of "
                    f"{self.name!r} calls for {shape}."
                )
        return state

    def _coordinates(self, role: str, value: Floats) -> Any:
        """A block's coordinates in the `State`, from its natural value."""
        if role in self._units:
            return value / self._units[role]
        if role in ("cluster", "states"):
            return value
        if role in SHOCK_PARAMETERS:
            if np.any(value != value.flat[0]):
                raise ValueError(f"The steps of {self.name!r} need one {role} for the whole panel.")
            return shock_coordinate(SHOCK_PARAMETERS.index(role), value.flat[0])
        if role in ("transition", "common_transition"):
            return _row_logits(value, self._prior.min_stay if role == "transition" else 0.0)
        if role in ("gamma", "gamma_atom"):
            value = value / self._units[role.replace("gamma", "mu")] ** 2
        if role not in ATOMS and not np.all((value >= 0) & (value <= 1)):
            bound = "gamma_max" if role == "gamma" else "1"
            raise OutOfRange(f"The steps of {self.name!r} need {role} between 0 and {bound}.")
        return logit(value)


def _held_blocks(structure: Structure) -> dict[str, str]:
    """By role, the names under which the point holds blocks in the kernels' coordinates."""
    model = structure.model
    return {
        role: value.name
        for role, value in structure.free_blocks(model.value_vars).items()
        if type(model.rvs_to_transforms[rv := structure.blocks[role]])
        is type(default_transform(rv.owner.op, rv))
    }


def _row_logits(transition: Floats, min_stay: float) -> Floats:
    rows = transition - min_stay * np.eye(transition.shape[-1])
    if not (np.all(rows > -1e-12) and np.allclose(transition.sum(axis=-1), 1.0, atol=1e-6)):
        raise ValueError("Rows of transition must sum to one, and stay with at least min_stay.")
    logits = to_logits(np.maximum(rows, 0.0))
    # Once a row is used up, its remaining sticks divide nothing.
    return np.where(np.isnan(logits), 0.0, logits)
