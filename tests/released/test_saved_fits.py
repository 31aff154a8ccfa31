"""Objects that a release pickled still open, and give the answers that it gave."""

import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

import hiwcov
from tests.released.questions import ask, ask_more

# scikit-learn warns of every estimator that another version of itself saved.
pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.InconsistentVersionWarning"
)

ARCHIVES = {
    version: zipfile.Path(Path(__file__).with_name(f"saved-{version}.zip"))
    for version in ("0.1.0", "0.2.0", "0.3.0")
}
ANSWERS = {
    (version, name): answers
    for version, archive in ARCHIVES.items()
    for name, answers in json.loads((archive / "answers.json").read_bytes()).items()
}


def opened(version, name):
    return pickle.loads((ARCHIVES[version] / f"{name}.pkl").read_bytes())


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


@pytest.mark.parametrize(("version", "name"), ANSWERS)
def test_a_saved_object_gives_its_answers_and_can_be_saved_again(version, name):
    saved, X = opened(version, name)
    for copy in saved, pickle.loads(pickle.dumps(saved)):
        answers = ask(copy, X) | ({} if version == "0.1.0" else ask_more(copy))
        assert_same_answers(answers, ANSWERS[version, name])


@pytest.mark.parametrize("version", ARCHIVES)
def test_a_saved_prior_equals_a_new_one(version):
    assert opened(version, "prior-equal")[0] == hiwcov.EqualVariance(2.5)
    assert opened(version, "prior-unequal")[0] == hiwcov.UnequalVariance()
    assert opened(version, "prior-dk")[0] == hiwcov.DanielsKass(1e4)
    assert opened(version, "prior-adaptive")[0] == hiwcov.AdaptiveSpectrum(3.0, 500.0)


@pytest.mark.parametrize("version", ["0.2.0", "0.3.0"])
def test_a_saved_target_equals_a_new_one(version):
    assert opened(version, "prior-factor")[0] == hiwcov.FactorTarget(2)
    given = opened(version, "prior-given")[0]
    assert given == hiwcov.GivenTarget(given.matrix)
    assert list(given.matrix.columns) == ["c", "a", "b"]


# A refit with Student rows or factors takes other random numbers than version 0.2 did.
REFITTED = [
    (version, name)
    for version, name in ANSWERS
    if "estimator" in name and "student" not in name and "factor" not in name
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("version", "name"), REFITTED)
def test_a_saved_estimator_is_cloned_and_refitted_to_the_same_estimate(version, name):
    saved, X = opened(version, name)
    for model in clone(saved), saved:
        np.testing.assert_allclose(
            model.fit(X).covariance_, ANSWERS[version, name]["covariance_"], 1e-6, 1e-9
        )
