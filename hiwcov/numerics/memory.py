"""The limit on sizes, and the cutting of large work into batches."""

#: No single request may need more than this. It holds an estimate for 60,000 columns.
MOST_GIGABYTES = 32
_BATCH_FLOATS = 2**21


def check_memory(floats: int, what: str, way_out: str) -> None:
    """Refuse, before allocating, a request for more than ``MOST_GIGABYTES``."""
    gigabytes = 8 * floats / 1e9
    if gigabytes > MOST_GIGABYTES:
        raise ValueError(
            f"{what} would need {gigabytes:,.1f} GB, and the limit is "
            f"{MOST_GIGABYTES} GB. {way_out}"
        )


def batches(count: int, floats_each: int) -> list[slice]:
    """Cut ``range(count)`` into pieces of about 16 MB, so memory stays flat."""
    size = max(1, _BATCH_FLOATS // max(1, floats_each))
    return [slice(i, min(i + size, count)) for i in range(0, count, size)]
