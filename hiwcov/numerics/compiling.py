"""How the samplers' kernels are compiled."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., object])

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(
    r"^ *(?:from|import) (hiwcov[\w.]*)( import (?:\([^)]*\)|.*))?", re.M
)
# No fastmath, so that every processor gives the same digits.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


@cache
def _source(module: str) -> str:
    """The text of one of the package's modules, or nothing if the name is not one."""
    path = _ROOT.joinpath(*module.split("."))
    for file in path.with_suffix(".py"), path / "__init__.py":
        if file.is_file():
            return file.read_text(encoding="utf-8")
    return ""


def _source_digest(module: str) -> str:
    """A digest of a module and of all that it imports from the package, at any depth."""
    seen, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in seen:
            seen.add(name)
            for home, names in _IMPORT.findall(_source(name)):
                waiting += [home, *(f"{home}.{n}" for n in re.findall(r"\w+", names))]
    text = "".join(_source(name) for name in sorted(seen))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk where possible.

    Kernels write to arrays that they are given and return at most a number: returning
    an array would turn Ctrl-C into a SystemError.
    """
    # Numba checks an entry against the kernel's own file alone, and only after
    # unpickling it. The entry is filed under this name, so an old one is never opened.
    function.__qualname__ += f"_{_source_digest(function.__module__)}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no writable directory for the cache
        return numba.njit(**_OPTIONS)(function)


def step(function: Function) -> Function:
    """Let kernels call a function, which is compiled and cached as a part of them.

    From Python it stays plain Python, which saves compiling a wrapper for it.
    """
    return register_jitable(**_OPTIONS)(function)
