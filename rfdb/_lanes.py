"""Short vectors for compiled kernels, which the processor works on as one number.

A vector has 64 bytes: 16 values in single precision, or 8 in double. Numba vectorises only simple
loops, and keeps their state in memory. These stay in registers through a whole recursion. They
have the four operations of arithmetic, with each other and with scalars, and the functions below.
Outside a kernel they are NumPy arrays.
"""

import numpy as np

from rfdb.numerics import Floats, compiled

Lanes = Floats
N_SINGLE, N_DOUBLE = 16, 8
N_BYTES = 64


def load(array: Floats, start: int) -> Lanes:
    """The values from this flat index on, of a contiguous array. Bounds are not checked."""
    return array.reshape(-1)[start : start + N_BYTES // array.itemsize].copy()


def store(array: Floats, start: int, lanes: Lanes) -> None:
    array.reshape(-1)[start : start + len(lanes)] = lanes


def nearest_whole(lanes: Lanes) -> Lanes:
    return np.rint(lanes)


def square_root(lanes: Lanes) -> Lanes:
    return np.sqrt(lanes)


def least(first: Lanes, second: Lanes | float) -> Lanes:
    """A NaN in the first stays."""
    return np.where(second < first, second, first)


def most(first: Lanes, second: Lanes | float) -> Lanes:
    """A NaN in the first stays."""
    return np.where(second > first, second, first)


@compiled
def aligned_zeros(count: int) -> Floats:
    """Single precision from a multiple of 64 bytes on, where vectors are stored fastest."""
    room = np.zeros(count + N_SINGLE, np.float32)
    first = -np.int64(room.ctypes.data) % N_BYTES // room.itemsize
    return room[first : first + count]
