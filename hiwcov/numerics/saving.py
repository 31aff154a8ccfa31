"""What a pickle holds: the version that wrote it, and nothing that can be recomputed."""

from functools import cached_property
from typing import Any

from hiwcov.stored import reopen
from hiwcov.version import __version__

#: Raise this whenever a release saves something that the one before would misread.
FORMAT = 2


class WithoutCaches:
    """Leaves each ``cached_property`` out of pickles and copies."""

    def __getstate__(self) -> Any:
        state = super().__getstate__()
        if not isinstance(state, dict):
            return state
        return {
            name: value
            for name, value in state.items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }


class Versioned:
    """Records the version, where it is read before anything that the object holds."""

    def __reduce__(self) -> tuple[Any, ...]:
        return reopen, (type(self), FORMAT, __version__), self.__getstate__()
