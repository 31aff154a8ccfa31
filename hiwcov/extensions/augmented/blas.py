"""Three BLAS and LAPACK routines for kernels, on C-ordered float64 arrays.

Numba's own linear algebra has no symmetric or triangular product, which halve the work.
Each function here is plain NumPy when Python calls it, and SciPy's compiled routine when
a kernel does.
"""

from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address, overload

from hiwcov.numerics import Array


def _routine(library: str, name: str, arguments: int) -> Any:
    # Bound by name and not by address, so that the kernels can be cached on disk.
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    add_symbol(f"hiwcov_{name}", address)
    signature = types.void(*[types.voidptr] * arguments)
    return types.ExternalFunction(f"hiwcov_{name}", signature)


_syrk = _routine("blas", "dsyrk", 10)
_potrf = _routine("lapack", "dpotrf", 5)
_trmm = _routine("blas", "dtrmm", 11)
_trsm = _routine("blas", "dtrsm", 11)
# Fortran takes every argument by address, and sees each C-ordered matrix transposed.
_L, _N, _T, _U = (np.array([ord(letter)], np.uint8) for letter in "LNTU")
_ONE = np.ones(1)
_ZERO = np.zeros(1)


def gram(rows: Array) -> Array:
    """``rows.T @ rows``."""
    return rows.T @ rows


def cholesky(matrix: Array) -> None:
    """Replace the lower triangle by its Cholesky factor; by NaN if there is none."""
    try:
        matrix[:] = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        matrix.fill(np.nan)


def triangular(L: Array, rows: Array, invert: bool, transpose: bool) -> None:
    """Multiply each row, as a column vector, by lower triangular L, L⁻¹, Lᵀ or L⁻ᵀ."""
    matrix = np.linalg.inv(np.tril(L)) if invert else np.tril(L)
    rows[:] = rows @ (matrix if transpose else matrix.T)


@overload(gram, strict=False)
def _gram(rows: Any) -> Any:
    def compiled(rows: Any) -> Any:
        size = rows.shape[1]
        product = np.empty((size, size))
        n = np.full(1, size, np.int32)
        k = np.full(1, len(rows), np.int32)
        # fmt: off
        _syrk(_U.ctypes, _N.ctypes, n.ctypes, k.ctypes, _ONE.ctypes, rows.ctypes,
              n.ctypes, _ZERO.ctypes, product.ctypes, n.ctypes)
        # fmt: on
        for i in range(size):
            for j in range(i):
                product[j, i] = product[i, j]
        return product

    return compiled if rows.layout == "C" else None


@overload(cholesky, strict=False)
def _cholesky(matrix: Any) -> Any:
    def compiled(matrix: Any) -> Any:
        n = np.full(1, len(matrix), np.int32)
        failed = np.full(1, 0, np.int32)
        _potrf(_U.ctypes, n.ctypes, matrix.ctypes, n.ctypes, failed.ctypes)
        if failed[0]:
            matrix.fill(np.nan)

    return compiled if matrix.layout == "C" else None


@overload(triangular, strict=False)
def _triangular(L: Any, rows: Any, invert: Any, transpose: Any) -> Any:
    def compiled(L: Any, rows: Any, invert: Any, transpose: Any) -> Any:
        m = np.full(1, len(L), np.int32)
        n = np.full(1, len(rows), np.int32)
        how = _N if transpose else _T
        # fmt: off
        arguments = (_L.ctypes, _U.ctypes, how.ctypes, _N.ctypes, m.ctypes, n.ctypes,
                     _ONE.ctypes, L.ctypes, m.ctypes, rows.ctypes, m.ctypes)
        # fmt: on
        if invert:
            _trsm(*arguments)
        else:
            _trmm(*arguments)

    return compiled if L.layout == rows.layout == "C" else None
