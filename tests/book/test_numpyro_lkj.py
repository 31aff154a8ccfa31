"""The chapter's LKJ sampler, against the NumPyro model that it prints."""

import re
from functools import partial

import numpy as np

from hiwcov import study
from tests.book.against_nuts import assert_same_quantiles, nuts
from tests.book.cells import cells
from tests.book.test_lkj_cell import copied_alone

STATISTICS = (
    lambda Sigma: Sigma[..., 0, 0],
    lambda Sigma: Sigma[..., 3, 3],
    lambda Sigma: Sigma[..., 1, 3] / np.sqrt(Sigma[..., 1, 1] * Sigma[..., 3, 3]),
    lambda Sigma: np.linalg.eigvalsh(Sigma)[..., 0],
)


def printed_model():
    prose = "\n".join(cell.source for cell in cells("open-problem"))
    (block,) = re.findall(r"```python\n(.*?)```", prose, re.DOTALL)
    names = {}
    exec(block, names)
    return names["lkj_model"]


def test_the_lkj_cell_agrees_with_the_numpyro_model():
    rng = np.random.default_rng(0)
    n, p = 8, 4
    eta, scale = 2.0, 0.2  # not the defaults, under which two terms hardly count
    truth = study.paper_matrices()["C1"][:p, :p]
    X = rng.standard_normal((n, p)) @ np.linalg.cholesky(truth).T

    ours = copied_alone()(np.tile(X.T @ X, (60, 1, 1)), n, 250, rng, eta, scale)
    theirs = nuts(partial(printed_model(), eta=eta, scale=scale), X, draws=5000)[
        "Sigma"
    ]
    for statistic in STATISTICS:
        assert_same_quantiles(statistic(ours), statistic(theirs))
