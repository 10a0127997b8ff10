import numba

from rfdb.numerics import compiled


@compiled
def _shifted(value, by):
    return value + by


@numba.njit
def _shifted_twice(value):
    return _shifted(_shifted(value, 1), 2)


def test_a_kernel_is_compiled_once_whatever_constants_it_is_given():
    assert _shifted_twice(0.5) == 3.5
    assert len(_shifted.signatures) == 1
