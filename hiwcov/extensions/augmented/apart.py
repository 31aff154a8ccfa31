"""Compile the large steps of a sweep apart, so that a fit compiles only those it needs.

Numba compiles an ordinary ``step`` again inside every caller.
"""

import threading
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numba

from hiwcov.compiled.compiling import cached

_lock = threading.Lock()  # chains start together, and only one should compile


def apart(functions: tuple[Callable[..., None], ...], *arguments: Any) -> list[Any]:
    """Compile each function on its own, for a kernel to call with such arguments.

    The kernel takes them as arguments and knows only their addresses. So it is compiled
    once, whichever functions it is given.
    """
    signature = numba.void(*map(numba.typeof, arguments))
    with _lock:
        return [_by_address(function, signature) for function in functions]


@cache
def _by_address(function: Callable[..., None], signature: Any) -> Any:
    return cached(partial(numba.cfunc, signature, error_model="numpy"), function)
