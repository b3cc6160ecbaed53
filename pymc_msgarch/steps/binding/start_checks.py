"""Why a starting `State` is impossible. PyMC checks no start when custom steps are in use."""

import numpy as np
from scipy.special import expit

from pymc_msgarch.kernels.model.constraints import is_stationary, order_margins
from pymc_msgarch.kernels.model.coordinates import natural_parameters
from pymc_msgarch.kernels.shocks.density import down_shares
from pymc_msgarch.kernels.shocks.parameters import SHOCK_PARAMETERS
from pymc_msgarch.kernels.state import ALPHA, BETA, BY_MEAN, TERMS, Prior, State
from pymc_msgarch.steps.binding.paths import PathBinding
from pymc_msgarch.steps.binding.structure import ATOMS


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
    for role, values in (shared | dict(zip(SHOCK_PARAMETERS, state.shock, strict=False))).items():
        if role in known and not np.isfinite(values).all():
            name = binding.structure.blocks[role].name
            raise ValueError(f"{name!r} starts on or beyond the edge of its range.")

    if prior.by_level and not (expit(state.atoms[..., [ALPHA, BETA]]).sum(axis=-1) <= 1).all():
        raise ValueError("The atoms start with alpha + beta above one, outside their base measure.")
    last = state.atoms.shape[1] - 1
    outside = (state.cluster < 0) | (state.cluster > last)
    binding.refuse(outside.any(axis=1), f"starts with a cluster outside 0..{last}")
    in_order = (order_margins(members, prior.order) > 0).all(axis=1)
    fault = "mu that does not fall" if prior.order == BY_MEAN else "gamma that does not rise"
    binding.refuse(~in_order, f"starts with a {fault} with the regime (order_by)")
    if prior.stationary:
        terms, _, shocks = natural_parameters(state, prior)
        stationary = is_stationary(terms, down_shares(shocks)[:, None]).all(axis=1)
        binding.refuse(~stationary, "starts with terms that are not stationary")
