"""Objects that a release pickled still open, and give the answers that it gave."""

import json
import pickle
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

import hiwcov
from hiwcov import core, stored
from tests.released.questions import ask, ask_briefly, ask_more
from tests.support import assert_same_matrix

# scikit-learn warns of every estimator that another version of itself saved.
pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.InconsistentVersionWarning"
)

ARCHIVES = {
    version: zipfile.Path(Path(__file__).with_name(f"saved-{version}.zip"))
    for version in ("0.1.0", "0.2.0", "0.3.0", "0.4.0", "0.5.0")
}
ANSWERS = {
    (version, name): answers
    for version, archive in ARCHIVES.items()
    for name, answers in json.loads((archive / "answers.json").read_bytes()).items()
}


def opened(version, name):
    return pickle.loads((ARCHIVES[version] / f"{name}.pkl").read_bytes())


def as_before(answer):
    """Text without what may be spelt otherwise: Greek letters, spaces and defaults."""
    if isinstance(answer, list):
        return list(map(as_before, answer))
    if not isinstance(answer, str):
        return answer
    spelt = answer.translate(
        str.maketrans({"β": "beta", "ν": "nu", "≥": ">=", "≤": "<="})
    )
    packed = re.sub(r"\s", "", spelt)
    packed = re.sub(r"loss='frobenius',?", "", packed)  # the default until version 0.5
    # Each release prints a Hyperprior's density in its own way. Its values are asked too.
    return re.sub(r"(?<=Hyperprior\().*?(?=lower=)|,p=None", "", packed)


def assert_same_answers(answers, recorded):
    assert answers.keys() == recorded.keys()
    for question, expected in recorded.items():
        if np.asarray(expected).dtype.kind == "f":
            rounding = 1e-9 * np.abs(expected).max(initial=0)
            np.testing.assert_allclose(
                answers[question], expected, 1e-9, rounding, err_msg=question
            )
        else:
            assert as_before(answers[question]) == as_before(expected), question


@pytest.mark.parametrize(("version", "name"), ANSWERS)
def test_a_saved_object_gives_its_answers_and_can_be_saved_again(version, name):
    saved, X = opened(version, name)
    again = pickle.dumps(saved)
    assert not re.search(rb"hiwcov\.(?!core|numerics\.saving)", again)
    # Most fits are in several archives. Some are asked as opened, the rest saved again.
    if version in ("0.1.0", "0.4.0") and "labelled" not in name:
        saved = pickle.loads(again)
    answers = ask(saved, X) | ({} if version == "0.1.0" else ask_more(saved))
    recorded = dict(ANSWERS[version, name])
    if "student" in name:  # these left out the crashes, and were wrong
        for question in "value_at_risk", "expected_shortfall":
            del answers[question], recorded[question]
    assert_same_answers(answers, recorded)


def test_a_fit_of_wide_data_in_very_different_units():
    saved, X = opened("0.5.0", "graded")
    recorded = json.loads((ARCHIVES["0.5.0"] / "graded.json").read_bytes())
    for copy in saved, pickle.loads(pickle.dumps(saved)):
        assert_same_answers(ask_briefly(copy, X), recorded)


def test_a_pickle_opens_before_hiwcov_is_imported_and_loads_no_extension():
    program = (
        "import pickle, sys\n"
        "print(pickle.load(sys.stdin.buffer)[0], pickle.load(sys.stdin.buffer)[0].p)\n"
        "assert 'hiwcov.extensions' not in sys.modules"
    )
    names = "prior-dk.pkl", "dk-collapsed-tall.pkl"
    saved = b"".join((ARCHIVES["0.2.0"] / name).read_bytes() for name in names)
    printed = subprocess.check_output([sys.executable, "-c", program], input=saved)
    assert printed.split() == [b"DanielsKass(upper=10000.0)", b"3"]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("version", ARCHIVES)
def test_a_saved_estimator_keeps_its_loss_and_can_be_cloned_and_refitted(version):
    saved, X = opened(version, "estimator-equal-labelled")  # which draws no chains
    expected = saved.covariance_
    for model in clone(saved), saved:
        assert model.loss == "frobenius"
        assert_same_matrix(model.fit(X).covariance_, expected)


def test_no_stand_in_for_a_vanished_module_hides_a_real_one():
    package = Path(hiwcov.__file__).parent
    for name in stored.VANISHED:
        path = package / name.replace(".", "/")
        assert not path.with_suffix(".py").exists()
        assert not (path / "__init__.py").exists()


@pytest.mark.parametrize("version", ARCHIVES)
def test_a_saved_prior_equals_a_new_one(version):
    assert opened(version, "prior-equal")[0] == hiwcov.EqualVariance(2.5)
    assert opened(version, "prior-unequal")[0] == hiwcov.UnequalVariance()
    assert opened(version, "prior-dk")[0] == hiwcov.DanielsKass(1e4)
    assert opened(version, "prior-adaptive")[0] == hiwcov.AdaptiveSpectrum(3.0, 500.0)


@pytest.mark.parametrize("version", list(ARCHIVES)[1:])
def test_a_saved_target_equals_a_new_one(version):
    assert opened(version, "prior-factor")[0] == hiwcov.FactorTarget(2)
    given = opened(version, "prior-given")[0]
    assert given == hiwcov.GivenTarget(given.matrix)
    assert list(given.matrix.columns) == ["c", "a", "b"]


@pytest.mark.parametrize("name", ["model1", "model2", "dk", "huang-wand"])
def test_a_saved_hyperprior_is_sampled_as_a_new_one(name):
    new = {
        "model1": core.model_1(3, 2.5),
        "model2": core.model_2(3),
        "dk": core.daniels_kass(3, 1e4),
        "huang-wand": core.huang_wand(3, 3.0, 10.0),
    }[name]
    saved, X = opened("0.4.0", f"core-estimator-{name}")
    estimates = [
        clone(saved).set_params(prior=prior, diagnose=False).fit(X).covariance_
        for prior in (new, saved.prior, opened("0.4.0", f"core-prior-{name}")[0])
    ]
    assert np.ptp(estimates, axis=0).max() == 0
    assert_same_matrix(estimates[0], saved.covariance_, 0.15)
