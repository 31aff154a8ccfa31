"""The chapters on the samplers object to a mistake in a cell, and follow a valid edit.

The cells run in this process. A mistake is tried as far as the first finding that fails.
"""

import ast
from copy import deepcopy
from functools import cache

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import try_settings

from hiwcov import pages
from tests.book.cells import cells

# Cheap settings, and the cell by which a mistake must have been seen.
CHAPTERS = {
    "sampler": ("iterations = 100\nreplicates = 4000", "reference"),
    "own-prior": ("chains = 80\nsweeps = 90", "compared-table"),
}

# The text that is right, and what a reader might write in its place.
MISTAKES = {
    "sampler": [
        ("+ n - np.arange(p)", "+ n + np.arange(p)"),
        ("half = root @ triangle", "half = triangle @ root"),
        ("np.linalg.diagonal(precision) / 2", "np.linalg.diagonal(precision)"),
        ("rng.gamma(p * beta / 2)", "rng.gamma(beta / 2)"),
        ("rng.gamma(beta[..., None] / 2", "rng.gamma(p * beta[..., None] / 2"),
        ("np.log(beta) + gamma", "np.log(beta)"),
        ("- prior.delta * np.log(beta)", "+ prior.delta * np.log(beta)"),
        ("(offsets - centre) ** 2", "(offsets - centre) ** 4"),
        ("return gamma + step", "return gamma + np.abs(step)"),
        ("np.sqrt(2 * variance_of_f(C, prior))", "0 * variance_of_f(C, prior)"),
        ("is_taken = is_allowed & ", "is_taken = "),
        ("np.log(rng.random(gamma.shape)) < log_ratio", "0 < log_ratio"),
        ("- log_f(gamma, C, prior)\n", "- log_f(gamma, C, prior) / 2\n"),
        ("phi[..., None] / 2).logabsdet", "phi[..., None] / 3).logabsdet"),
        ("sweep(S, n, stacked,", "sweep(2 * S, n, stacked,"),
    ],
    "own-prior": [
        ("rng.gamma(n / 2, size", "rng.gamma(n, size"),
        ("factor[..., None]), log_jacobian", "factor[..., None]), 0"),
        ("for length in (6, 3, 1)", "for length in (0.06, 0.03, 0.01)"),
        ("eigen_ratios(S, state.phi), n,", "eigen_ratios(S, state.phi), n / 2,"),
    ],
}


class Objection(Exception):
    pass


@pytest.fixture(autouse=True)
def loud_findings(monkeypatch):
    """A finding that fails raises an Objection, and nothing is drawn or shown."""

    def display(data, raw=False, metadata=None):
        if "failed_finding" in (metadata or {}):
            raise Objection(data["text/plain"])

    monkeypatch.setattr(pages, "display", display)
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    with matplotlib.rc_context({"backend": "agg"}), np.errstate(all="ignore"):
        yield


@cache
def sources(chapter, last=None):
    """The chapter's code under the cheap settings, as far as the cell ``last``."""
    settings, found = CHAPTERS[chapter][0], []
    for cell in cells(chapter):
        tags = cell.metadata.get("tags", [])
        if "parameters" in tags:
            found.append(try_settings.override(cell.source, settings))
        elif cell.cell_type == "code" and "remove-cell" not in tags:
            found.append(cell.source)
        if cell.id == last:
            break
    return found


def objects(sources, names):
    """Run the cells, and then put the names and the random numbers back as they were."""
    before, random_state = dict(names), deepcopy(names["rng"])
    try:
        for source in sources:
            exec(source, names)
    except Objection:
        return True
    finally:
        names.clear()
        names.update(before, rng=random_state)
    return False


def run_edited(chapter, last, *edits):
    """The names that the chapter defines, once each edit's old text is replaced."""
    program, names = "\n".join(sources(chapter, last)), {}
    for old, new in edits:
        assert program.count(old) == 1
        program = program.replace(old, new)
    exec(program, names)
    return names


@pytest.mark.parametrize("chapter", MISTAKES)
def test_the_chapter_objects_to_each_mistake(chapter):
    todo, names, seen = sources(chapter, CHAPTERS[chapter][1]), {}, []
    for place, source in enumerate(todo):
        for right, wrong in MISTAKES[chapter]:
            edited = [source.replace(right, wrong), *todo[place + 1 :]]
            if right in source and objects(edited, names):
                seen.append((right, wrong))
        exec(source, names)  # the true chapter must raise no objection
    assert [mistake for mistake in MISTAKES[chapter] if mistake not in seen] == []


def test_each_function_of_the_papers_sampler_has_a_mistake():
    source = "\n".join(sources("sampler", "sweep"))
    for node in ast.parse(source).body:
        if isinstance(node, ast.FunctionDef):
            text = ast.get_source_segment(source, node)
            assert any(right in text for right, _ in MISTAKES["sampler"]), node.name


def test_a_drifting_chain_does_not_excuse_itself():
    no_jacobian = "np.log(beta) + gamma", "np.log(beta)"
    no_geweke = 'finding("No change reaches', 'print("No change reaches'
    with pytest.raises(Objection, match="of the reference"):
        run_edited("sampler", "reference", no_jacobian, no_geweke)


def test_a_changed_and_an_added_prior_pass_gewekes_test_and_reach_the_table(
    monkeypatch,
):
    edit = (
        '"dk": Prior(1, p - 1, upper, False),',
        '"dk": Prior(0, p, 50, False), "mine": Prior(4, 200, np.inf, True),',
    )
    assert max(run_edited("sampler", "geweke-code", edit)["scores"].values()) < 4

    # Chains this short cannot show the later findings, so only the results are read.
    monkeypatch.setattr(pages, "display", lambda *arguments, **options: None)
    names = run_edited("sampler", None, edit, ("replicates = 4000", "replicates = 200"))
    assert names["report"].loc["mine", "reference's median"] >= 200
    assert names["betas"]["mine"].min() > 200 and names["betas"]["dk"].max() <= 50


def test_a_changed_and_an_added_prior_of_ones_own_raise_no_objection():
    more = '"fixed": core.huang_wand(p), "common": core.model_1(p), "mine": mine}'
    names = run_edited(
        "own-prior",
        "fitted-table",
        ("return -3 * np.log(beta)", "return -beta"),
        ('"D&K": core.daniels_kass(p), "mine": mine}', more),
    )
    medians = names["report"]["median of β"]
    assert medians["fixed"] == 6 and medians["mine"] < 30 < medians["Model 2"]
