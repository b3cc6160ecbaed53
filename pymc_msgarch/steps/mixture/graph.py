"""Reading a user's mixture from the graph of its density.

Labels can all be drawn at once if member i's likelihood involves no label but its own. That is
proved here, never assumed, by following the members' axis through operations known to keep it.
"""

from typing import Any

from pytensor.compile.ops import ViewOp
from pytensor.graph.traversal import ancestors, toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import subtensor
from pytensor.tensor.basic import Alloc
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.math import Dot, Sum
from pytensor.tensor.shape import Shape, Shape_i, SpecifyShape

from pymc_msgarch.distributions.base import Tensor
from pymc_msgarch.steps.binding.graph import is_a

_MIXED = -1  # in place of an axis: an entry may depend on several members' labels
# PyTensor 2 has a second Op for an index that is a vector.
_LOOKUPS = (subtensor.AdvancedSubtensor, getattr(subtensor, "AdvancedSubtensor1", ()))


def _looks_up_rows(node: Any) -> bool:
    """Whether the node is `table[index]`, with a single array of integers as the index."""
    if not isinstance(node.op, _LOOKUPS) or len(node.inputs) != 2:
        return False
    on_first_axis = not isinstance(getattr(node.op, "idx_list", [0])[0], slice)
    return on_first_axis and getattr(node.inputs[1], "dtype", "bool") != "bool"


def _axis_after(node: Any, axes: list[int | None]) -> int:
    """The members' axis in the node's outputs, given that in each input (None if it has none)."""
    op, first = node.op, axes[0]
    if isinstance(op, CheckAndRaise):
        # A failed parameter check spoils every member at once, which the step looks out for.
        return _MIXED if first is None else first
    found = {axis for axis in axes if axis is not None}
    if len(found) > 1 or _MIXED in found:
        return _MIXED
    (axis,) = found
    if isinstance(op, Elemwise | ViewOp):
        return axis
    if isinstance(op, Blockwise) and axis < op.batch_ndim(node):
        return axis
    if first is None:
        return axis if _looks_up_rows(node) else _MIXED
    if any(other is not None for other in axes[1:]):
        return _MIXED
    if isinstance(op, SpecifyShape):
        return axis
    if isinstance(getattr(op, "core_op", op), Dot) and axis < node.inputs[0].ndim - 1:
        return axis
    if isinstance(op, Alloc):
        return axis + node.outputs[0].ndim - node.inputs[0].ndim
    if isinstance(op, DimShuffle) and axis in op.new_order:
        return op.new_order.index(axis)
    if isinstance(op, CAReduce) and op.axis is not None and axis not in op.axis:
        return axis - sum(reduced < axis for reduced in op.axis)
    return _MIXED


def by_member(factor: Tensor, labels: Tensor) -> Tensor | None:
    """A log density as a vector whose entry i involves only `labels[i]`, if it provably is one."""
    while is_a(factor, (Sum, ViewOp)):
        factor = factor.owner.inputs[0]
    axes = {labels: 0 if labels.ndim == 1 else _MIXED}
    for node in toposort([factor]):
        given = [axes.get(value) for value in node.inputs]
        if not isinstance(node.op, Shape | Shape_i) and any(axis is not None for axis in given):
            axes |= dict.fromkeys(node.outputs, _axis_after(node, given))
    axis = axes.get(factor, _MIXED)
    if axis == _MIXED:
        return None
    return factor.sum(axis=[other for other in range(factor.ndim) if other != axis])


def involves(factor: Tensor, value: Tensor) -> bool:
    """Whether a log density is computed from this value variable."""
    return value in ancestors([factor])


def indexed_tables(model: Any, allocations: list[Tensor]) -> list[Tensor]:
    """The expressions whose rows the allocations look up."""
    return [
        node.inputs[0]
        for node in toposort([*model.basic_RVs, *model.potentials])
        if _looks_up_rows(node) and node.inputs[1] in allocations
    ]


def component_variables(model: Any, allocations: list[Tensor]) -> list[Tensor]:
    """The value variables behind whatever the allocations index: a guess at the atoms."""
    behind = set(ancestors(indexed_tables(model, allocations)))
    return [model.rvs_to_values[rv] for rv in model.free_RVs if rv in behind and rv.ndim]
