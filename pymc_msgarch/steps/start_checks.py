"""Why a starting `State` is impossible. PyMC checks no start when custom steps are in use."""

import numpy as np
from scipy.special import expit

from pymc_msgarch.kernels.recursion import persistence
from pymc_msgarch.kernels.state import (
    ALPHA,
    BETA,
    BY_MEAN,
    BY_VOLATILITY,
    GAMMA,
    LEVERAGE,
    MU,
    TERMS,
    Prior,
    State,
)
from pymc_msgarch.steps.path_binding import PathBinding
from pymc_msgarch.steps.structure import ATOMS


def check_state(binding: PathBinding, state: State, prior: Prior) -> None:
    """Raise, with the variable and the cause, unless the prior density is positive."""
    known, members = binding.structure.known, state.members
    by_series = dict(zip(TERMS, np.moveaxis(members, -1, 0), strict=False))
    for role, values in (by_series | {"transition": state.rows}).items():
        if role in known or role == "mu":
            faulty = ~np.isfinite(values).reshape(len(members), -1).all(axis=1)
            binding.refuse(faulty, f"starts with {role} on or beyond the edge of its range")
    shared = dict(zip(ATOMS, np.moveaxis(state.atoms, -1, 0), strict=False))
    shared |= {"sticks": state.sticks, "common_transition": state.common_rows}
    for role, values in (shared | {"dof": state.log_excess_dof}).items():
        if role in known and not np.isfinite(values).all():
            name = binding.structure.blocks[role].name
            raise ValueError(f"{name!r} starts on or beyond the edge of its range.")

    last = state.atoms.shape[1] - 1
    outside = (state.cluster < 0) | (state.cluster > last)
    binding.refuse(outside.any(axis=1), f"starts with a cluster outside 0..{last}")
    if prior.order == BY_MEAN:
        falling = (np.diff(members[..., MU]) < 0).all(axis=1)
        binding.refuse(~falling, "starts with a mu that does not fall with the regime (order_by)")
    if prior.order == BY_VOLATILITY:
        rising = (np.diff(members[..., GAMMA]) > 0).all(axis=1)
        binding.refuse(~rising, "starts with a gamma that does not rise with the regime (order_by)")
    if prior.stationary:
        terms = expit(members)
        leverage = terms[..., LEVERAGE] if members.shape[-1] > LEVERAGE else 0.0
        explosive = persistence(terms[..., ALPHA], terms[..., BETA], leverage) >= 1
        binding.refuse(explosive.any(axis=1), "starts with terms that are not stationary")
