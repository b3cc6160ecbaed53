"""Finding a panel in a model, by the types of its Ops, from the returns upwards.

What `pm.do` has cut off from the returns is no part of the panel.
"""

from typing import Any

from pytensor.tensor.random.basic import CategoricalRV

from pymc_msgarch.distributions.atoms import (
    BetaAtomsRV,
    LevelAtomsRV,
    NormalAtomsRV,
    UniformAtomsRV,
)
from pymc_msgarch.distributions.base import Tensor
from pymc_msgarch.distributions.clustered import ClusteredBetaRV, ClusteredNormalRV
from pymc_msgarch.distributions.dof import DegreesOfFreedomRV
from pymc_msgarch.distributions.extensions import is_constant
from pymc_msgarch.distributions.markov_path import MarkovPathRV
from pymc_msgarch.distributions.msgarch import MSGARCHRV
from pymc_msgarch.distributions.shape_checks import present_shape
from pymc_msgarch.distributions.skew import SkewRV
from pymc_msgarch.distributions.sticks import AllocationRV, SticksRV, stick_weights
from pymc_msgarch.distributions.transition import CommonTransitionRV, SeriesTransitionRV
from pymc_msgarch.inputs.shifts import SHIFTS
from pymc_msgarch.kernels.state import TERMS
from pymc_msgarch.steps.binding.graph import (
    Structure,
    factor_inputs,
    is_a,
    parameters_of,
    random_parents,
)

ATOMS = tuple(f"{term}_atom" for term in TERMS)
JOINED_ATOMS = ATOMS[1:4]
JOINED_MESSAGE = (
    "A base measure in persistence and level joins the atoms of gamma, alpha and beta, so none of "
    "those can be fixed or sampled apart. Give base_measure Beta shapes by term instead."
)


def find_panels(model: Any) -> list[Structure]:
    """A structure for each `MSGARCH` variable: its hierarchy if it has one, else its paths."""
    return [
        _hierarchy_structure(model, rv) or _path_structure(model, rv)
        for rv in model.basic_RVs
        if is_a(rv, MSGARCHRV)
    ]


def _path_structure(model: Any, returns: Tensor) -> Structure:
    """The paths alone, whatever the priors of the parameters."""
    found = Structure(model, {"returns": returns})
    given = parameters_of(returns)
    found.blocks |= {role: given[role] for role in (*TERMS, "dof")}
    if "skew" in given and not is_constant(given["skew"], 0.0):
        found.blocks["skew"] = given["skew"]
    if _is_broadcast(given["states"], model.rvs_to_values[returns]):
        found.blocks["states"] = given["states"]
    elif found.follow(returns, "states", "states", MarkovPathRV, returns.ndim):
        found.blocks["transition"] = parameters_of(found.blocks["states"])["transition"]
    return found


def shifts_of(structure: Structure) -> dict[str, Tensor]:
    """By name, the shifts that a panel has."""
    owners = [structure.blocks[role] for role in ("returns", *structure.known & {"states"})]
    given = {name: value for rv in owners for name, value in parameters_of(rv).items()}
    return {
        name: given[name] for name in SHIFTS if name in given and not is_constant(given[name], 0.0)
    }


def _is_broadcast(states: Tensor, data: Tensor) -> bool:
    """Whether one path serves several series."""
    lengths = (1,) * data.ndim + states.type.shape
    single = [axis for axis in range(-data.ndim, -1) if lengths[axis] == 1]
    shape = present_shape(data) if single else ()
    return bool(shape) and any(shape[axis] > 1 for axis in single)


def regime_paths(model: Any) -> list[Tensor]:
    """The `MarkovPath` variables that give some `MSGARCH` variable its states."""
    states = [parameters_of(rv)["states"] for rv in model.basic_RVs if is_a(rv, MSGARCHRV)]
    parents = random_parents(model, states)
    return [rv for rv in model.free_RVs if is_a(rv, MarkovPathRV) and rv in parents]


def tied_paths(model: Any) -> list[Tensor]:
    """The hidden paths behind returns that are more than each series' own regimes.

    Series share them, or something besides one series' returns depends on them.
    """
    tied = []
    for path in regime_paths(model):
        users = [
            factor
            for factor, inputs in factor_inputs(model)
            for value in inputs
            if path in random_parents(model, [value])
        ]
        if (
            len(users) > 1
            or parameters_of(users[0])["states"] is not path
            or _is_broadcast(path, model.rvs_to_values[users[0]])
        ):
            tied.append(path)
    return tied


def _hierarchy_structure(model: Any, returns: Tensor) -> Structure | None:
    """The clustered hierarchy, or None if the terms have priors of the user's own."""
    if returns.ndim != 2:
        return None
    found = _path_structure(model, returns)
    for term, atoms in zip(TERMS, ATOMS, strict=True):
        is_mean = term == "mu"
        if found.follow(returns, term, term, ClusteredNormalRV if is_mean else ClusteredBetaRV, 2):
            member = found.blocks[term]
            found.follow(member, "atoms", atoms, NormalAtomsRV if is_mean else UniformAtomsRV, 2)
            earlier = found.blocks.get("cluster")
            found.follow(member, "cluster", "cluster", (AllocationRV, CategoricalRV), 2)
            if earlier is not None and earlier is not found.blocks["cluster"]:
                raise ValueError(f"{member.name!r} must use the same cluster as the other terms.")
    _link_atoms(found)
    if "cluster" in found.known:
        cluster = found.blocks["cluster"]
        if is_a(cluster, CategoricalRV):
            found.weights = cluster.owner.op.dist_params(cluster.owner)[0]
        elif (sticks := parameters_of(cluster)["sticks"]).ndim > 2:
            found.weights = stick_weights(sticks)
        else:
            found.follow(cluster, "sticks", "sticks", SticksRV, 2)
    found.follow(returns, "dof", "dof", DegreesOfFreedomRV, 0)
    if "skew" in found.blocks:
        found.follow(returns, "skew", "skew", SkewRV, 0)
    if "states" in found.known and found.follow(
        found.blocks["states"], "transition", "transition", SeriesTransitionRV, 3
    ):
        transition = found.blocks["transition"]
        found.follow(transition, "common", "common_transition", CommonTransitionRV, 2)

    all_fixed = not random_parents(model, (found.blocks[term] for term in TERMS))
    if "cluster" in found.blocks or (all_fixed and found.known & {"transition", "dof", "skew"}):
        return found
    return None


def _link_atoms(found: Structure) -> None:
    """Account for a base measure by level, whose three terms stand or fall together."""
    gamma, alpha = (found.blocks.get(role) for role in JOINED_ATOMS[:2])
    found.by_level = (gamma is not None and is_a(gamma, LevelAtomsRV)) or (
        alpha is not None
        and is_a(alpha, BetaAtomsRV)
        and not is_constant(parameters_of(alpha)["beta"], 0.0)
    )
    if not found.by_level:
        return
    if not (found.known.issuperset(JOINED_ATOMS) and is_a(gamma, LevelAtomsRV)):
        raise ValueError(JOINED_MESSAGE)
    for child, name in ((gamma, "alpha"), (gamma, "beta"), (alpha, "beta")):
        found.follow(child, name, f"{name}_atom", BetaAtomsRV, 2)
