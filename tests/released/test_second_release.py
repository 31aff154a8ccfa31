"""What version 0.2 promised. Change the package, not these tests.

``names-0.2.0.json`` lists the names of its API page and of its chapters, with their
parameters and defaults. A * marks one that is passed by keyword.
"""

import inspect
import json
import pkgutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from hiwcov.model.inference import Inference
from hiwcov.numerics.seeds import generator
from hiwcov.numerics.student import StudentMixture
from hiwcov.numerics.types import Array
from scipy import stats

import hiwcov
from hiwcov.data.collinearity import Collinearity
from hiwcov.model.distribution import CovarianceDistribution
from hiwcov.model.prior import Prior
from hiwcov.numerics.arguments import check_real

NAMES = json.loads(Path(__file__).with_name("names-0.2.0.json").read_bytes())


def assert_kept(name, signature):
    found = pkgutil.resolve_name(name)
    for place, entry in enumerate((signature or "").split()):
        parameters = inspect.signature(found).parameters
        key, _, default = entry.removeprefix("*").partition("=")
        assert key in parameters
        assert entry.startswith("*") or list(parameters)[place] == key
        assert not default or repr(parameters[key].default).replace(" ", "") == default


@pytest.mark.parametrize("name", NAMES)
def test_a_name_keeps_its_parameters_their_places_and_their_defaults(name):
    assert_kept(name, NAMES[name])


@dataclass(frozen=True)
class InverseWishart(CovarianceDistribution):
    dof: float
    matrix: Array

    def estimate(self, loss, inverse=False):
        divisor = self.dof - (0 if loss == "stein" else len(self.matrix) + 1)
        return np.linalg.matrix_power(self.matrix / divisor, -1 if inverse else 1)

    def draw(self, size, rng):
        draws = stats.invwishart.rvs(self.dof, self.matrix, size, rng)
        return draws.reshape(size, *self.matrix.shape)

    def shrinkage(self):
        return 0.05

    def projection(self, weights):
        dof = np.array([self.dof - len(weights) + 1.0])
        return StudentMixture(
            np.ones(1), dof, np.sqrt(weights @ self.matrix @ weights / dof)
        )

    def log_density(self, rows, inflation):
        dof = self.dof - len(self.matrix) + 1
        shape = inflation * self.matrix / dof
        return np.atleast_1d(stats.multivariate_t.logpdf(rows, None, shape, dof))


@dataclass(frozen=True)
class Conjugate(Prior):
    """The contributor page's second route: Σ ~ IW(p + 2, scale * I)."""

    scale: float = 2.0

    methods = ("exact",)
    rotation_invariant = True

    def __post_init__(self):
        check_real("scale", self.scale)

    def least_n_for_mean(self, p):
        return 1

    def fatal_collinearity(self, scatter, precision):
        rank = scatter.spectrum.rank
        return Collinearity(np.arange(scatter.p), rank) if rank < scatter.p else None

    def within(self, space, scatter):
        assert space.reader.shape == space.writer.T.shape
        return self

    def infer(self, method, scatter, sampling):
        matrix = scatter.matrix + self.scale * np.eye(scatter.p)
        inference = Inference(law=InverseWishart(scatter.n + scatter.p + 2, matrix))
        return replace(inference, law=inference.law)


def test_a_prior_with_its_own_infer():
    X = generator(0).standard_normal((20, 3))
    posterior = hiwcov.fit(X, Conjugate())
    expected = (19 * np.cov(X.T) + 2 * np.eye(3)) / 20
    np.testing.assert_allclose(posterior.covariance(), expected)
    assert np.all(np.less(*posterior.interval(draws=50)))
    assert posterior.value_at_risk([1, 0, 0]) > 0
    assert np.isfinite(posterior.predictive_log_density(X)).all()
    singular = hiwcov.fit(X[:, [0, 1, 1]], Conjugate(), on_singular="subspace")
    assert singular.dimension == 2
    with pytest.raises(ValueError, match="cannot take tails='student'"):
        hiwcov.fit(X, Conjugate(), tails="student")
