"""A digest of all that a computation depends on, by which a checkpoint files its result.

Pickle does the walking, but it stores a function by its name, which an edit leaves as it
was. So a user's function, class or module is replaced by its definition, which leads on
to the helpers and the global values that it reads. An installed library stands by its
version. Comments, line numbers and addresses in memory play no part, so the digest
survives a restart.
"""

import dis
import hashlib
import pickle
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import scipy

_PACKAGE = Path(__file__).parents[1]
# Read on import, so that these are the sources of the code that is running.
_SOURCES = hashlib.sha256(
    b"".join(map(Path.read_bytes, sorted(_PACKAGE.rglob("*.py"))))
)
_LIBRARIES = (
    "built-in",
    "frozen",
    str(_PACKAGE / "__init__.py"),
    sysconfig.get_path("stdlib"),
    *(
        folder
        for folder in sys.path
        if folder.endswith(("site-packages", "dist-packages"))
    ),
)
#: Where each kind of wrapper, which pickle refuses or only names, holds its function.
_WRAPPERS = {
    "CPUDispatcher": "py_func",
    "_lru_cache_wrapper": "__wrapped__",
    "cached_property": "func",
    "classmethod": "__func__",
    "property": "fget",
    "staticmethod": "__func__",
}


def fingerprint(work: Any) -> str:
    """A name that changes with the code and the values that ``work`` can reach."""
    digest = _SOURCES.copy()
    pickler = _Pickler(SimpleNamespace(write=digest.update))
    pickler.fast = True  # or it would record which equal values are the same object
    pickler.seen = []
    try:
        pickler.dump((work, np, scipy))
    except (TypeError, ValueError, RecursionError, pickle.PicklingError) as error:
        raise ValueError(
            "A checkpoint could not tell if your functions were edited, because they use "
            f"an object that cannot be recorded ({error}). Create that object inside the "
            "function, or leave checkpoint out."
        ) from error
    return digest.hexdigest()


class _Pickler(pickle.Pickler):
    seen: list[Any]

    def persistent_id(self, thing: Any) -> Any:
        """What to record in place of a thing, or None to record it as pickle does."""
        if isinstance(thing, set | frozenset):  # their order changes with the process
            return sorted(map(fingerprint, thing))
        if isinstance(thing, CodeType):
            names = thing.co_names, thing.co_varnames, thing.co_freevars
            call = thing.co_argcount, thing.co_flags & 0xFF
            return thing.co_code, thing.co_exceptiontable, thing.co_consts, names, call
        if isinstance(thing, FunctionType | type | ModuleType):
            if thing in self.seen:  # which ends a recursion
                return self.seen.index(thing)
            self.seen.append(thing)
            return _definition(thing)
        if attribute := _WRAPPERS.get(type(thing).__name__):
            return [getattr(thing, attribute)]
        # SciPy's distributions hold NumPy's global generator, which starts at random.
        return "global" if thing is np.random.mtrand._rand else None


def _definition(thing: Any) -> list[Any]:
    """What makes a function, a class or a module behave as it does."""
    if isinstance(thing, FunctionType):
        closure = [cell.cell_contents for cell in thing.__closure__ or ()]
        # A decorator may have given it the __module__ of the function that it wraps.
        if library := _library(thing.__globals__.get("__name__", "")):
            return [library, thing.__qualname__, closure]
        used = list(_used(thing.__code__, thing.__globals__))
        defaults = thing.__defaults__, thing.__kwdefaults__
        return [thing.__code__, defaults, closure, vars(thing), used]
    if library := _library(
        thing.__module__ if isinstance(thing, type) else thing.__name__
    ):
        return [library, thing.__name__]
    members = {
        name: member
        for name, member in vars(thing).items()
        if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_"))
    }
    return [getattr(thing, "__bases__", ()), members]


def _library(module: str) -> tuple[str, Any] | None:
    """The module and its library's version, or None for a module of the user's."""
    top = sys.modules.get(module.partition(".")[0])
    origin = getattr(getattr(top, "__spec__", None), "origin", None) or ""
    if module != "__main__" and origin.startswith(_LIBRARIES):
        return module, getattr(top, "__version__", None)
    return None


def _used(code: CodeType, scope: dict[str, Any]) -> Iterator[Any]:
    """The global values that the code reads, and the modules that it imports."""
    steps = list(dis.get_instructions(code))
    for k, step in enumerate(steps):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield scope.get(step.argval)
        elif step.opname == "IMPORT_NAME":
            level, names = steps[k - 2].argval, steps[k - 1].argval
            with suppress(ImportError):
                yield __import__(step.argval, scope, None, names, level)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _used(constant, scope)
