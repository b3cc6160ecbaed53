"""The layers of a panel's model: its dims, clusters, terms and paths."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from pymc_msgarch.distributions.atoms import Atoms
from pymc_msgarch.distributions.base import Tensor
from pymc_msgarch.distributions.clustered import Clustered
from pymc_msgarch.distributions.markov_path import MarkovPath
from pymc_msgarch.distributions.sticks import Allocation, PitmanYorSticks
from pymc_msgarch.distributions.transition import TransitionMatrix
from pymc_msgarch.model import hyperparameters as hyper
from pymc_msgarch.model.base_measure import BaseMeasure, declare_atoms
from pymc_msgarch.model.defaults import starting_terms
from pymc_msgarch.model.inputs import first_observed


class Axes:
    """A panel's dims. Shapes are passed beside them, since fixed ones make smaller graphs."""

    def __init__(self, model: Any, frame: pd.DataFrame, n_regimes: int, truncation: int) -> None:
        self._name_for: Callable[[str], str] = model.name_for
        coords = {
            "series": frame.columns,
            "time": frame.index,
            "regime": range(n_regimes),
            "next_regime": range(n_regimes),
            "component": range(truncation),
            "stick": range(truncation - 1),
        }
        self.lengths = {dim: len(labels) for dim, labels in coords.items()}
        for dim, labels in coords.items():
            model.add_coord(model.name_for(dim), labels)

    def dims(self, *dims: str) -> tuple[str, ...]:
        return tuple(map(self._name_for, dims))

    def __call__(self, *dims: str) -> dict[str, Any]:
        return {"dims": self.dims(*dims), "shape": tuple(self.lengths[dim] for dim in dims)}


def declare_clusters(model: Any, axes: Axes, given: dict[str, Tensor], labels: Any) -> Tensor:
    """Sticks and allocations, or the given labels; and the number of clusters."""
    n_regimes, truncation = axes.lengths["regime"], axes.lengths["component"]
    if labels is None:
        process = (given["discount"], given["concentration"], truncation)
        sticks = PitmanYorSticks("sticks", *process, **axes("regime", "stick"))
        cluster = Allocation("cluster", sticks, **axes("series", "regime"))
    else:
        cluster = hyper.record_constant(model, "cluster", labels, axes.dims("series", "regime"))
    occupied = pt.zeros((n_regimes, truncation), "int8")[np.arange(n_regimes), cluster].set(1)
    pm.Deterministic("n_clusters", occupied.sum(axis=1), dims=axes.dims("regime"))
    return cluster


def declare_terms(
    axes: Axes,
    given: dict[str, Tensor],
    cluster: Tensor,
    scale: Tensor,
    names: tuple[str, ...],
    base: BaseMeasure | None,
) -> dict[str, Tensor]:
    """Atoms, and the series' terms around them."""
    by_series, by_component = axes("series", "regime"), axes("regime", "component")
    atoms = Atoms("mu_atom", mean=given["base_mean"], sd=given["base_sd"], **by_component)
    mu = Clustered("mu", atoms, cluster, spread=given["mean_spread"], scale=scale, **by_series)
    terms, starts = {"mu": mu}, starting_terms(axes.lengths["regime"])
    own = declare_atoms(base, given["gamma_max"], starts, **by_component) if base else {}
    for name in names[1:]:
        upper, own_scale = (given["gamma_max"], scale) if name == "gamma" else (1.0, 1.0)
        if not base:
            own[name] = Atoms(f"{name}_atom", upper=upper, start=starts[name], **by_component)
        terms[name] = Clustered(
            name, own[name], cluster, precision=given["precision"], scale=own_scale, **by_series
        )
    return terms


def declare_paths(axes: Axes, given: dict[str, Tensor], observed: Tensor, shift: Tensor) -> Tensor:
    """Transition matrices and the paths they drive. One regime leaves nothing to sample."""
    n_series, n_regimes = axes.lengths["series"], axes.lengths["regime"]
    by_series = axes("series", "regime", "next_regime")
    n_periods = observed.shape[1]
    if n_regimes == 1:
        pm.Deterministic("transition", pt.ones(by_series["shape"]), dims=by_series["dims"])
        return pt.zeros((n_series, n_periods), "int8")
    common = TransitionMatrix(
        "common_transition", n_regimes=n_regimes, **axes("regime", "next_regime")
    )
    transition = TransitionMatrix(
        "transition",
        common=common,
        precision=given["transition_precision"],
        min_stay=given["min_stay"],
        **by_series,
    )
    return MarkovPath(
        "states",
        transition,
        start=first_observed(observed),
        transition_shift=shift,
        dims=axes.dims("series", "time"),
        shape=(n_series, n_periods),
    )
