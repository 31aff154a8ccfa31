"""Superseded by ``stored.py``."""

from hiwcov import stored  # noqa: F401


def install() -> None:
    pass
