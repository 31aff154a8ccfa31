"""Edit one definition of a chapter, run what reads it again, and see which results move.

The cells run in this process. Nothing is drawn: a figure counts by the numbers in it.
"""

import ast
import dataclasses
import io
import re
from contextlib import ExitStack, redirect_stdout
from copy import deepcopy
from functools import partial
from itertools import pairwise
from types import FunctionType
from unittest.mock import patch

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import try_settings

from hiwcov import charts, core, pages
from tests.book.cells import cells


class Unusable:
    """Stands in for a value that has no slightly different one, such as a generator."""


def edited(value, factor):
    """A value of the same kind that is slightly different."""
    again = partial(edited, factor=factor)
    if isinstance(value, bool):
        return value
    if isinstance(value, int):
        return value + 1
    if isinstance(value, float | np.ndarray | np.number | pd.Series | pd.DataFrame):
        return factor * value
    if isinstance(value, FunctionType):
        return lambda *arguments, **options: again(value(*arguments, **options))
    if isinstance(value, core.Hyperprior):
        return dataclasses.replace(
            value, log_density=lambda b, phi: value.log_density(b, phi) - np.log(b)
        )
    if isinstance(value, dict) and value:
        return {key: again(each) for key, each in value.items()}
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(again, value))
    if isinstance(value, list | tuple) and value:
        return type(value)(map(again, value))
    return Unusable()


def defined_by(statement):
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    return try_settings.assigned(statement)


def _with_settings(source, settings):
    """Each setting is assigned once, so that no later line undoes an edit of it."""
    lines = ast.parse(try_settings.override(source, settings)).body
    return "\n".join(
        {frozenset(defined_by(each)): ast.unparse(each) for each in lines}.values()
    )


def _numbers_in(figure):
    return [
        part.tolist()
        for ax in figure.axes
        for part in [
            *(line.get_xydata() for line in ax.lines),
            *(image.get_array() for image in ax.images),
            *(shape.get_verts() for shape in ax.patches),
        ]
    ]


class Chapter:
    """A chapter that has run once under these settings, and can be edited anywhere.

    A figure or a table is known by its caption's anchor. The interactive version of a
    figure is a result of its own, with " (interactive)" after that name.
    """

    def __init__(self, name, settings):
        self.cells, self.captions = [], []
        every = [c for c in cells(name) if "remove-cell" not in self._tags(c)]
        for cell, below in pairwise([*every, None]):
            if cell.cell_type == "code":
                if "parameters" in self._tags(cell):
                    cell.source = _with_settings(cell.source, settings)
                caption = re.match(
                    r'> <span id="((?:fig|tab)-.*?)"', below.source if below else ""
                )
                self.cells.append(cell)
                self.captions.append(caption and caption[1])
        self.names, self.before, self.results = {}, [], []
        self.failed = []
        for place, cell in enumerate(self.cells):
            self.before.append(self._state())
            self.results.append(self._run(place, cell.source))
        self.before.append(self._state())

    @staticmethod
    def _tags(cell):
        return cell.metadata.get("tags", [])

    @property
    def exhibits(self):
        """The names of its figures and tables."""
        return {name for results in self.results for name in results} - {"other"}

    def definitions(self):
        """The name, the cell and the statement of each definition that a reader sees."""
        for place, cell in enumerate(self.cells):
            if "hide-input" not in self._tags(cell):
                for line, statement in enumerate(ast.parse(cell.source).body):
                    for name in sorted(defined_by(statement) - {"_"}):
                        yield name, place, line

    def moved_by(self, place, source):
        """With this source in that cell, each result that differs, from the top down."""
        changed = {}
        for at in range(place, len(self.cells)):
            code = source if at == place else self.cells[at].source
            nodes = ast.walk(ast.parse(code))
            words = {node.id for node in nodes if isinstance(node, ast.Name)}
            if at > place and not words & changed.keys():
                continue
            self.names.clear()
            self.names.update(self.before[at], **changed)
            # Nothing may move with the random numbers alone.
            if "rng" not in changed:
                self.names["rng"] = deepcopy(self.names.get("rng"))
            start = dict(self.names)
            results = self._run(at, code)
            changed |= {k: v for k, v in self.names.items() if v is not start.get(k)}
            yield from (k for k, v in results.items() if v != self.results[at].get(k))

    def with_line(self, place, line, addition):
        """The cell's source, with ``addition`` after its statement number ``line``."""
        tree = ast.parse(self.cells[place].source)
        tree.body[line + 1 : line + 1] = ast.parse(addition).body
        return ast.unparse(tree)

    def _state(self):
        tools = {"edited": edited, "Unusable": Unusable}
        return self.names | tools | {"rng": deepcopy(self.names.get("rng"))}

    def _run(self, place, source):
        """What the cell shows, to all its digits."""
        caption, shown, other = self.captions[place], {}, io.StringIO()

        def picture():
            shown[caption] = repr(_numbers_in(plt.gcf()))
            plt.close("all")

        def chart(chart):
            shown[f"{caption} (interactive)"] = chart.to_dict(validate=False)[
                "datasets"
            ]
            picture()

        def table(table, digits=None):
            shown[caption] = table.to_csv()

        def finding(claim, holds, **numbers):
            other.write(repr([each for each in numbers.values() if not callable(each)]))
            pages.finding(claim, holds)

        def display(data, raw=False, metadata=None):
            other.write(data["text/plain"])
            if "failed_finding" in metadata:
                self.failed.append(data["text/plain"])

        with ExitStack() as stack:
            stack.enter_context(patch.object(plt, "show", picture))
            stack.enter_context(patch.object(charts, "show", chart))
            stack.enter_context(patch.object(pages, "display", display))
            stack.enter_context(plt.rc_context({"backend": "agg"}))
            stack.enter_context(np.errstate(all="ignore"))
            stack.enter_context(redirect_stdout(other))
            stack.callback(plt.close, "all")
            recorders = {"show": table, "finding": finding}
            self.names.update(recorders)
            exec(source, self.names)
        return shown | {"other": other.getvalue()}
