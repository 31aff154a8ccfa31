"""The verdict of `make verify`, on the real chapters."""

import copy
import json
import os
import re
import signal
import subprocess
import sys
import time

import chapters
import differences
import nbformat
import pytest
import verify

from tests.book.test_tools import tool
from tests.support import ROOT

every_chapter = pytest.mark.parametrize(
    "path", chapters.in_reading_order(), ids=lambda path: path.stem
)
CHART = "application/vnd.vegalite.v5+json"
DIGIT = r"\d(?![^<\n]*>)"


def reversed_keys(value):
    if isinstance(value, dict):
        return {key: reversed_keys(value[key]) for key in reversed(value)}
    return list(map(reversed_keys, value)) if isinstance(value, list) else value


def with_another_digit(text):
    """The text with its last digit changed, outside any HTML tag."""
    last = [*re.finditer(DIGIT, text)][-1]
    return f"{text[: last.start()]}{(int(last[0]) + 1) % 10}{text[last.end() :]}"


def results_with_digits(notebook):
    """The holder and key of each printed text, table, quoted number and chart's data."""
    for output in (o for cell in notebook.cells for o in cell.get("outputs", [])):
        data, metadata = output.get("data", {}), output.get("metadata", {})
        if "quote" in metadata:
            places = [(metadata.quote, "value")]
        elif "finding" in metadata:
            places = [(metadata.finding, "claim")]
        elif CHART in data:
            places = [(data[CHART].datasets, name) for name in data[CHART].datasets]
        elif "text/html" in data:
            places = [(data, "text/html")]
        else:
            places = [(output, "text")] if "text" in output else []
        for holder, key in places:
            if re.search(DIGIT, holder[key]):
                yield holder, key


@every_chapter
def test_the_order_of_dictionaries_is_no_difference(path):
    published = chapters.read(path)
    fresh = nbformat.from_dict(reversed_keys(published))
    assert list(differences.between(published, fresh)) == []


@every_chapter
def test_one_digit_in_any_result_is_one_difference(path):
    published = chapters.read(path)
    fresh = copy.deepcopy(published)
    places = list(results_with_digits(fresh))
    assert places
    for holder, key in places:
        original = holder[key]
        holder[key] = with_another_digit(original)
        (line,) = differences.between(published, fresh)
        assert "in place of" in line and not line.endswith(" more")
        holder[key] = original


def test_a_charts_data_sets_are_paired_by_their_use_and_not_their_names():
    published = chapters.read(ROOT / "book/why-shrink.ipynb")
    first, *_ = sorted(re.findall(r"data-\w{32}", json.dumps(published)))
    fresh = nbformat.from_dict(json.loads(json.dumps(published).replace(first, "z")))
    assert list(differences.between(published, fresh)) == []


@pytest.mark.parametrize("name", ["paper-protocol", "sharper-risks"])
def test_the_verdict_covers_the_papers_210_cells(name):
    notebook = chapters.read(ROOT / f"book/{name}.ipynb")
    verdicts = "\n".join(sorted(verify.table_verdicts(notebook)))
    tables = re.findall(
        r"Table (\d)(?: for the variances alone)?: (\d+) of (\d+)", verdicts
    )
    assert [(number, size) for number, _, size in tables] == [
        ("1", "56"),
        ("2", "56"),
        ("3", "49"),
        ("4", "49"),
    ]
    counted = sum(int(agree) for _, agree, _ in tables)
    assert re.search(rf'-agree", "value": "{counted}"', json.dumps(notebook))


def test_the_verdict_covers_table_1_under_its_stated_loss():
    notebooks = map(chapters.read, chapters.of_the_paper())
    verdicts = [line for each in notebooks for line in verify.table_verdicts(each)]
    assert re.search(r"under its stated loss: \d+ of 56 cells", "\n".join(verdicts))


def test_the_papers_chapters_are_the_first_part_of_the_book():
    names = [path.stem for path in chapters.of_the_paper()]
    assert {"paper-protocol", "sharper-risks", "conclusions"} <= set(names)
    assert "value-at-risk" not in names


def test_executing_on_a_readers_machine_finds_one_changed_digit_and_no_more(
    monkeypatch, tmp_path
):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setenv("MPLCONFIGDIR", str(tmp_path))
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    for name, value in {"LC_ALL": "C", "PYTHONUTF8": "0"}.items():
        monkeypatch.setenv(name, value)
    notebook = chapters.read(ROOT / "book/why-shrink.ipynb")
    places = results_with_digits(notebook)
    holder, key = next(place for place in places if place[1].startswith("data-"))
    holder[key] = with_another_digit(holder[key])
    chapters.write(notebook, tmp_path / "changed.ipynb")
    result = tool("verify", tmp_path / "changed.ipynb")
    assert result.returncode == 1 and result.stdout.count("a chart has") == 1
    faults = result.stdout.partition("Not as published")[2]
    assert len(re.findall("^  ", faults, re.MULTILINE)) == 1, result.stdout
    assert re.search(r"\b([1-9]\d*) of \1 findings hold", result.stdout)


def test_executing_ignores_the_notice_of_a_font_cache_and_no_other():
    notice = "Matplotlib is building the font cache; this may take a moment."
    cells = [
        nbformat.v4.new_code_cell(f"import sys; print({text!r}, file=sys.stderr)")
        for text in (notice, "A real warning")
    ]
    published = nbformat.v4.new_notebook(cells=cells)
    run = chapters.execute(copy.deepcopy(published), cores=1)
    (line,) = differences.between(published, run.notebook)
    assert "'A real warning' is new" in line


def test_a_changed_number_in_any_pages_prose_is_found(tmp_path):
    (tmp_path / "book").mkdir()
    for name in "README.md", "book/sharper-risks.ipynb":
        (tmp_path / name).write_bytes((ROOT / name).read_bytes())
    chapter = tmp_path / "book/sharper-risks.ipynb"
    assert not list(verify.misquotations(chapter))
    for count, path in enumerate([chapter, tmp_path / "README.md"], start=1):
        text = path.read_text(encoding="utf-8")
        changed = re.sub(r'(="?\\?"tables-agree\\?">)', r"\g<1>9", text, count=1)
        path.write_text(changed, encoding="utf-8")
        assert len(list(verify.misquotations(chapter))) == count


@pytest.mark.skipif(sys.platform == "win32", reason="signals a POSIX process group")
def test_executing_ends_in_one_line_on_ctrl_c():
    command = [sys.executable, ROOT / "tools/verify.py"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, **pipes) as process:
        process.stdout.readline()
        time.sleep(5)
        os.killpg(process.pid, signal.SIGINT)
        assert process.communicate(timeout=30)[1] == "Interrupted.\n"
    assert process.returncode == 130
