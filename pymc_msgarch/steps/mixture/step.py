"""Sticks and allocations in a mixture of the user's own, with any likelihood."""

from contextlib import suppress
from typing import Any

import numpy as np
import pymc as pm
from pymc.util import get_value_vars_from_user_vars
from scipy.special import logit

from pymc_msgarch.compat.pymc import (
    SamplerWarning,
)
from pymc_msgarch.distributions.base import Tensor
from pymc_msgarch.distributions.sticks import AllocationRV, SticksRV
from pymc_msgarch.kernels.gibbs.label_swaps import draw_relabelling
from pymc_msgarch.kernels.gibbs.sticks import draw_sticks
from pymc_msgarch.kernels.numerics.jit import Floats, Ints
from pymc_msgarch.kernels.numerics.variates import accept
from pymc_msgarch.steps.base import ChainStep
from pymc_msgarch.steps.binding.graph import Expressions, Point, Structure, is_a, parameters_of
from pymc_msgarch.steps.mixture.graph import component_variables
from pymc_msgarch.steps.mixture.labels import Density, Labels, log_factors, stick_rows, total
from pymc_msgarch.steps.mixture.marks import mark_mixtures
from pymc_msgarch.steps.paper.sticks import MOST_TRUNCATION_SHARE

_DRAWS_BEFORE_JUDGING = 100


class MixtureStep(ChainStep):
    r"""Update `PitmanYorSticks` and the `Allocation` variables drawn from them, in any model.

    `pm.sample` assigns it unasked. Each call proposes to relabel the components, draws the sticks
    from their Beta conditionals, and then draws each label by slice sampling: given
    :math:`u_i \sim U(0, W_{own})`, among the components with :math:`W_h > u_i`, in proportion to
    the density of the rest of the model. It warns if the last component is in use in over 5% of a
    chain's first 100 draws. In `sample_stats`, `<label>_change` is the share of labels that moved,
    and `<label>_relabelled` says whether a relabelling was accepted.

    Parameters
    ----------
    vars : list of random variables
        Allocations that share their sticks, and those sticks unless another step has them.
    swap_labels : bool
        Propose relabellings. They permute the first axis of the variables that the labels index,
        and the whole model's density accepts or rejects them. They need one vector of sticks, and
        it and all its allocations among `vars`.
    model : pymc.Model, optional
    """

    name = "mixture"

    def __init__(
        self,
        vars: Any,
        *,
        swap_labels: bool = True,
        model: Any = None,
        rng: Any = None,
        blocked: bool = True,
        initial_point: Point | None = None,
        compile_kwargs: dict[str, Any] | None = None,
    ) -> None:
        model, compile_kwargs = pm.modelcontext(model), compile_kwargs or {}
        mark_mixtures(model)
        self.vars = get_value_vars_from_user_vars(vars, model)
        own = [model.values_to_rvs[value] for value in self.vars]
        sticks = _shared_sticks(own)
        allocations = _allocations_of(model, sticks)
        self._labels = [Labels(model, rv, compile_kwargs) for rv in allocations if rv in own]
        self._sticks = model.rvs_to_values[sticks].name if sticks in own else None
        if self._sticks:
            _refuse_other_children(model, sticks)
        given = parameters_of(sticks) if self._sticks else {"sticks": sticks}
        self._given = Expressions(model, given)
        self._others = Expressions(model, {rv.name: rv for rv in allocations if rv not in own})

        self.swap_labels = swap_labels and sticks.ndim == 1 and {sticks, *allocations} == set(own)
        if self.swap_labels:
            rest = total(log_factors(model, own).values())
            self._rest = Density(model, rest, compile_kwargs)
            self._atoms = [v.name for v in component_variables(model, own) if v not in self.vars]

        self._stem = next((rv for rv in own if rv is not sticks), sticks).name
        dtypes = {f"{self._stem}_change": float, f"{self._stem}_relabelled": bool}
        super().__init__(self.vars, {**dtypes, "warning": SamplerWarning}, rng)

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        point, given, relabelled = dict(point), self._given(point), False
        sticks = point[self._sticks] if self._sticks else logit(given["sticks"])
        if self.iteration == 0:
            self._check_start(point, sticks)
        if self._sticks:
            discount, concentration = self._hyperparameters(given, sticks)
            if self.swap_labels:
                relabelled = self._relabel(point, sticks, discount.item(), concentration.item())
            counts, sticks = self._counts(point, sticks), np.empty(sticks.shape)
            for row, at in enumerate(np.ndindex(sticks.shape[:-1])):
                draw_sticks(counts[row], discount[at], concentration[at], sticks[at], self.rng)
            point[self._sticks] = sticks
        changed = members = 0
        for labels in self._labels:
            drawn = labels.draw(point, sticks, self.rng)
            changed, members = changed + np.sum(drawn != point[labels.name]), members + drawn.size
            point[labels.name] = drawn
        self.iteration, self._warning, last = self.iteration + 1, None, sticks.shape[-1]
        reached = any((point[labels.name] == last).any() for labels in self._labels)
        share = self.running_mean(bool(self._sticks and last and reached), _DRAWS_BEFORE_JUDGING)
        if share > MOST_TRUNCATION_SHARE:
            self.warn(
                f"In {share:.0%} of the first draws {self._stem!r} uses the last of its {last + 1} "
                "components, so the truncation limits the clustering. Raise it."
            )
        statistics = {
            f"{self._stem}_change": changed / max(members, 1),
            f"{self._stem}_relabelled": relabelled,
            "warning": self._warning,
        }
        return point, [statistics]

    def _named_labels(self, point: Point) -> dict[str, Ints]:
        return {labels.name: point[labels.name] for labels in self._labels} | self._others(point)

    def _counts(self, point: Point, sticks: Floats) -> Ints:
        """(rows of sticks, components): the members of every allocation, observed ones too."""
        counts = np.zeros((np.prod(sticks.shape[:-1], dtype=int), sticks.shape[-1] + 1), np.int64)
        for labels in self._named_labels(point).values():
            np.add.at(counts, (stick_rows(labels, sticks.shape), labels.ravel()), 1)
        return counts

    def _hyperparameters(self, given: dict[str, Floats], sticks: Floats) -> tuple[Floats, Floats]:
        discount = np.broadcast_to(given["discount"], sticks.shape[:-1])
        concentration = np.broadcast_to(given["concentration"], sticks.shape[:-1])
        if not np.all((discount >= 0) & (discount < 1) & (concentration > -discount)):
            raise ValueError(
                f"The sticks of {self._stem!r} need 0 <= discount < 1 and concentration > "
                f"-discount, got {discount} and {concentration}."
            )
        return discount, concentration

    def _relabel(self, point: Point, sticks: Floats, discount: float, concentration: float) -> bool:
        """Swaps that are reversible for the labels' prior make a proposal that the rest judges.

        The sticks are integrated out, so they must be redrawn next.
        """
        counts = self._counts(point, sticks)[0]
        origin, _ = draw_relabelling(counts, discount, concentration, self.rng)
        if (origin == np.arange(len(origin))).all():
            return False
        moved = {n: point[n][origin] for n in self._atoms if len(point[n]) == len(origin)}
        for labels in self._labels:
            moved[labels.name] = np.asarray(np.argsort(origin)[point[labels.name]])
        log_ratio = self._rest({**point, **moved}) - self._rest(point)
        if accepted := bool(accept(log_ratio, self.rng)):
            point.update(moved)
        return accepted

    def _check_start(self, point: Point, sticks: Floats) -> None:
        if np.isnan(sticks).any():
            raise ValueError(f"The sticks of {self._stem!r} must lie between 0 and 1.")
        for name, values in self._named_labels(point).items():
            if np.any((values < 0) | (values > sticks.shape[-1])):
                raise ValueError(f"{name!r} must lie between 0 and {sticks.shape[-1]}.")
        for labels in self._labels:
            labels.check_start(point)


def _allocations_of(model: Any, sticks: Tensor) -> list[Tensor]:
    allocations = [rv for rv in model.basic_RVs if is_a(rv, AllocationRV)]
    return [rv for rv in allocations if parameters_of(rv)["sticks"] is sticks]


def _shared_sticks(rvs: list[Tensor]) -> Tensor:
    found = {parameters_of(rv)["sticks"] if is_a(rv, AllocationRV) else rv for rv in rvs}
    if len(found) != 1 or not all(is_a(rv, (SticksRV, AllocationRV)) for rv in rvs):
        raise ValueError(
            "MixtureStep updates one PitmanYorSticks variable and the Allocation variables drawn "
            f"from it; got {[rv.name for rv in rvs]}."
        )
    return found.pop()


def _refuse_other_children(model: Any, sticks: Tensor) -> None:
    """The sticks' conditional is a Beta only if nothing but allocations depends on them."""
    structure = Structure(model)
    for allocation in _allocations_of(model, sticks):
        structure.follow(allocation, "sticks", "sticks", SticksRV, sticks.ndim)
    structure.refuse_surprises([model.rvs_to_values[sticks]])


def find_mixtures(model: Any, values: list[Tensor]) -> list[list[Tensor]]:
    """The variables of each mixture among `values`. Sticks that are not conjugate are left out."""
    rvs = [model.values_to_rvs[value] for value in values]
    mixtures = []
    for sticks in dict.fromkeys(
        parameters_of(rv)["sticks"] for rv in rvs if is_a(rv, AllocationRV)
    ):
        own = [rv for rv in _allocations_of(model, sticks) if rv in rvs]
        if sticks in rvs and is_a(sticks, SticksRV):
            with suppress(ValueError):
                _refuse_other_children(model, sticks)
                own.insert(0, sticks)
        mixtures.append(own)
    return mixtures
