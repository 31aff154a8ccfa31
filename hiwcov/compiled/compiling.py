"""How the samplers are compiled with Numba, and cached on disk.

Python calls a ``kernel``, and a kernel calls ``step`` functions. Numba compiles a step
again inside every caller, so a large part that only some fits need is compiled ``apart``.
"""

import hashlib
import inspect
import threading
from collections.abc import Callable
from functools import cache, wraps
from pickle import UnpicklingError
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.extending import register_jitable

from hiwcov.compiled import chains

Function = TypeVar("Function", bound=Callable[..., object])

# No fastmath, so that every processor gives the same digits.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_lock = threading.Lock()
# What reading an empty or truncated file of the cache raises.
_DAMAGED = (EOFError, UnpicklingError)


def step(function: Function) -> Function:
    """Let kernels call a function, which is compiled and cached as a part of them.

    From Python it stays plain Python, which saves compiling a wrapper for it.
    """
    return register_jitable(**_OPTIONS)(function)


def light_step(function: Function) -> Function:
    """A ``step`` that makes no array, and so need not count references to its own.

    For small matrices that counting costs more than the arithmetic.
    """
    return register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function)


def kernel(function: Function) -> Function:
    """Compile a function when Python first calls it. ``py_func`` is the original.

    Kernels write to arrays that they are given and return at most a number: returning
    an array would turn Ctrl-C into a SystemError.
    """

    @wraps(function)
    def call(*arguments: Any) -> Any:
        with _lock:
            compiled = _dispatcher(function)
        try:
            return compiled(*arguments)
        except OSError:  # the disk is full, but the code is now compiled in memory
            return compiled(*arguments)
        except _DAMAGED:
            with _lock:
                _compile_afresh(compiled._cache)
            return compiled(*arguments)

    call.py_func = function  # type: ignore[attr-defined]
    return cast(Function, call)


def apart(functions: tuple[Callable[..., None], ...], *arguments: Any) -> list[Any]:
    """Compile each function on its own, for a kernel to call with such arguments.

    The kernel takes them as arguments and knows only their addresses. So it is compiled
    once, whichever functions it is given.
    """
    signature = numba.void(*map(numba.typeof, arguments))
    with _lock:
        return [_by_address(function, signature) for function in functions]


@cache
def _dispatcher(function: Callable[..., object]) -> Any:
    _name_after_sources(function)
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no writable directory for the cache
        return numba.njit(**_OPTIONS)(function)


@cache
def _by_address(function: Callable[..., None], signature: Any) -> Any:
    _name_after_sources(function)
    for _ in range(2):
        try:
            return numba.cfunc(signature, cache=True, error_model="numpy")(function)
        except _DAMAGED:
            _compile_afresh(caching.FunctionCache(function))
        except (RuntimeError, OSError):  # no writable directory, or a full disk
            break
    return numba.cfunc(signature, error_model="numpy")(function)


def _compile_afresh(damaged: caching.FunctionCache) -> None:
    try:
        damaged.flush()
    except OSError:
        damaged.disable()


def _name_after_sources(function: Callable[..., object]) -> None:
    """Numba checks a cached entry against the function's own file alone, and only after
    unpickling it. The entry is filed under this name, so a stale one is never opened.
    """
    digest = hashlib.sha256("".join(sorted(_sources(function))).encode())
    function.__qualname__ = f"{function.__name__}_{digest.hexdigest()[:16]}"


def _sources(function: Callable[..., object]) -> set[str]:
    """The files of the functions and records that it reaches, and the constants."""
    modules = set()
    constants = set()
    seen = set()
    waiting: list[Any] = [function]
    while waiting:
        used = waiting.pop()
        if used in seen:
            continue
        seen.add(used)
        modules.add(inspect.getmodule(used))
        for name, value in _references(used):
            if isinstance(value, int | float):
                constants.add(f"{name} = {value!r}")
            elif isinstance(value, FunctionType | type) and _is_ours(value.__module__):
                waiting.append(value)
    return constants | {inspect.getsource(module) for module in modules if module}


def _references(used: Any) -> list[tuple[str, Any]]:
    """What a function or a record names: types, globals and members of modules."""
    found = list(inspect.get_annotations(used).items())
    if isinstance(used, FunctionType):
        names = used.__code__.co_names
        scopes = [used.__globals__]
        for value in map(used.__globals__.get, names):
            if isinstance(value, ModuleType) and _is_ours(value.__name__):
                scopes.append(vars(value))
        found += [(name, scope.get(name)) for scope in scopes for name in names]
    return found


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == "hiwcov"


class _Compilations(event.Listener):
    """Numba reports a compilation only if its cache had no entry."""

    def on_start(self, started: event.Event) -> None:
        if _is_ours(started.data["dispatcher"].py_func.__module__ or ""):
            chains.compiling.set()

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Compilations())
