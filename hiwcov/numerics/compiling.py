"""How the samplers' kernels are compiled."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., object])

# No fastmath, so that every processor gives the same digits.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


@cache
def _source_digest() -> str:
    """A digest of the whole package, where a kernel finds its steps and constants."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk where possible.

    Kernels write to arrays that they are given and return at most a number: returning
    an array would turn Ctrl-C into a SystemError.
    """
    # Numba checks an entry against the kernel's own file alone, and only after
    # unpickling it. The entry is filed under this name, so an old one is never opened.
    function.__qualname__ += f"_{_source_digest()}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no writable directory for the cache
        return numba.njit(**_OPTIONS)(function)


def step(function: Function) -> Function:
    """Let kernels call a function, which is compiled and cached as a part of them.

    From Python it stays plain Python, which saves compiling a wrapper for it.
    """
    return register_jitable(**_OPTIONS)(function)
