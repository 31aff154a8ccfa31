"""A new pickle names only public classes, records its version, and holds no cache."""

import copy
import doctest
import io
import pickle
import pickletools
import warnings

import numpy as np
import pandas as pd
import pytest

import hiwcov
from hiwcov import core, stored
from tests.released.own_prior import SteepTail
from tests.released.questions import ask
from tests.support import gaussian

TALL = pd.DataFrame(gaussian(30, 4), columns=list("dcba"))
COPIED = TALL.assign(e=TALL["a"])
NEAR_TOTAL = TALL.assign(e=TALL.sum(axis=1) + 1e-3 * gaussian(30, 1, seed=1)[:, 0])
GAPS = TALL.mask(np.eye(30, 4, dtype=bool))
SHORT = {"draws": 20, "warmup": 20, "chains": 2}
#: Between them, these fits hold every kind of private object.
FITS = {
    "default": (NEAR_TOTAL, None, SHORT),
    "default, singular": (COPIED, None, SHORT),
    "quadrature": (COPIED, hiwcov.EqualVariance(), {"on_singular": "regularize"}),
    "subspace": (COPIED, hiwcov.DanielsKass(), SHORT | {"on_singular": "subspace"}),
    "gaps": (GAPS, hiwcov.UnequalVariance(), SHORT | {"missing": "infer"}),
    "factors": (TALL, hiwcov.FactorTarget(1), SHORT),
    "given": (TALL, hiwcov.GivenTarget(TALL.cov()), {}),
    "adaptive": (TALL, hiwcov.AdaptiveSpectrum(), SHORT),
    "model 2 of the core": (TALL, core.model_2(4), SHORT),
    "Huang-Wand": (TALL, core.huang_wand(4, scale=3.0), SHORT),
    "a subclass": (TALL, SteepTail(), SHORT),
}
PUBLIC = {f"hiwcov.{name}" for name in hiwcov.__all__}
PUBLIC |= {f"hiwcov.core.{name}" for name in core.__all__}
#: The one other name, by which earlier releases tell that they cannot read the rest.
VERSION_CHECK = "hiwcov.numerics.saving.reopen"


def names_in(saved):
    """The classes and functions that a pickle names. Protocol 3 spells each out."""
    operations = pickletools.genops(pickle.dumps(saved, protocol=3))
    return {
        argument.replace(" ", ".")
        for operation, argument, _ in operations
        if operation.name == "GLOBAL"
    }


@pytest.mark.parametrize("name", FITS)
def test_a_pickle_names_public_classes_and_gives_the_same_answers(name):
    X, prior, options = FITS[name]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        model = hiwcov.HierarchicalCovariance(prior, random_state=0, **options).fit(X)
    ours = {name for name in names_in(model) if name.startswith("hiwcov")}
    assert {"hiwcov.Posterior", VERSION_CHECK} <= ours <= {*PUBLIC, VERSION_CHECK}

    unused = pickle.dumps(model)
    twins = pickle.loads(unused), copy.deepcopy(model)
    rows = X.fillna(0)
    answers = ask(model, rows)
    assert len(pickle.dumps(model)) < len(unused) + 100  # use leaves no cache in it
    for twin in twins:
        np.testing.assert_equal(ask(twin, rows), answers)


def test_a_subclass_of_the_papers_prior_fits_as_the_prior_that_it_states():
    def log_density(beta, phi):
        return -3 * np.log(beta) - np.log(phi).sum(axis=-1)

    X = TALL.to_numpy()[:10]
    posterior = hiwcov.fit(X, SteepTail(), diagnose=False)
    stack = np.tile(9 * np.cov(X.T), (20, 1, 1))
    prior = core.Hyperprior(log_density, lower=6)
    draws = core.sample(stack, 9, prior, np.random.default_rng(0), 150, 30)
    assert posterior.beta_quantile(0.5) == pytest.approx(np.median(draws.beta), 0.06)


@pytest.mark.parametrize("make", [hiwcov.fit, hiwcov.HierarchicalCovariance().fit])
def test_a_newer_format_is_refused_before_its_contents_are_read(make, monkeypatch):
    fit = make(TALL)
    with monkeypatch.context() as future:
        future.setattr(stored, "FORMAT", stored.FORMAT + 1)
        future.setattr(stored, "__version__", "99.0")
        saved = pickle.dumps(fit).replace(b"Scatter", b"Unknown")
    with pytest.raises(pickle.UnpicklingError, match="by hiwcov 99.0.*Upgrade"):
        pickle.loads(saved)


def test_every_lasting_name_has_a_home():
    for name in stored.HOMES:
        assert callable(stored._find(name))


@pytest.mark.parametrize(
    "name", [name for name in hiwcov.__all__ if isinstance(getattr(hiwcov, name), type)]
)
def test_the_examples_of_a_public_class(name):
    """pytest passes over them, since the class gives "hiwcov" as its module."""
    report, runner = io.StringIO(), doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    kind = getattr(hiwcov, name)
    names = {"np": np, name: kind}
    for example in doctest.DocTestFinder().find(kind, module=False, globs=names):
        assert not runner.run(example, out=report.write).failed, report.getvalue()
