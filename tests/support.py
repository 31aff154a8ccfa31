"""Data and comparisons that several test modules share."""

import importlib.util
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

import hiwcov
from hiwcov import (
    AdaptiveSpectrum,
    DanielsKass,
    EqualVariance,
    FactorTarget,
    GivenTarget,
    RegressedColumns,
    UnequalVariance,
)


def target(p):
    """A matrix with unequal variances, and correlations that fall with the lag."""
    k = np.arange(p)
    deviations = 1 + k % 3 / 4
    return 0.3 ** np.abs(k - k[:, None]) * np.outer(deviations, deviations)


class TargetOfAnyWidth(GivenTarget):
    """Shrinks toward ``target(p)``, so that it can meet the same tables as the others."""

    def aligned(self, scatter):
        return target(scatter.p)

    def target_deviations(self, scatter):
        return np.sqrt(np.diag(target(scatter.p)))

    def within(self, space, scatter):
        return GivenTarget(target(scatter.p), self.delta).within(space, scatter)


ROOT = Path(__file__).parent.parent
_CONTENTS = (ROOT / "_toc.yml").read_text(encoding="utf-8")
#: The source of each page of the book.
PAGES = [next(ROOT.glob(f"{name}.*")) for name in re.findall(r"book/\S+", _CONTENTS)]
PAPER_PRIORS = [EqualVariance(), UnequalVariance(), DanielsKass()]
DIAGONAL_PRIORS = PAPER_PRIORS[1:]
TARGETS = [FactorTarget(2), TargetOfAnyWidth(target(4))]
PRIORS = [*PAPER_PRIORS, RegressedColumns(), AdaptiveSpectrum(), *TARGETS]


def nbval(*arguments):
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "-q"]
    return subprocess.run(
        [*command, *arguments], cwd=ROOT, capture_output=True, text=True
    )


def gaussian(n, p, seed=0):
    """Rows with unequal variances and mild correlations."""
    rng = np.random.default_rng(seed)
    mixing = np.eye(p) + 0.5 * rng.standard_normal((p, p)) / np.sqrt(p)
    return rng.standard_normal((n, p)) @ mixing


def quick_fit(X, prior, **options):
    """A fit with short chains and no diagnostics."""
    if options.get("method", prior.methods[0]) != "quadrature":
        options = {"draws": 150, "warmup": 50, "chains": 1} | options
    return hiwcov.fit(X, prior, **({"diagnose": False} | options))


def assert_same_matrix(actual, expected, tolerance=1e-8):
    """Compare on the scale of correlations, so that every column counts alike."""
    deviations = np.sqrt(np.diag(expected))
    scaled = (np.asarray(actual) - np.asarray(expected)) / deviations[:, None]
    np.testing.assert_allclose(scaled / deviations, 0, atol=tolerance)


def assert_positive_definite(matrix):
    matrix = np.asarray(matrix)
    assert np.isfinite(matrix).all()
    assert_same_matrix(matrix.T, matrix, 1e-14)
    np.linalg.cholesky(matrix)


def mutated(module, right, wrong, directory):
    """A copy of ``module`` with one piece of its source replaced."""
    source = Path(module.__file__).read_text(encoding="utf-8")
    assert source.count(right) == 1
    # A copy cannot be found again by name, so it must not be cached.
    source = source.replace(right, wrong).replace("@kernel", "@numba.njit")
    source = "import numba\n" + source
    path = directory / "mutant.py"
    path.write_text(source, encoding="utf-8")
    spec = importlib.util.spec_from_file_location("mutant", path)
    mutant = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(mutant)
    return mutant
