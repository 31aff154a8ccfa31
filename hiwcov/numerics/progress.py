"""One progress bar for terminals and notebooks."""

from typing import Any

_QUIET_SECONDS = 2.0


def progress_bar(total: int, unit: str, show: bool) -> Any:
    """A bar that appears once the work proves slow. ``TQDM_DISABLE=1`` hides them all.

    The text bar is used in Jupyter too, since it needs no widget extension.
    """
    from tqdm import tqdm

    hidden = {} if show else {"disable": True}
    return tqdm(total=total, unit=unit, delay=_QUIET_SECONDS, **hidden)
