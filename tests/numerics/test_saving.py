"""A pickle records its version, and holds no cache."""

import pickle

import numpy as np
import pytest

import hiwcov
from hiwcov.numerics import saving
from tests.released.questions import ask
from tests.support import PRIORS, gaussian, quick_fit

X = gaussian(30, 4)


@pytest.mark.parametrize("prior", PRIORS, ids=str)
def test_use_adds_nothing_to_a_pickle_and_it_gives_the_same_answers(prior):
    posterior = quick_fit(np.c_[X, X[:, 0]], prior, on_singular="regularize")
    unused = pickle.dumps(posterior)
    answers = ask(posterior, X[:, [0, 1, 2, 3, 0]])
    assert len(pickle.dumps(posterior)) == len(unused)
    assert ask(pickle.loads(unused), X[:, [0, 1, 2, 3, 0]]) == answers


@pytest.mark.parametrize("make", [hiwcov.fit, hiwcov.HierarchicalCovariance().fit])
def test_a_newer_format_is_refused_before_its_contents_are_read(make, monkeypatch):
    fit = make(X)
    assert hiwcov.__version__.encode() in pickle.dumps(fit)
    with monkeypatch.context() as future:
        future.setattr(saving, "FORMAT", saving.FORMAT + 1)
        future.setattr(saving, "__version__", "99.0")
        saved = pickle.dumps(fit).replace(b"Scatter", b"Unknown")
    with pytest.raises(pickle.UnpicklingError, match="by hiwcov 99.0.*Upgrade"):
        pickle.loads(saved)
