import numba
import numpy as np
import pytest

from pymc_msgarch.kernels.numerics.jit import inlined, inner
from pymc_msgarch.kernels.numerics.link_only import LINK_ONLY


@inlined
def square(x):
    return x * x


@inner
def squares(values):
    if not len(values):
        raise ValueError("no values")
    result = np.empty(len(values))
    for n, value in enumerate(values):
        result[n] = square(value)
    return result


@numba.njit
def sum_of_squares(values):
    return squares(values).sum()


def test_nested_helpers_give_their_result():
    assert sum_of_squares(np.array([1.0, 2.0, 3.0])) == 14.0


def test_a_helpers_exception_reaches_python():
    with pytest.raises(ValueError, match="no values"):
        sum_of_squares(np.empty(0))


def test_a_helper_gets_no_machine_code_of_its_own():
    """A new version of Numba fails here until `link_only` lists it, and compiles more slowly."""

    def has_code(**options):
        helper = numba.njit("f8(f8)", no_cpython_wrapper=True, **options)(lambda x: x + 1)
        (compiled,) = helper.overloads.values()
        return bool(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))

    assert has_code()
    assert not has_code(**LINK_ONLY)
