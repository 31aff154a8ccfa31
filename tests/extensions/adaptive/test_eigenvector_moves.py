"""The moves of the eigenvectors, against SciPy and plain linear algebra."""

import numpy as np
import pytest
from scipy import stats

from hiwcov.extensions.adaptive.eigenvector_moves import carry, draw_axis


@pytest.mark.parametrize("concentration", [0.0, 0.7, 25.0, 1e120])
def test_twice_the_angle_is_von_mises(concentration):
    rng = np.random.default_rng(0)
    cos, sin = np.transpose([draw_axis(concentration, rng) for _ in range(4000)])
    if concentration == 0:
        law = stats.uniform(-np.pi, 2 * np.pi)
    elif concentration < 1e6:
        law = stats.vonmises(concentration / 2)
    else:
        law = stats.norm(0, np.sqrt(2 / concentration))
    assert stats.kstest(2 * np.arctan(sin / cos), law.cdf).pvalue > 1e-3


def carried(frame, changes, rank):
    moved = np.empty_like(frame)
    return moved, carry(frame, changes, rank, moved, np.empty(len(frame)))


def test_carrying_is_a_qr_factorisation_that_the_opposite_changes_undo():
    frame = stats.ortho_group.rvs(6, random_state=0).copy()
    changes = np.linspace(-8, 8, 6)
    moved, forward = carried(frame, changes, 4)
    Q, R = np.linalg.qr(np.exp(changes / 2)[:, None] * frame)
    np.testing.assert_allclose(moved, Q * np.sign(np.diag(R)), atol=1e-11)
    back, backward = carried(moved, -changes, 4)
    np.testing.assert_allclose(back, frame, atol=2**-26)  # as the factors are rounded
    assert forward == pytest.approx(-backward)


@pytest.mark.parametrize("rank", [1, 2, 4])
def test_the_jacobian_makes_carried_frames_uniform_again(rank):
    frames = stats.ortho_group.rvs(4, 10_000, random_state=1)
    changes = np.array([0.7, 0.0, -0.2, -0.4])
    moved, logs = zip(*(carried(f.copy(), changes, rank) for f in frames), strict=True)
    squares = np.array(moved)[:, :, :rank].reshape(len(frames), -1) ** 2
    weighted = np.exp(logs)[:, None] * squares
    assert np.abs((weighted.mean(axis=0) - 1 / 4) / stats.sem(weighted)).max() < 4
    assert np.abs((squares.mean(axis=0) - 1 / 4) / stats.sem(squares)).max() > 10
