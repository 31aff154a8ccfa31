"""A contributor's method module for the first release: Σ ~ IW(p + 2, scale * I)."""

from dataclasses import dataclass

import numpy as np
from hiwcov.arrays import Array
from hiwcov.inference.chains import Sampling
from hiwcov.inference.result import Inference
from hiwcov.laws.base import Law
from hiwcov.laws.student import StudentMixture
from hiwcov.scatter import Scatter
from scipy import stats


@dataclass(frozen=True)
class InverseWishart(Law):
    n: int
    matrix: Array

    def estimate(self, loss, inverse=False):
        divisor = self.n + (len(self.matrix) + 2 if loss == "stein" else 1)
        return np.linalg.matrix_power(self.matrix / divisor, -1 if inverse else 1)

    def draw(self, size, rng):
        p = len(self.matrix)
        draws = stats.invwishart.rvs(self.n + p + 2, self.matrix, size, rng)
        return draws.reshape(size, p, p)

    def shrinkage(self):
        return 1 / (self.n + 1)

    def projection(self, weights):
        dof = np.array([self.n + 3.0])
        scales = np.sqrt(weights @ self.matrix @ weights / dof)
        return StudentMixture(np.ones(1), dof, scales)

    def log_density(self, rows, inflation):
        shape = inflation * self.matrix / (self.n + 3)
        return np.atleast_1d(stats.multivariate_t.logpdf(rows, None, shape, self.n + 3))


def infer(scatter: Scatter, prior, sampling: Sampling) -> Inference:
    assert sampling.lengths(10, 5) == (10, 5, 4)
    matrix = scatter.matrix + prior.scale * np.eye(scatter.p)
    return Inference(law=InverseWishart(scatter.n, matrix))
