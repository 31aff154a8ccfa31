"""The sampler of the random-effects chapter, against its printed NumPyro model."""

import re

import numpy as np
import pytest

from tests.book.against_nuts import assert_same_quantiles
from tests.book.cells import cells
from tests.book.effects_recipe import copied_recipe, sleep_study

pytestmark = pytest.mark.filterwarnings("error::hiwcov.ConvergenceWarning")


def test_the_printed_block_runs_without_divergences_and_agrees_with_gibbs():
    names = copied_recipe()
    prose = "\n".join(cell.source for cell in cells("larger-model"))
    (text,) = re.findall(r"```python\n(.*?)```", prose, flags=re.DOTALL)
    exec(text, names)
    assert not names["mcmc"].get_extra_fields()["diverging"].any()

    rng = np.random.default_rng(0)
    ours = names["fit_random_effects"](*sleep_study(), rng, chains=8)
    theirs = names["draws"]._asdict()
    for name, index in [
        *(("mu", (j,)) for j in range(2)),
        *(("Sigma", pair) for pair in [(0, 0), (0, 1), (1, 1)]),
        ("noise", ()),
    ]:
        end_to_end = theirs[name][..., *index].T.ravel()
        assert_same_quantiles(getattr(ours, name)[..., *index], end_to_end)
