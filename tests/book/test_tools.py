"""The scripts in tools/, run on a tiny book as they are on the real one."""

import os
import shutil
import subprocess
import sys

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from tests.support import ROOT, nbval

SETTINGS = "p, n = 2, 8\nseed = 0\ntwice = 2 * n\nallow('n', n, 1, 9)"
RESULTS = [
    "finding('Twice n is 16', twice == 16 + seed, twice=twice)",
    "quote('twice', twice)\nshow(pd.DataFrame({'n': [n], 'p': [p]}))",
]


def tool(name, *arguments, **environment):
    command = [sys.executable, ROOT / f"tools/{name}.py", *arguments]
    return subprocess.run(
        command, capture_output=True, text=True, env=os.environ | environment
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


def test_refreshing_again_changes_no_byte(chapter, published):
    path = chapter()
    assert tool("refresh", path).returncode == 0
    assert path.read_text(encoding="utf-8") == published


def test_a_failed_finding_fails_refresh_and_nbval(chapter):
    path = chapter("seed = 0", "seed = 1")  # which changes nothing but the finding
    before, refresh = path.read_bytes(), tool("refresh", path)
    assert refresh.returncode and "Twice n is 16\ntwice = 16" in refresh.stdout
    assert path.read_bytes() == before
    assert "1 failed, 3 passed" in nbval(path).stdout


def test_one_changed_digit_fails_nbval(chapter):
    assert "1 failed, 3 passed" in nbval(chapter("<td>8</td>", "<td>9</td>")).stdout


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
    before = [path.read_bytes() for path in paths]
    for name in "_ext", "_static":
        shutil.copytree(ROOT / "book" / name, tmp_path / "book" / name)
    shutil.copy(ROOT / "_config.yml", tmp_path)
    (tmp_path / "book/references.bib").touch()
    contents = "format: jb-book\nroot: book/index\nchapters:\n  - file: book/tiny"
    (tmp_path / "_toc.yml").write_text(contents, encoding="utf-8")

    repository = "https://github.com/example/book"
    build = tool("build_book", tmp_path, REPOSITORY_URL=repository)
    assert build.returncode == 0, build.stdout + build.stderr
    first, second = build.stdout.splitlines()[:2]
    assert first.startswith("[1/2] index") and first.endswith("as published")
    assert second.startswith("[2/2] tiny") and second.endswith("differs")
    assert "the quoted number twice has '8' in place of '16'" in build.stdout
    assert "Doubling: a table has '4' in place of '8'" in build.stdout
    assert [path.read_bytes() for path in paths] == before
    page = (tmp_path / "_build/html/book/tiny.html").read_text(encoding="utf-8")
    assert "This finding does not hold here" in page and "Run All Cells" not in page
    assert f"{repository}/issues/new" in page and "book/tiny.ipynb?plain=1" in page
