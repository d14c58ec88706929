"""Array types and the Cholesky family of LAPACK routines.

scipy's Python wrappers hold the GIL during a call, which would serialise folds on threads and
delay Ctrl-C. The same routines, reached through scipy's Cython table, release it. The wrappers
serve small matrices, and all where that table cannot be used.
"""

from __future__ import annotations

import ctypes
import math
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cython_lapack, lapack

Array: TypeAlias = NDArray[np.floating[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Index: TypeAlias = NDArray[np.signedinteger[Any]]

EPS = float(np.finfo(np.float64).eps)
_MOST_ROWS_UNDER_GIL = 64
"""Up to this size a call is over before another thread could start."""
_OVERWRITE = {
    "dpotrf": {"overwrite_a": True, "clean": False},
    "dpotri": {"overwrite_c": True},
    "dtrtri": {"overwrite_c": True},
}


@cache
def _routine(name: str) -> Any:
    """Return the routine's address, or None where the table is absent or does not take 32-bit integers."""
    try:
        capsule = cython_lapack.__pyx_capi__[name]
        api = ctypes.pythonapi
        text = ctypes.c_char_p
        signature = ctypes.PYFUNCTYPE(text, ctypes.py_object)(("PyCapsule_GetName", api))(capsule)
        get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, text)(("PyCapsule_GetPointer", api))
        return ctypes.CFUNCTYPE(None)(get_pointer(capsule, signature)) if signature.endswith(b", int *)") else None
    except (AttributeError, KeyError, ValueError, OSError):
        return None


def _in_place(name: str, matrix: Array, *flags: bytes) -> Array:
    """Run a routine on the upper triangle of a C-ordered matrix, which is LAPACK's lower one."""
    if not len(matrix):
        return matrix
    if len(matrix) <= _MOST_ROWS_UNDER_GIL or (routine := _routine(name)) is None:
        factor, failure = getattr(lapack, name)(matrix.T, lower=True, **_OVERWRITE[name])
        matrix = factor.T
    else:
        size = ctypes.byref(ctypes.c_int(len(matrix)))
        info = ctypes.c_int(0)
        routine(b"L", *flags, size, ctypes.c_void_p(matrix.ctypes.data), size, ctypes.byref(info))
        failure = info.value
    if failure or not math.isfinite(matrix.trace()):
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return matrix


def _workspace(matrix: Array, overwrite: bool) -> Array:
    return np.array(matrix, dtype=np.float64, order="C", copy=None if overwrite else True)


_STRIP = 256


@cache
def _below_diagonal(size: int) -> Mask:
    return np.tri(size, k=-1, dtype=bool)


def _fill_lower(matrix: Array, mirror: bool) -> Array:
    """Mirror the upper triangle into the lower one, or zero it, in strips that fit the cache."""
    for start in range(0, len(matrix), _STRIP):
        stop = start + _STRIP
        corner = matrix[start:stop, start:stop]
        np.copyto(corner, corner.T if mirror else 0.0, where=_below_diagonal(len(corner)))
        matrix[stop:, start:stop] = matrix[start:stop, stop:].T if mirror else 0.0
    return matrix


def cholesky(matrix: Array, overwrite: bool = False) -> Array:
    """Return the upper triangular U with U'U = matrix. Raises LinAlgError unless it is positive definite."""
    return _fill_lower(_in_place("dpotrf", _workspace(matrix, overwrite)), mirror=False)


def invert_triangle(upper: Array, overwrite: bool = False) -> Array:
    return _in_place("dtrtri", _workspace(upper, overwrite), b"N")


def invert(matrix: Array) -> Array:
    """Return the exactly symmetric inverse of a positive definite matrix. Raises LinAlgError otherwise."""
    factor = _in_place("dpotrf", _workspace(matrix, overwrite=False))
    return _fill_lower(_in_place("dpotri", factor), mirror=True)


def log_determinant(matrix: Array) -> float:
    return 2.0 * float(np.log(cholesky(matrix).diagonal()).sum())


def padded_to(live: Mask, flat: Array) -> Array:
    """Expand K x ... values to N x k x ..., with zeros in the slots that are not live."""
    if len(flat) == live.size:
        return flat.reshape(*live.shape, *flat.shape[1:])
    padded = np.zeros((*live.shape, *flat.shape[1:]))
    padded[live] = flat
    return padded


def sparse_blocks(blocks: Array) -> Any:
    """Arrange N x k x k blocks as a block diagonal `csr_array`."""
    from scipy.sparse import csr_array

    n, k, _ = blocks.shape
    block, row, column = np.nonzero(blocks)
    return csr_array((blocks[block, row, column], (block * k + row, block * k + column)), shape=(n * k, n * k))


def correlation(covariance: Array) -> tuple[Array, Array]:
    """Return the correlation matrix and the standard deviations."""
    scale = np.sqrt(covariance.diagonal())
    correlations = covariance / np.outer(scale, scale)
    np.fill_diagonal(correlations, 1.0)
    return correlations, scale


def square_root(covariance: Array) -> Array:
    """Return some F with FF' = covariance, for positive semidefinite matrices stacked on leading axes."""
    scale = np.sqrt(np.maximum(np.einsum("...ii->...i", covariance), 0.0))
    divisor = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / divisor[..., :, None] / divisor[..., None, :])
    # The symmetric root is unique, so seeded draws do not depend on the signs that eigh picks.
    root = (vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]) @ np.swapaxes(vectors, -1, -2)
    return scale[..., :, None] * root


def symmetric_power(matrices: Array, power: float) -> Array:
    """Raise stacked positive semidefinite matrices to a power. Eigenvalues that rounding explains stay zero."""
    values, vectors = np.linalg.eigh(matrices)
    positive = values > 1e-10 * np.maximum(values[..., -1:], 0.0)
    powers = np.where(positive, values, 1.0) ** power * positive
    return (vectors * powers[..., None, :]) @ vectors.mT


def is_shared(values: NDArray[Any]) -> bool:
    """Tell whether all equations are views of one array, as regressors that they share are."""
    return len(values) > 1 and values.strides[0] == 0


def taken(values: NDArray[Any], periods: Index) -> NDArray[Any]:
    """Select periods along the last axis. What the equations share stays shared."""
    part = (values[:1] if is_shared(values) else values).take(periods, axis=-1)
    return np.broadcast_to(part, (len(values), *part.shape[1:])) if is_shared(values) else part
