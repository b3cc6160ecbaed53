"""A panel's hyperparameters: where they sit in the graph, and the `Prior` they make."""

import numpy as np

from pymc_msgarch.distributions.base import Tensor
from pymc_msgarch.distributions.msgarch import constant_option
from pymc_msgarch.inputs.arguments import check_number
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.state import GAMMA, TERMS, Prior
from pymc_msgarch.steps.binding.graph import Structure, parameters_of

# For each setting, the blocks that carry it and its name there. They must agree on its value.
_SOURCES = {
    "discount": [("sticks", "discount")],
    "concentration": [("sticks", "concentration")],
    "mean_spread": [("mu", "spread")],
    "precision": [(term, "precision") for term in ("gamma", "alpha", "beta", "leverage")],
    "base_mean": [("mu_atom", "mean")],
    "base_sd": [("mu_atom", "sd")],
    "transition_precision": [("transition", "precision")],
    "min_stay": [("transition", "min_stay")],
    "base": [(f"{term}_atom", name) for term in TERMS[GAMMA:] for name in "ab"],
    "gamma_max": [("gamma", "upper"), ("gamma_atom", "upper")],
    "scale": [("mu", "scale"), ("gamma", "scale")],
    "one": [
        (role, name)
        for term in ("alpha", "beta", "leverage")
        for role, name in ((term, "upper"), (term, "scale"), (f"{term}_atom", "upper"))
    ],
}
UNITS = ("gamma_max", "scale")
HYPERPARAMETERS = tuple(name for name in _SOURCES if name not in UNITS)


def setting_expressions(structure: Structure, settings: tuple[str, ...]) -> dict[str, Tensor]:
    """Every occurrence of these settings, keyed "block.parameter"."""
    return {
        f"{role}.{name}": parameters_of(structure.blocks[role])[name]
        for setting in settings
        for role, name in _SOURCES[setting]
        if role in structure.known and name in parameters_of(structure.blocks[role])
    }


def agreed_value(values: dict[str, Floats], setting: str, unused: float) -> Floats:
    """A setting's value, or `unused` if no block of the model has it."""
    keys = [key for role, name in _SOURCES[setting] if (key := f"{role}.{name}") in values]
    for key in keys[1:]:
        if np.any(values[key] != values[keys[0]]):
            raise ValueError(f"The steps need one {setting}, but {keys[0]} and {key} differ.")
    return values[keys[0]] if keys else np.array(unused)


def one_number(values: dict[str, Floats], setting: str, unused: float, **bounds: float) -> float:
    """A setting that the whole panel shares, checked against `bounds`."""
    value = agreed_value(values, setting, unused)
    if value.size != 1:
        raise ValueError(f"The steps need one {setting} for the panel, got shape {value.shape}.")
    check_number(setting, value.item(), **bounds)
    return float(value.item())


def make_prior(
    structure: Structure, values: dict[str, Floats], n_regimes: int, unit: float
) -> Prior:
    """The hyperparameters in the kernels' units, where the scaled returns count `unit` as one."""
    for role, name in _SOURCES["one"]:
        if np.any(values.get(f"{role}.{name}", 1.0) != 1.0):
            raise ValueError(f"The steps need {name}=1 for {structure.blocks[role].name!r}.")
    discount, concentration = (
        np.full(n_regimes, agreed_value(values, name, unused))
        for name, unused in (("discount", 0.0), ("concentration", 1.0))
    )
    for own_discount, own_concentration in zip(discount, concentration, strict=True):
        check_number("discount", own_discount, at_least=0, below=1)
        check_number("concentration", own_concentration, above=0 - own_discount)
    shapes = np.array([[values.get(f"{term}_atom.{name}", 1.0) for name in "ab"] for term in TERMS])
    if structure.by_level:
        shapes[GAMMA, 0] = np.log(shapes[GAMMA, 0] / unit**2)
    options = parameters_of(structure.blocks["returns"])
    return Prior(
        discount=discount,
        concentration=concentration,
        mean_spread=one_number(values, "mean_spread", unit, above=0) / unit,
        precision=one_number(values, "precision", 1.0, above=0),
        base_mean=one_number(values, "base_mean", 0.0) / unit,
        base_sd=one_number(values, "base_sd", unit, above=0) / unit,
        transition_precision=one_number(values, "transition_precision", 1.0, above=0),
        min_stay=one_number(values, "min_stay", 0.0, at_least=0, below=1),
        order=constant_option(options["order"]),
        stationary=bool(constant_option(options["stationary"])),
        base_shapes=shapes[:0] if (shapes == 1).all() and not structure.by_level else shapes,
        by_level=structure.by_level,
    )
