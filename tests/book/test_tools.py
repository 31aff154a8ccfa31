"""The scripts in tools/, run on a tiny book as they are on the real one."""

import os
import re
import shutil
import subprocess
import sys

import check_wheel
import nbformat
import pytest
import try_settings
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from tests.support import ROOT, nbval

SETTINGS = "p, n = 2, 8\nseed = 0\ntwice = 2 * n\nallow('n', n, 1, 9)"
RESULTS = [
    "finding('Twice n is 16', twice == 16 + seed, twice=twice)",
    "quote('twice', twice)\nshow(pd.DataFrame({'n': [n], 'p': [p]}))",
]


def tool(name, *arguments, **environment):
    command = [sys.executable, ROOT / f"tools/{name}.py", *arguments]
    environment = os.environ | {"PYTHONIOENCODING": "utf-8"} | environment
    return subprocess.run(
        command, capture_output=True, encoding="utf-8", env=environment
    )


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    path = tmp_path_factory.mktemp("published") / "tiny.ipynb"
    cells = [
        new_markdown_cell("# Tiny\n\n## Doubling"),
        new_code_cell("import pandas as pd\nfrom hiwcov.pages import *"),
        new_code_cell(
            SETTINGS, metadata={"tags": ["parameters"], "other_settings": "n = 3"}
        ),
        *map(new_code_cell, RESULTS),
    ]
    nbformat.write(new_notebook(cells=cells), path)
    assert tool("refresh", path).returncode == 0
    return path.read_text(encoding="utf-8")


@pytest.fixture
def chapter(published, tmp_path):
    """The stored chapter, with a piece of its source replaced."""

    def edited(old="", new="", name="tiny"):
        assert old in published
        path = tmp_path / f"book/{name}.ipynb"
        path.parent.mkdir(exist_ok=True)
        path.write_text(published.replace(old, new), encoding="utf-8")
        return path

    return edited


def test_refreshing_again_changes_no_byte_and_verify_agrees(chapter, published):
    path = chapter()
    assert tool("refresh", path).returncode == 0
    assert path.read_text(encoding="utf-8") == published
    assert tool("verify", path).returncode == 0


def test_a_failed_finding_fails_refresh(chapter):
    path = chapter("seed = 0", "seed = 1")  # which changes nothing but the finding
    before, refresh = path.read_bytes(), tool("refresh", path)
    assert refresh.returncode and "Twice n is 16\ntwice = 16" in refresh.stdout
    assert path.read_bytes() == before


def test_a_failed_finding_and_one_changed_digit_each_fail_nbval(chapter):
    finding = chapter("seed = 0", "seed = 1")
    digit = chapter("<td>8</td>", "<td>9</td>", name="digit")
    printed = nbval(finding, digit).stdout
    # Beside the finding, a notice says that a setting has changed.
    assert printed.count("tiny.ipynb::Cell", printed.index("short test summary")) == 2
    assert "3 failed, 7 passed" in printed


def test_a_failed_finding_fails_verify_on_a_console_without_greek(chapter):
    path = chapter("Twice n is 16', twice == 16", "β is 16', twice == 17")
    result = tool("verify", path, PYTHONIOENCODING="cp1252")
    assert result.returncode == 1 and "0 of 1 findings hold" in result.stdout
    assert r"\u03b2 is 16" in result.stdout


def test_an_unknown_chapter_is_refused_with_the_choices():
    result = tool("verify", "book/samplr.ipynb")
    assert result.returncode == 1 and "The chapters are: why-shrink" in result.stderr


def test_the_clean_environment_has_its_own_python_and_no_hiwcov(tmp_path):
    python = check_wheel.clean_environment(tmp_path / "clean")
    command = [python, "-I", "-c", "import hiwcov"]
    result = subprocess.run(command, capture_output=True)
    assert b"No module named 'hiwcov'" in result.stderr


def test_lists_of_cases_are_cut_to_one_entry_and_options_are_not():
    settings = "a, b = [1, 2], 3\nc = {5: 9, 6: 8}\nd = {'draws': 4, 'chains': 1}"
    values = {}
    exec(try_settings.with_one_entry(settings), {}, values)
    assert values == {"a": [1], "b": 3, "c": {5: 9}, "d": {"draws": 4, "chains": 1}}


def test_other_settings_reach_what_depends_on_them(chapter):
    trial = tool("try_settings", chapter(), "--other")
    assert trial.returncode == 0 and "twice = 6" in trial.stdout


def test_a_finding_must_survive_another_seed(chapter):
    trial = tool("try_settings", chapter(), "--seed", "0", "--seed", "5")
    assert trial.returncode and "Failed: tiny.ipynb with seed 5." in trial.stderr


@pytest.mark.parametrize(
    "change, message",
    [("n = 10", "from 1 to 9, but got 10"), ("m = 3", "which are: n, p, seed, twice")],
)
def test_a_bad_setting_is_refused(chapter, change, message):
    trial = tool("try_settings", chapter(), "--set", change)
    assert trial.returncode and message in trial.stdout + trial.stderr


def test_a_chapter_may_not_need_sphinx(chapter):
    trial = tool("try_settings", chapter("import pandas as pd", "import myst_nb"))
    assert trial.returncode and "may not need myst_nb" in trial.stdout


def test_the_build_shows_fresh_results_and_stores_none(chapter, tmp_path):
    paths = [chapter(name="index"), chapter("2, 8", "2, 4")]
    paths.append(chapter("2, 8", "2, 5", name="unnamed"))
    before = [path.read_bytes() for path in paths]
    for name in "_ext", "_static":
        shutil.copytree(ROOT / "book" / name, tmp_path / "book" / name)
    shutil.copy(ROOT / "_config.yml", tmp_path)
    contents = "format: jb-book\nroot: book/index\nchapters:\n  - file: book/tiny"
    contents += "\n  - file: book/unnamed"
    (tmp_path / "_toc.yml").write_text(contents, encoding="utf-8")

    repository = "https://github.com/example/book"
    build = tool("build_book", tmp_path, "index", paths[1], REPOSITORY_URL=repository)
    assert build.returncode == 0, build.stdout + build.stderr
    verdicts = re.findall(r"/2\] (\w+): \d+ s, (.*)", build.stdout)
    assert dict(verdicts) == {"index": "as published", "tiny": "differs"}
    assert (tmp_path / "_build/html/book/unnamed.html").exists()
    assert "the quoted number twice has '8' in place of '16'" in build.stdout
    assert "Doubling: a table has '4' in place of '8'" in build.stdout
    assert [path.read_bytes() for path in paths] == before
    page = (tmp_path / "_build/html/book/tiny.html").read_text(encoding="utf-8")
    assert "This finding does not hold here" in page
    assert f"{repository}/issues/new" in page and "book/tiny.ipynb?plain=1" in page
