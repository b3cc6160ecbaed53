"""A series' own terms, scattered around the atom of its cluster."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous

from pymc_msgarch.compat.pymc import default_transform
from pymc_msgarch.distributions.atoms import UniformAtomsRV
from pymc_msgarch.distributions.base import (
    ClaimedVariable,
    Tensor,
    as_floats,
    as_whole_numbers,
    batch_shape,
    beta_logp,
    draw_beta,
    filled,
    without_padding,
)
from pymc_msgarch.distributions.transforms import Logit, log_shares


class ClusteredNormalRV(ClaimedVariable):
    name = "ClusteredNormal"
    signature = "(h),(),(),()->()"
    parameter_names = ("atoms", "cluster", "spread", "scale")
    _print_name = ("Clustered", "\\operatorname{Clustered}")

    @classmethod
    def rng_fn(cls, rng: Any, atoms: Any, cluster: Any, spread: Any, scale: Any, size: Any) -> Any:
        own = np.take_along_axis(atoms, cluster[..., None], axis=-1)[..., 0]
        shape = batch_shape(size, own.shape, spread.shape, scale.shape)
        return scale * rng.normal(own, spread, shape)


class ClusteredBetaRV(ClaimedVariable):
    name = "ClusteredBeta"
    signature = "(h),(),(),(),()->()"
    parameter_names = ("atoms", "cluster", "precision", "upper", "scale")
    _print_name = ("Clustered", "\\operatorname{Clustered}")

    @classmethod
    def rng_fn(
        cls, rng: Any, atoms: Any, cluster: Any, precision: Any, upper: Any, scale: Any, size: Any
    ) -> Any:
        share = np.take_along_axis(atoms, cluster[..., None], axis=-1)[..., 0] / upper
        shape = batch_shape(size, share.shape, precision.shape, scale.shape)
        return upper * scale**2 * draw_beta(rng, precision * share, precision * (1 - share), shape)


class Clustered(Continuous):
    r"""One term of every series and regime, around the atom of the series' cluster.

    With :math:`x^*` that atom and :math:`c` the series' scale, `spread` gives a mean and
    `precision` a variance term:

    .. math::

        x / c \sim N(x^*, s^2), \qquad
        x / (a c^2) \sim \mathrm{Beta}\big(r x^* / a,\ r (1 - x^* / a)\big)

    Parameters
    ----------
    atoms : tensor_like
        Shape (regime, component), usually `Atoms`.
    cluster : tensor_like of int
        Shape (series, regime), usually an `Allocation`.
    spread : tensor_like, optional
        :math:`s`.
    precision : tensor_like, optional
        :math:`r`.
    upper : tensor_like, optional
        :math:`a`. By default the bound of the `Atoms`, or else one.
    scale : tensor_like, optional
        :math:`c`, with the shape (series,). Give the same to `mu` and `gamma`, and none to the
        other terms.
    """

    @classmethod
    def dist(
        cls,
        atoms: Tensor,
        cluster: Tensor,
        *,
        spread: Tensor = None,
        precision: Tensor = None,
        upper: Tensor = None,
        scale: Tensor = 1.0,
        **kwargs: Any,
    ) -> Any:
        if (spread is None) == (precision is None) or not (spread is None or upper is None):
            raise TypeError("Clustered takes either spread=, or precision= and perhaps upper=.")
        atoms, cluster = as_floats(atoms), as_whole_numbers(cluster, "cluster")
        scale = as_floats(scale)
        if scale.ndim == 1 and cluster.ndim == 2:
            scale = scale[:, None]
        if spread is not None:
            return _ClusteredNormal.dist([atoms, cluster, as_floats(spread), scale], **kwargs)
        if upper is None:
            upper = _bound_of(atoms)
        parameters = [atoms, cluster, as_floats(precision), as_floats(upper), scale]
        return _ClusteredBeta.dist(parameters, **kwargs)


def _bound_of(atoms: Tensor) -> Tensor:
    if atoms.owner is None or not isinstance(atoms.owner.op, UniformAtomsRV):
        return 1.0
    upper = without_padding(atoms.owner.op.parameters(atoms.owner)["upper"])
    if upper.ndim:
        raise ValueError(f"The bound of {atoms} is not one number, so Clustered needs upper=.")
    return upper


def _own_atom(atoms: Tensor, cluster: Tensor) -> Tensor:
    # An allocation out of range has no density of its own; here it only must not be an index.
    index = pt.clip(cluster, 0, atoms.shape[-1] - 1)
    own = pt.take_along_axis(atoms, index[..., None], axis=-1)[..., 0]
    # Indexing forgets which axes have length one, and broadcasting needs to know.
    return pt.specify_shape(own, (atoms[..., 0] + cluster).type.shape)


class _ClusteredNormal(Continuous):
    rv_op = ClusteredNormalRV()

    @staticmethod
    def support_point(rv: Any, size: Any, atoms: Any, cluster: Any, spread: Any, scale: Any) -> Any:
        return filled(pt.second(spread, scale * _own_atom(atoms, cluster)), size)

    @staticmethod
    def logp(value: Any, atoms: Any, cluster: Any, spread: Any, scale: Any) -> Any:
        return pm.Normal.logp(value, scale * _own_atom(atoms, cluster), scale * spread)


class _ClusteredBeta(Continuous):
    rv_op = ClusteredBetaRV()

    @staticmethod
    def support_point(
        rv: Any, size: Any, atoms: Any, cluster: Any, precision: Any, upper: Any, scale: Any
    ) -> Any:
        return filled(pt.second(precision, scale**2 * _own_atom(atoms, cluster)), size)

    @staticmethod
    def logp(value: Any, atoms: Any, cluster: Any, precision: Any, upper: Any, scale: Any) -> Any:
        share, bound = _own_atom(atoms, cluster) / upper, upper * scale**2
        log_x, log_rest, inside = log_shares(value, bound)
        density = beta_logp(log_x, log_rest, precision * share, precision * (1 - share))
        return check_parameters(
            pt.switch(inside, density - pt.log(bound), -np.inf),
            precision > 0,
            share > 0,
            share < 1,
            msg="precision > 0, 0 < atoms < upper",
        )


class _TermLogits(Logit):
    def upper(self, *parameters: Tensor) -> Tensor:
        *_, upper, scale = parameters
        return upper * scale**2


default_transform.register(ClusteredBetaRV, lambda op, rv: _TermLogits())
