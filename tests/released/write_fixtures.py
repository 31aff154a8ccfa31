"""Write the saved objects of a release, and the answers that it gave for them.

Run it in a checkout of that release, and commit the archive. For the first one:

    git worktree add ../first d9ba32a
    cp -r tests/released ../first/tests/ && touch ../first/tests/__init__.py
    cd ../first && python -m tests.released.write_fixtures 0.1.0

Version 0.2.0 is commit ab71783, 0.3.0 is e0ae328, 0.4.0 is c653ca1, and 0.5.0 is dc2f59e.
Never rewrite the files of a release with later code: they stand for users' own.
"""

import copy
import json
import pickle
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

import hiwcov
from tests.released.questions import ask, ask_briefly, ask_more

PRIORS = {
    "equal": hiwcov.EqualVariance(2.5),
    "unequal": hiwcov.UnequalVariance(),
    "dk": hiwcov.DanielsKass(1e4),
    "adaptive": hiwcov.AdaptiveSpectrum(3.0, 500.0),
}


def tables():
    """Each kind of data, with the options that it is fitted with."""
    normal = np.random.default_rng(0).standard_normal
    tall = normal((30, 3)) @ [[1, 0.5, 0], [0, 1, 0.3], [0, 0, 2]] + 1
    singular = np.c_[tall, tall[:, 0] - tall[:, 1], np.full(30, 7.0)]
    return {
        "tall": (tall, {}),
        "wide": (normal((4, 6)), {"assume_centered": True}),
        "labelled": (pd.DataFrame(tall, columns=["c", "a", "b"]), {}),
        "subspace": (singular, {"on_singular": "subspace"}),
    }


def objects():
    """The name of each object, the object, and the rows that it was fitted to."""
    short = {"draws": 20, "warmup": 20, "chains": 2}
    for name, prior in PRIORS.items():
        yield f"prior-{name}", prior, None
        yield f"unfitted-{name}", hiwcov.HierarchicalCovariance(prior, "stein"), None
        for method in prior.methods:
            lengths = {} if method == "quadrature" else short
            for kind, (X, options) in tables().items():
                options = options | lengths | {"method": method}
                yield f"{name}-{method}-{kind}", hiwcov.fit(X, prior, **options), X
        lengths = {} if name == "equal" else short
        for kind, loss in ("labelled", "frobenius"), ("subspace", "stein"):
            X, options = tables()[kind]
            options |= lengths | {"store_precision": kind == "labelled"}
            model = hiwcov.HierarchicalCovariance(prior, loss, False, 1, **options)
            yield f"estimator-{name}-{kind}", model.fit(X), X
        X = tables()["labelled"][0]
        S, options = 29 * X.cov(), lengths | {"mean": X.mean(), "diagnose": False}
        yield f"scatter-{name}", hiwcov.fit_scatter(S, 30, prior, **options), X


def later_tables():
    """The kinds of data, and the options, that came with version 0.2."""
    tall, labelled = tables()["tall"][0], tables()["labelled"][0]
    wide = np.random.default_rng(1).standard_normal((7, 9))
    wild, gaps, wide_gaps = labelled.copy(), tall.copy(), wide.copy()
    wild.iloc[5] *= 1000
    gaps[[4, 9, 9], [0, 1, 2]] = wide_gaps[[4, 5], [0, 3]] = np.nan
    singular = tables()["subspace"][0]
    return {
        "student": (wild, {"tails": "student"}),
        "gaps": (gaps, {"missing": "infer"}),
        "wide-student-gaps": (wide_gaps, {"tails": "student", "missing": "infer"}),
        "weights": (labelled, {"sample_weight": np.arange(30) % 3}),
        "fractions": (tall, {"sample_weight": 0.5}),
        "student-weights": (
            tall,
            {"tails": "student", "sample_weight": 1 + (np.arange(30) < 3)},
        ),
        "regularized": (singular, {"on_singular": "regularize"}),
        "student-subspace": (singular, {"tails": "student", "on_singular": "subspace"}),
    }


def later_objects():
    """As ``objects``, for all that version 0.2 added."""
    short = {"draws": 20, "warmup": 20, "chains": 2}
    for kind, (X, options) in (tables() | later_tables()).items():
        target = 0.3 + np.eye(X.shape[1])
        if isinstance(X, pd.DataFrame):
            target = pd.DataFrame(target, X.columns, X.columns)
        priors = {"factor": hiwcov.FactorTarget(2), "given": hiwcov.GivenTarget(target)}
        if kind == "labelled":
            for name, prior in priors.items():
                yield f"prior-{name}", prior, None
        if kind in later_tables():
            priors |= PRIORS
        has_row_option = "tails" in options or "missing" in options
        for name, prior in priors.items():
            if name == "adaptive" and has_row_option:
                continue
            is_sampled = has_row_option or prior.methods[0] != "quadrature"
            settings = options | short if is_sampled else options
            yield f"{name}-{kind}", hiwcov.fit(X, prior, **settings), X
            if kind in ("student", "regularized"):
                model = hiwcov.HierarchicalCovariance(prior, random_state=1, **settings)
                yield f"estimator-{name}-{kind}", model.fit(X), X
    X = np.random.default_rng(2).standard_normal((8, 52))
    yield "unequal-very-wide", hiwcov.fit(X, PRIORS["unequal"], **short), X


def latest_objects():
    """Subspaces in which the choice of the kept columns matters, from version 0.3."""
    normal = np.random.default_rng(4).standard_normal
    X = normal((30, 5)) @ normal((5, 8))
    options = {"draws": 20, "warmup": 20, "chains": 2, "on_singular": "subspace"}
    for name in "unequal", "dk":
        yield f"{name}-low-rank", hiwcov.fit(X, PRIORS[name], **options), X


def core_objects():
    """The core's four priors and fits under them, which came with version 0.4."""
    from hiwcov import core

    short = {"draws": 20, "warmup": 20, "chains": 2}
    factories = {
        "model1": lambda p: core.model_1(p, 2.5),
        "model2": core.model_2,
        "dk": lambda p: core.daniels_kass(p, 1e4),
        "huang-wand": lambda p: core.huang_wand(p, 3.0, 10.0),
    }
    for name, make in factories.items():
        yield f"core-prior-{name}", make(3), None
        for kind in "labelled", "wide":
            X, options = tables()[kind]
            for method in "collapsed", "gibbs":
                fit = hiwcov.fit(X, make(X.shape[1]), method=method, **options, **short)
                yield f"core-{name}-{method}-{kind}", fit, X
        X = tables()["labelled"][0]
        model = hiwcov.HierarchicalCovariance(make(3), random_state=1, **short)
        yield f"core-estimator-{name}", model.fit(X), X


def default_objects():
    """Fits with no prior named, under a user's subclass, and with a graded spectrum."""
    from tests.released.own_prior import SteepTail

    X = tables()["labelled"][0]
    yield "default-fit", hiwcov.fit(X), X
    yield "unfitted-default", hiwcov.HierarchicalCovariance(), None
    yield "estimator-default", hiwcov.HierarchicalCovariance().fit(X), X
    yield "prior-subclass", SteepTail(), None
    yield "subclass-fit", hiwcov.fit(X, SteepTail(), draws=20, warmup=20, chains=2), X


def graded_fit():
    """Wide data in very different units. Its matrices are too large to record whole."""
    X = np.random.default_rng(5).standard_normal((4, 1001))
    X[:, :2] *= 1e5
    return hiwcov.fit(X, hiwcov.EqualVariance(), diagnose=False), X


def objects_of(version):
    if version >= "0.5.0":
        yield from default_objects()
    if version >= "0.4.0":
        yield from core_objects()
    yield from objects()
    if version >= "0.2.0":
        yield from later_objects()
    if version >= "0.3.0":
        yield from latest_objects()


def main(version):
    warnings.simplefilter("ignore", UserWarning)
    path, answers = Path(__file__).with_name(f"saved-{version}.zip"), {}
    is_first = version == "0.1.0"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, saved, X in objects_of(version):
            # Asking fills the caches. Quadrature's takes 400 kB, so only one keeps it.
            cached = not name.startswith(("scatter", "equal-quad", "estimator-equal"))
            cached |= name == "equal-quadrature-subspace"
            asked = saved if cached else copy.deepcopy(saved)
            answers[name] = ask(asked, X) | ({} if is_first else ask_more(asked))
            archive.writestr(f"{name}.pkl", pickle.dumps((saved, X)))
        if version >= "0.5.0":
            saved, X = graded_fit()
            archive.writestr("graded.json", json.dumps(ask_briefly(saved, X)))
            archive.writestr("graded.pkl", pickle.dumps((saved, X)))
        archive.writestr("answers.json", json.dumps(answers))


if __name__ == "__main__":
    main(sys.argv[1])
