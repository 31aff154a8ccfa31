"""The rounded functions, against the maths library."""

import math

import numpy as np
import pytest

from hiwcov.extensions.adaptive import rounded_math

rng = np.random.default_rng(0)
VALUES = rng.standard_normal(500) * 10 ** rng.uniform(-250, 250, 500)


def test_shortening_rounds_to_26_bits():
    mantissas, exponents = np.frexp(VALUES)
    expected = np.ldexp(np.round(np.ldexp(mantissas, 26)), exponents - 26)
    np.testing.assert_array_equal([rounded_math.shorten(v) for v in VALUES], expected)


def test_hypot_neither_overflows_nor_underflows():
    for a in [0.0, *VALUES]:
        for b in 0.0, -0.3 * a, 1.0:
            expected = pytest.approx(math.hypot(a, b), rel=1e-15, abs=0)
            assert rounded_math.hypot(a, b) == expected
