"""Uses ``conjugate_method.py`` once that is at ``hiwcov/inference/conjugate.py``."""

import pickle
from dataclasses import dataclass

import numpy as np
from hiwcov.collinearity import Collinearity
from hiwcov.scatter import Scatter

import hiwcov
from hiwcov.priors import Prior


@dataclass(frozen=True)
class Conjugate(Prior):
    scale: float = 2.0

    methods = ("conjugate",)
    rotation_invariant = True

    def least_n_for_mean(self, p: int) -> int:
        return 1

    def obstacle(self, scatter: Scatter, precision: bool) -> Collinearity | None:
        rank = scatter.spectrum.rank
        return Collinearity(np.arange(scatter.p), rank) if rank < scatter.p else None


def main():
    X = np.random.default_rng(0).standard_normal((20, 3))
    posterior = pickle.loads(pickle.dumps(hiwcov.fit(X, Conjugate())))
    expected = (19 * np.cov(X.T) + 2 * np.eye(3)) / 20
    np.testing.assert_allclose(posterior.covariance(), expected)
    np.testing.assert_allclose(
        posterior.precision() @ expected, 1.2 * np.eye(3), 0, 1e-9
    )
    assert np.all(np.less(*posterior.interval(draws=50)))
    assert (
        0 < posterior.value_at_risk([1, 0, 0]) < posterior.expected_shortfall([1, 0, 0])
    )
    assert posterior.predictive_log_density(X).shape == (20,)
    assert "0.05" in repr(posterior)
    assert (
        hiwcov.fit(X[:, [0, 1, 1]], Conjugate(), on_singular="subspace").dimension == 2
    )
    model = hiwcov.HierarchicalCovariance(Conjugate()).fit(X)
    np.testing.assert_allclose(model.covariance_, expected)
    assert np.isfinite(model.score(X))
    print(posterior.method)


if __name__ == "__main__":
    main()
