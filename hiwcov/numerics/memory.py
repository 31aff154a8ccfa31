"""Keep within the machine's memory."""

_ALWAYS_FITS = 2**28
_BATCH_FLOATS = 2**21


def check_memory(floats: int, what: str, way_out: str) -> None:
    """Refuse, before allocating, an array that the machine cannot hold."""
    needed = 8 * floats
    if needed <= _ALWAYS_FITS:
        return
    import psutil

    available = psutil.virtual_memory().available
    if needed > available:
        raise ValueError(
            f"{what} would need {needed / 1e9:,.1f} GB, and the limit is the "
            f"{available / 1e9:,.1f} GB of memory now available. {way_out}"
        )


def batches(count: int, floats_each: int) -> list[slice]:
    """Cut ``range(count)`` into pieces of about 16 MB, so memory stays flat."""
    size = max(1, _BATCH_FLOATS // max(1, floats_each))
    return [slice(i, min(i + size, count)) for i in range(0, count, size)]
