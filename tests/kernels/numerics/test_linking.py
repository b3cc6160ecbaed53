"""Shared kernels, pinned tuples and the index of columns, which the default moves are built on."""

import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest
from scipy import special

from pymc_msgarch.kernels.numerics import atomics
from pymc_msgarch.kernels.numerics.columns import columns
from pymc_msgarch.kernels.numerics.elementary import (
    beta_function_parts,
    log,
    logistic_pair,
    rough_angle,
)
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.numerics.references import Pinned, referent


class Inner(NamedTuple):
    table: np.ndarray
    scale: float


class Outer(NamedTuple):
    inner: Inner
    flag: bool
    count: int
    rng: np.random.Generator


@shared
def inverse(x: float) -> float:
    if x == 0:
        raise ValueError("no inverse")
    return 1 / x


@shared
def never_run(x: float) -> float:
    return x


@numba.njit
def choose(x):
    return never_run(x) if x < 0 else inverse(x)


def test_a_shared_kernel_is_compiled_only_if_it_runs():
    assert choose(4.0) == 0.25
    assert inverse.dispatcher.signatures
    assert not never_run.dispatcher.signatures


def test_a_shared_kernels_exception_reaches_python():
    with pytest.raises(ValueError, match="no inverse"):
        choose(0.0)


def test_a_kernel_reads_a_pinned_tuple_and_draws_from_its_generator():
    @numba.njit
    def read(outer):
        outer.inner.table[1, 2] = outer.rng.random()
        return referent(outer.inner), outer.flag, outer.count

    table, rng, twin = np.zeros((2, 3)), np.random.default_rng(0), np.random.default_rng(0)
    inner, flag, count = read(pinned := Pinned(Outer(Inner(table, -1.5), True, -7, rng)))
    assert (inner.scale, flag, count, pinned.count) == (-1.5, True, -7, -7)
    np.testing.assert_array_equal(inner.table, [[0, 0, 0], [0, 0, twin.random()]])
    assert rng.random() == twin.random()


def test_an_array_out_of_order_is_not_pinned():
    with pytest.raises(ValueError, match="C order"):
        Pinned(Inner(np.zeros((2, 3)).T, 1.0))


def test_the_special_functions_on_columns():
    @numba.njit
    def evaluate(rows):
        at = columns(16)
        term, factor = beta_function_parts(rows[0, at], rows[1, at])
        rows[2, at] = term - log(factor)
        rows[3, at] = rough_angle(*logistic_pair(log(rows[0, at])))

    rows = np.zeros((4, 48))
    a, b = rows[:2, 16:32] = np.geomspace(1e-9, 1e4, 16), np.geomspace(300, 0.01, 16)
    evaluate(rows)
    np.testing.assert_allclose(rows[2, 16:32], special.betaln(a, b), rtol=0, atol=1e-10)
    np.testing.assert_allclose(rows[3, 16:32], 2 * np.arctan(np.sqrt(a)), rtol=0, atol=1e-5)
    assert not rows[:, :16].any() and not rows[:, 32:].any()


@pytest.mark.parametrize(
    ("system", "name"), [("win32", "SwitchToThread"), ("linux", "sched_yield")]
)
def test_a_waiting_thread_yields_on_every_system(monkeypatch, system, name):
    from numba.core import codegen

    def wait():
        atomics.pause()

    modules = []
    monkeypatch.setattr(atomics, "sys", type("imitation", (), {"platform": system}))
    monkeypatch.setattr(
        codegen.CPUCodeLibrary,
        "add_ir_module",
        lambda _, module: sys.exit(modules.append(str(module))),
    )
    with pytest.raises(SystemExit):  # before linking, which would look for the system's function
        numba.njit("void()")(wait)
    assert f'call i32 @"{name}"' in modules[0]
