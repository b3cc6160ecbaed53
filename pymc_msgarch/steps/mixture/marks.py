"""Marking in a model, and so in its trace, what the analysis cannot tell from the draws."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_msgarch.compat.roles import ALLOCATION_MARK, LABELLED_MARK, ROLES_DIM, TIED_MARK
from pymc_msgarch.distributions.atoms import NormalAtomsRV, UniformAtomsRV
from pymc_msgarch.distributions.base import Tensor
from pymc_msgarch.distributions.clustered import ClusteredBetaRV, ClusteredNormalRV
from pymc_msgarch.distributions.markov_path import MarkovPathRV
from pymc_msgarch.distributions.sticks import AllocationRV, SticksRV
from pymc_msgarch.steps.binding.graph import is_a, parameters_of, random_parents
from pymc_msgarch.steps.binding.structure import tied_paths
from pymc_msgarch.steps.mixture.graph import indexed_tables

_CLUSTERED = (ClusteredNormalRV, ClusteredBetaRV)


def mark_mixtures(model: Any) -> None:
    """Mark every mixture that is not `panel_model`'s, and every tied path. It can be repeated."""
    model = model.root
    for path in tied_paths(model):
        _mark(model, path.name + TIED_MARK, np.int8(1))
    clustered = [parameters_of(rv) for rv in model.basic_RVs if is_a(rv, _CLUSTERED)]
    labels = {given["cluster"] for given in clustered}
    allocations = [rv for rv in model.free_RVs if is_a(rv, AllocationRV) or rv in labels]
    tables = [given["atoms"] for given in clustered] + indexed_tables(model, allocations)
    # Only the nearest random variables: a hyperparameter of the atoms is label-free.
    components = {rv for rv in random_parents(model, tables) if rv.ndim}
    components |= {
        rv for rv in model.free_RVs if is_a(rv, (SticksRV, NormalAtomsRV, UniformAtomsRV))
    }
    for variable in (*model.free_RVs, *model.deterministics):
        if _in_panel(model, variable):
            continue
        if variable in allocations:
            _mark(model, variable.name + ALLOCATION_MARK, process_of(variable))
        elif is_a(variable, MarkovPathRV) or _is_labelled(model, variable, components, allocations):
            _mark(model, variable.name + LABELLED_MARK, np.int8(1))


def _is_labelled(model: Any, variable: Tensor, components: set[Any], labels: list[Any]) -> bool:
    """A function of the atoms is taken to be label-free if the allocations enter it too."""
    parents = random_parents(model, [variable])
    return bool(variable.ndim and parents & components and not parents & set(labels))


def _in_panel(model: Any, variable: Tensor) -> bool:
    role = variable.name.rpartition("::")[2]
    prefix = variable.name.removesuffix(role)
    return role in model.coords.get(prefix + ROLES_DIM, ())


def process_of(allocation: Tensor) -> np.ndarray:
    """The discount and the concentration, for all partitions or for each; NaN unless constant."""
    sticks = parameters_of(allocation)["sticks"] if is_a(allocation, AllocationRV) else None
    given = parameters_of(sticks) if sticks is not None and is_a(sticks, SticksRV) else {}
    values = [getattr(given.get(name), "data", np.nan) for name in ("discount", "concentration")]
    process = np.array(np.broadcast_arrays(*map(np.squeeze, values)))
    by_partition = process.ndim == 2 and allocation.ndim == 2 and max(map(np.ndim, values)) == 1
    return process if process.ndim == 1 or by_partition else np.full(2, np.nan)


def _mark(model: Any, name: str, value: np.ndarray | np.generic) -> None:
    if name not in model.named_vars:
        model.register_data_var(pt.constant(value, name=name))
