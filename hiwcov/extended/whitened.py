"""A posterior fitted to whitened data, seen in the coordinates of the data."""

import numpy as np

from hiwcov.model.embedded import Embedded
from hiwcov.numerics.types import Array


class Whitened(Embedded):
    """The subspace is the whole space, and its ``reader`` is triangular."""

    def log_density(self, rows: Array, inflation: float) -> Array:
        log_jacobian = np.log(np.diag(self.space.reader)).sum()
        return (
            self.inner.log_density(rows @ self.space.reader, inflation) + log_jacobian
        )
