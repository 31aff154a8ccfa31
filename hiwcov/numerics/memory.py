"""Keep within the machine's memory, and cut large work into batches or samples."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hiwcov.numerics import Array, Indices

_ALWAYS_FITS = 2**28
_BATCH_FLOATS = 2**21
_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
#: In versions 2 and 1 of Linux's control groups: the files of the limit and of the use,
#: and how the names of the statistics start.
_GROUP_FILES = {
    "": ("memory.max", "memory.current", ""),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


def check_memory(floats: int, what: str, way_out: str) -> None:
    """Refuse, before allocating, an array that the machine cannot hold."""
    needed = 8 * floats
    if needed <= _ALWAYS_FITS:
        return
    import psutil

    available = min([psutil.virtual_memory().available, *_room_in_groups()])
    if needed > available:
        raise ValueError(
            f"{what} would need {needed / 1e9:,.1f} GB, and the limit is the "
            f"{available / 1e9:,.1f} GB of memory now available. {way_out}"
        )


def _room_in_groups() -> Iterator[int]:
    """The bytes left under each limit that a container or a batch job is held to."""
    try:
        lines = _OWN_GROUPS.read_text(encoding="utf-8").splitlines()
    except OSError:  # not Linux
        return
    for _, controller, name in (line.split(":", 2) for line in lines):
        if controller not in _GROUP_FILES:
            continue
        limit, use, prefix = _GROUP_FILES[controller]
        own = Path(name.lstrip("/"))
        for folder in (_GROUPS / controller / group for group in (own, *own.parents)):
            try:
                room = int((folder / limit).read_bytes())
                room -= int((folder / use).read_bytes())
                words = (folder / "memory.stat").read_text(encoding="utf-8").split()
            except (OSError, ValueError):  # hidden from a container, or the word "max"
                continue
            # The use counts cached files, which the kernel gives up when it must.
            statistics = dict(zip(words[::2], words[1::2], strict=True))
            cached = int(statistics.get(f"{prefix}active_file", 0))
            cached += int(statistics.get(f"{prefix}inactive_file", 0))
            yield max(room + cached, 0)


def batches(count: int, floats_each: int) -> list[slice]:
    """Cut ``range(count)`` into pieces of about 16 MB, so memory stays flat."""
    size = max(1, _BATCH_FLOATS // max(1, floats_each))
    return [slice(i, min(i + size, count)) for i in range(0, count, size)]


_RUNS = 8
_RUN_LENGTH = 256
_MOST_COLUMNS = 100
_MOST_ENTRIES = 2**22


def some_rows(values: Array) -> Array:
    """All the rows of a short table, or runs of neighbouring rows of a long one."""
    if len(values) <= _RUNS * _RUN_LENGTH:
        return values
    starts = np.linspace(0, len(values) - _RUN_LENGTH, _RUNS).astype(int)
    return values[(starts[:, None] + np.arange(_RUN_LENGTH)).ravel()]


def some_columns(values: Array) -> Array:
    """Up to a hundred columns, and fewer of a very long table."""
    rows, p = values.shape
    chosen = spread_columns(p, min(_MOST_COLUMNS, max(_MOST_ENTRIES // rows, 3)))
    return values if len(chosen) == p else values[:, chosen]


def spread_columns(p: int, most: int = _MOST_COLUMNS) -> Indices:
    """The positions of at most ``most`` of ``p`` columns."""
    return np.arange(p) if p <= most else np.arange(most) * (p - 1) // (most - 1)
