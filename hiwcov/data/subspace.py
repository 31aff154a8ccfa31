"""Coordinates for the part of the space in which the data vary."""

from dataclasses import dataclass

from hiwcov.data.scatter import Scatter
from hiwcov.numerics.types import Array


@dataclass(frozen=True)
class Subspace:
    """Coordinates z = x @ reader, from which centred data return as x = z @ writer."""

    scatter: Scatter
    reader: Array
    writer: Array
