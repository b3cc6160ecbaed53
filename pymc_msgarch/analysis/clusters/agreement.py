"""How far two partitions of the same series agree."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pymc_msgarch.inputs.series import match_series
from pymc_msgarch.kernels.numerics.jit import Floats, Ints
from pymc_msgarch.kernels.posterior.partitions import information_distance, shared_sizes


def variation_of_information(a: ArrayLike, b: ArrayLike, normalize: bool = False) -> float:
    r"""The distance :math:`H(a \mid b) + H(b \mid a)` between two partitions, in bits.

    It is zero when they group the series alike, whatever the labels, and at most :math:`\log_2 N`.

    Parameters
    ----------
    a, b
        One label for each series. Two labelled inputs are matched by name, others by position.
    normalize
        Divide by :math:`\log_2 N`, as the paper does.
    """
    return float(distances(*_paired_codes(a, b), normalize)[0])


def adjusted_rand_index(a: ArrayLike, b: ArrayLike) -> float:
    r"""Agreement on which pairs of series belong together: one if complete, zero by chance.

    If the shares of pairs that are together in `a`, in `b` and in both are :math:`p`, :math:`q` and
    :math:`r`, the index is :math:`(r - pq) / ((p + q) / 2 - pq)`. It is zero whenever just one of
    the partitions is a single cluster. The inputs are as for `variation_of_information`.
    """
    first, second = _paired_codes(a, b)
    in_a, in_b, in_both = (
        int((shared_sizes(*codes) - 1).sum()) for codes in ([first], [second], [first, second])
    )
    if in_a == in_b == in_both:
        return 1.0
    by_chance = in_a * in_b / (len(first) * (len(first) - 1))
    return (in_both - by_chance) / ((in_a + in_b) / 2 - by_chance)


def distances(a: Ints, b: Ints, normalize: bool) -> Floats:
    """(D,) variation of information between (D, N) or (N,) codes."""
    n_series = a.shape[-1]
    return information_distance(a, b) / (np.log2(n_series) if normalize and n_series > 1 else 1.0)


def _paired_codes(a: ArrayLike, b: ArrayLike) -> tuple[Ints, Ints]:
    first, second = _as_series(a, "a"), _as_series(b, "b")
    if len(first) != len(second):
        raise ValueError(f"The partitions differ in length: {len(first)} and {len(second)} series.")
    if _is_labelled(a) and _is_labelled(b):
        second = match_series(second, first.index, "The second partition")
    return pd.factorize(first)[0], pd.factorize(second)[0]


def _is_labelled(labels: ArrayLike) -> bool:
    return isinstance(labels, pd.Series) or (
        isinstance(labels, xr.DataArray) and bool(labels.indexes)
    )


def _as_series(labels: ArrayLike, name: str) -> pd.Series:
    if np.ndim(labels) != 1 or np.size(labels) == 0:
        raise ValueError(
            f"{name} must hold one label for each series, such as one column of partition(); "
            f"its shape is {np.shape(labels)}."
        )
    series = labels.to_series() if isinstance(labels, xr.DataArray) else pd.Series(labels)
    if series.isna().any():
        raise ValueError(f"{name} has no label for series {series.index[series.isna()][0]}.")
    if series.index.has_duplicates:
        raise ValueError(f"{name} repeats series {series.index[series.index.duplicated()][0]}.")
    return series
