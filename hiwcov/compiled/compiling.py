"""How the samplers are compiled with Numba, and cached on disk.

Python calls a ``kernel``, and a kernel calls ``step`` functions.
"""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

from hiwcov.numerics import special

Function = TypeVar("Function", bound=Callable[..., object])

# No fastmath, so that every processor gives the same digits.
_OPTIONS: Any = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

#: Lets kernels call a function, which is compiled and cached as a part of them. From
#: Python it stays plain Python, which saves compiling a wrapper for it.
step = register_jitable(**_OPTIONS)
#: A ``step`` that makes no array, and so need not count references to its own. For
#: small matrices that counting costs more than the arithmetic.
light_step = register_jitable(_nrt=False, forceinline=True, **_OPTIONS)


def kernel(function: Function) -> Function:
    """Compile a function when Python first calls it. ``py_func`` is the original.

    Kernels write to arrays that they are given and return at most a number: returning
    an array would turn Ctrl-C into a SystemError.
    """
    return cached(partial(numba.njit, **_OPTIONS), function)


def cached(compiler: Any, function: Any) -> Any:
    """Apply one of Numba's decorators, with a cache that never serves old code.

    Numba checks a cached entry against the function's own file alone, and only after
    unpickling it. So the entry is filed under a name that changes with the sources.
    """
    digest = _digest(Path(inspect.getfile(function)).parent)
    function.__qualname__ = f"{function.__name__}_{digest}"
    try:
        return compiler(cache=True)(function)
    except RuntimeError:  # neither the package nor the home directory can be written to
        return compiler()(function)


@cache
def _digest(folder: Path) -> str:
    """Of all that a kernel may reach: its own folder, this one, and ``special.py``."""
    files = [
        *folder.rglob("*.py"),
        *Path(__file__).parent.glob("*.py"),
        Path(special.__file__),
    ]
    sources = sorted(file.read_bytes() for file in files)
    return hashlib.sha256(b"".join(sources)).hexdigest()[:16]
