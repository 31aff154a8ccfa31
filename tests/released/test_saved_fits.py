"""Objects that a release pickled still open, and give the answers that it gave."""

import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

import hiwcov
from tests.released.questions import ask

# scikit-learn warns of every estimator that another version of itself saved.
pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.InconsistentVersionWarning"
)

ARCHIVE = zipfile.Path(Path(__file__).with_name("saved-0.1.0.zip"))
ANSWERS = json.loads((ARCHIVE / "answers.json").read_text(encoding="utf-8"))


def opened(name):
    return pickle.loads((ARCHIVE / f"{name}.pkl").read_bytes())


def assert_same_answers(answers, recorded):
    assert answers.keys() == recorded.keys()
    for question, expected in recorded.items():
        if np.asarray(expected).dtype.kind == "f":
            rounding = 1e-9 * np.abs(expected).max(initial=0)
            np.testing.assert_allclose(
                answers[question], expected, 1e-9, rounding, err_msg=question
            )
        else:
            assert answers[question] == expected, question


@pytest.mark.parametrize("name", ANSWERS)
def test_a_saved_object_gives_its_answers_and_can_be_saved_again(name):
    saved, X = opened(name)
    assert_same_answers(ask(saved, X), ANSWERS[name])
    assert_same_answers(ask(pickle.loads(pickle.dumps(saved)), X), ANSWERS[name])


def test_a_saved_prior_equals_a_new_one():
    assert opened("prior-equal")[0] == hiwcov.EqualVariance(2.5)
    assert opened("prior-unequal")[0] == hiwcov.UnequalVariance()
    assert opened("prior-dk")[0] == hiwcov.DanielsKass(1e4)
    assert opened("prior-adaptive")[0] == hiwcov.AdaptiveSpectrum(3.0, 500.0)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", [name for name in ANSWERS if "estimator" in name])
def test_a_saved_estimator_is_cloned_and_refitted_to_the_same_estimate(name):
    saved, X = opened(name)
    for model in clone(saved), saved:
        np.testing.assert_allclose(
            model.fit(X).covariance_, ANSWERS[name]["covariance_"], 1e-6, 1e-9
        )
