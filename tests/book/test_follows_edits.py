"""In the first four chapters, a result is computed from the cells that a reader sees.

Each visible definition and setting is found and edited in turn. Some result must then
move, and so must each figure and table that is listed as following it.
"""

from functools import cache

import numpy as np
import pytest
from scipy import stats

from hiwcov import core
from tests.book import editing
from tests.book.cells import cells
from tests.book.editing import Chapter, Unusable

CHEAP = {
    "why-shrink": "p = 4\nn = 12",
    "three-priors": "p = 3\ndata_sets = 2\nsweeps = 4",
    "properness": "deltas = [1.5, 2.0]",
    "sampler": "iterations = 100\nreplicates = 200",
}

_SHRINKING = "p n seed target weight shrink truths betas estimators losses"
_FORMULAS = (
    "power_law priors log_det diagonal log_likelihood log_marginal posterior_mean"
)
_SAMPLER = "priors draw_precision draw_phi log_f variance_of_f propose accept"
_SAMPLER += " update_gamma sweep run"
_STEPS = f"{_SAMPLER} wrong_shape wrong_ratio no_jacobian"
#: Each figure and table, with the definitions that it must follow.
FOLLOWS = {
    "why-shrink": {
        "fig-distortion": "p seed ratios sample_eigenvalues",
        "fig-beta-spectrum": _SHRINKING,
        "fig-beta-spectrum (interactive)": _SHRINKING,
        "fig-what-it-does": "p n seed X banded model_1_estimate",
    },
    "three-priors": {
        "fig-beliefs": "p delta upper power_law priors",
        "tab-which-estimate": f"{_FORMULAS} stein_estimate rescaled stein_loss repeated",
        "tab-what-shrinks": f"{_FORMULAS} deviations simulate n data_sets sweeps",
    },
    "properness": {
        "fig-plateau": "p n deltas seed",
        "fig-collapse": "seed with_duplicate",
    },
    "sampler": {
        "fig-misprints": f"{_STEPS} far far_S",
        "fig-traces": f"{_SAMPLER} near near_S iterations",
        "tab-mixing": f"{_SAMPLER} near near_S iterations",
        "fig-ridge": f"{_SAMPLER} near near_S",
    },
}
#: Edits for the definitions that `edited` would make invalid, or leave without effect.
EDITS = {
    "why-shrink": {
        "distance": "distance = distance**2",
        "losses": "losses = losses.assign(value=2 * losses['value'])",
    },
    "three-priors": {
        "upper": "upper = 6.0",
        # The tables show ratios, which a factor on a whole matrix would not move.
        "posterior_mean": "posterior_mean = lambda *a, old=posterior_mean: old(*a) + 1",
        "deviations": "deviations = deviations**2",
        "simulate": "simulate = lambda truth, rows, old=simulate: old(truth, rows) + 1",
        "estimates": "estimates['MLE'] = estimates['MLE'] + np.eye(p)",
        "changes": "changes = {'nothing': np.eye(p)}",
        "estimate": "estimate = lambda prior, S: S",
    },
    "properness": {"levels": "levels = levels / 2"},
    "sampler": {
        "near": "near = 'A'",
        "far": "far = 'C1'",
        "tried": "tried = 'dk'",
        "iterations": "iterations = 120",
        "near_S": "near_S = near_S + 10",
        # The last solution accepts almost no step, wherever it starts.
        "beta": "beta = 0 * beta + 10",
        "phi": "phi = Unusable()",
        "accepted": "accepted += 0.5",
        "p": "p = Unusable()",  # the true matrices have only one size
    },
}


@cache
def chapter(name):
    return Chapter(name, CHEAP[name])


def unmoved(name, book, variable, place, line):
    """What an edit of this definition should have moved, and did not."""
    # A chain applies the factor at every sweep, and would soon overflow.
    factor = 1.003 if name == "sampler" and variable in _STEPS.split() else 1.25
    edit = EDITS[name].get(variable, f"{variable} = edited({variable}, {factor})")
    due = {key for key, names in FOLLOWS[name].items() if variable in names.split()}
    if (variable, place, line) != first_definition(book, variable):
        due = set()  # a later cell uses the name for something else
    try:
        for result in book.moved_by(place, book.with_line(place, line, edit)):
            due.discard(result)
            if not due:
                return None
    except Exception as error:
        # Where no small change exists, it is enough that a later line needs the value.
        is_needed = isinstance(book.names.get(variable), Unusable) and not due
        return None if is_needed else repr(error)
    return due or "anything"


def first_definition(book, variable):
    return next(each for each in book.definitions() if each[0] == variable)


@pytest.mark.parametrize("name", CHEAP)
def test_each_figure_and_table_is_listed_with_definitions_that_exist(name):
    assert chapter(name).exhibits == set(FOLLOWS[name])
    listed = {*" ".join(FOLLOWS[name].values()).split(), *EDITS[name]}
    assert listed <= {variable for variable, _, _ in chapter(name).definitions()}


@pytest.mark.parametrize("name", CHEAP)
def test_an_edit_of_any_definition_moves_what_depends_on_it(name):
    book = chapter(name)
    stuck = {each: unmoved(name, book, *each) for each in book.definitions()}
    faults = [f"{each} did not move {what}" for each, what in stuck.items() if what]
    assert not faults, "\n".join(faults)


def place_of(book, text):
    (place,) = (k for k, cell in enumerate(book.cells) if text in cell.source)
    return place, book.cells[place].source


def test_a_second_copy_would_be_noticed(monkeypatch):
    name, planted = "three-priors", cells("three-priors")
    for cell in planted:
        cell.source = cell.source.replace(
            "posterior_mean(stack, *draw", "core.posterior_mean(stack, n, draw"
        )
    monkeypatch.setattr(editing, "cells", lambda name: planted)
    book = Chapter(name, CHEAP[name])
    stuck = unmoved(name, book, *first_definition(book, "posterior_mean"))
    assert stuck == {"tab-what-shrinks"}


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("-exponent * np.log(beta)", "exponent * np.log(beta)"),
        ("common_scale=True", "common_scale=False"),
        ("power_law(1)", "power_law(2)"),
        ("(beta + n + p + 1) / 2", "(beta + n + p) / 2"),
        ("(beta + n) / 2 * log_det(S + Psi)", "beta / 2 * log_det(S + Psi)"),
        ("total - n * p / 2 * np.log(np.pi)", "total"),
        ("diagonal(phi)) + prior.log_density(beta, phi)", "diagonal(phi))"),
        ("log_det(ratio) - p", "log_det(ratio)"),
        ("np.sum((estimate - truth) ** 2", "np.sum(np.abs(estimate - truth)"),
        ("/ (beta + n - p - 1)", "/ (beta + n)"),
        ("precisions = (beta + n)", "precisions = (beta + n - 2)"),
    ],
)
def test_the_chapter_on_the_priors_objects_to_a_wrong_formula(right, wrong):
    book = few_rows()
    place, source = place_of(book, right)
    assert objections(book, place, source.replace(right, wrong))


@cache
def few_rows():
    """No check may be skipped where the draws of Σ have no variance to judge by."""
    return Chapter("three-priors", CHEAP["three-priors"] + "\nn = 4")


def objections(book, place, source):
    """Whether a finding that held then fails."""
    known = len(book.failed)
    failed_before = set(book.failed)
    try:
        return any(
            set(book.failed) - failed_before for _ in book.moved_by(place, source)
        )
    finally:
        del book.failed[known:]


def log_normal_scales(beta, phi):
    """β⁻³, and a standard normal log(φ/β)."""
    logs = np.log(phi / beta[..., None])
    return -3 * np.log(beta) - (logs**2 / 2 + np.log(phi)).sum(axis=-1)


def test_an_added_prior_joins_the_results_and_changes_no_other():
    book = chapter("three-priors")
    place, source = place_of(book, "priors = {")
    book.before[place]["mine"] = core.Hyperprior(log_normal_scales, lower=4)
    moved = set(book.moved_by(place, f"{source}\npriors['mine'] = mine"))
    assert moved >= book.exhibits
    for table in "scores", "means":
        ours, books = book.names[table], book.before[-1][table]
        assert len(ours) > len(books) and ours[: len(books)].equals(books)


def test_the_plain_sampler_of_the_chapter_on_the_priors_is_right():
    book = chapter("three-priors")
    names = book.names
    names.update(book.before[-1], sweeps=100)
    beta, phi = names["draw_prior"](core.Hyperprior(log_normal_scales, lower=4))
    assert stats.kstest(beta / 4, stats.pareto(2).cdf).pvalue > 1e-3
    assert stats.kstest(np.log(phi[:, 0] / beta), "norm").pvalue > 1e-3
    phi = names["draw_prior"](core.huang_wand(3, scale=1.0)).phi[:, 1]
    assert stats.kstest(phi, stats.gamma(0.5, scale=4).cdf).pvalue > 1e-3

    stack, rng = np.tile(names["S"], (400, 1, 1)), np.random.default_rng(0)
    for prior in names["priors"].values():
        ours = names["draw_posterior"](prior, stack, 45)
        theirs = core.sample(stack, names["n"], prior, rng, 1, warmup=30)
        assert stats.ks_2samp(ours.beta[-1], theirs.beta[-1]).pvalue > 1e-3
        assert stats.ks_2samp(ours.phi[-1, :, 0], theirs.phi[-1, :, 0]).pvalue > 1e-3
