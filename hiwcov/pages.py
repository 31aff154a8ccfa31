"""Tables, numbers and checks for the book's pages, in forms that nbval can compare."""

from collections.abc import Collection, Iterator, Mapping
from html import escape
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from IPython.display import HTML, display

_quoted: dict[str, str] = {}
_UNSURE = "too few replicates"
_UNCHECKED = "This run has nothing to check this finding on:"


def show(table: pd.DataFrame | pd.Series, digits: int = 2) -> None:
    """Display a whole table, with only ``digits`` decimals and its labels as text."""
    frame = pd.DataFrame(table)
    html = frame.to_html(float_format=f"{{:z.{digits}f}}".format, border=0, na_rep="–")
    html = html.replace("✗", "<mark>✗</mark>")  # a failed verdict should stand out
    display(HTML(f'<div class="book-table tex2jax_ignore mathjax_ignore">{html}</div>'))


def quote(name: str, value: Any, spec: str = "") -> None:
    """Store ``format(value, spec)`` as an unseen output, for prose to cite by ``name``."""
    text = _quoted[name] = "not available" if value != value else format(value, spec)
    metadata = {"quote": {"name": name, "value": text}}
    _display(f"{name} = {text}", '<div class="check quote"></div>', metadata)


def text_settings(**settings: tuple[Any, Any]) -> None:
    """Say which settings, each given as (this run's, the book's), have been changed."""
    changed = [
        f"{name} = {repr(yours)[:80]} (the book has {books!r})"
        for name, (yours, books) in settings.items()
        if repr(yours) != repr(books)
    ]
    if changed:
        _notice(
            "You have changed the settings:",
            f"{'; '.join(changed)}. The text and the captions still describe the "
            "book's. Where a number in them moves, a note under it gives yours. To get "
            "the published outputs back, use git restore or download this file again.",
        )


def text_says(numbers: Mapping[str, tuple[str, str]]) -> None:
    """Note each quoted number that differs from (its value in the text, its context)."""
    for name, (value, context) in numbers.items():
        if (yours := _quoted.get(name, "not computed")) != value:
            _notice(
                f"The text says {value}. In this run it is {yours}.",
                f"(“… {context} …”)",
            )


def _display(text: str, html: str, metadata: dict[str, Any]) -> None:
    display({"text/plain": text, "text/html": html}, raw=True, metadata=metadata)


def _notice(heading: str, text: str, details: str = "", **metadata: Any) -> None:
    # The style is inline, since JupyterLab has no style sheet of ours.
    html = (
        '<div class="notice tex2jax_ignore mathjax_ignore" role="note" '
        'style="border-left: 4px solid #d55e00; padding: 0.2em 0.8em"><strong>'
        f"{escape(heading)}</strong> {escape(text)}<pre>{escape(details)}</pre></div>"
    )
    _display(f"{heading} {text}\n{details}".strip(), html, metadata)


def finding(claim: str, holds: Any, /, **numbers: Any) -> None:
    """Say whether ``claim`` holds. If it does not, show ``numbers`` too, and go on.

    ``holds`` is a bool, or a list, array or table of them, all of which must be true.
    Nothing at all, or a missing value, does not hold. It may come from :func:`positive`,
    or be a function of no arguments, as may each of ``numbers``; an error in one is
    shown and not raised.
    """
    lines = []
    try:
        verdicts = holds() if callable(holds) else holds
    except Exception as error:
        verdicts = False
        lines.append(f"It could not be checked: {error!r}")
    found = _verdicts(verdicts)
    if found == {True}:
        html = (
            '<div class="check tex2jax_ignore mathjax_ignore" style="font-size: '
            f'0.9em; opacity: 0.75">✓ Holds: {escape(claim)}</div>'
        )
        _display(f"✓ Holds: {claim}", html, {"finding": {"claim": claim}})
        return
    lines += [_describe(name, value) for name, value in numbers.items()]
    heading = "This finding does not hold here:"
    if False not in found:
        heading = "Too few replicates to say:" if _UNSURE in found else _UNCHECKED
    _notice(heading, claim, "\n".join(lines), failed_finding={"claim": claim})


def positive(margin: Any, error: Any, by: float = 3) -> Any:
    """Verdicts for :func:`finding` on whether a noisy ``margin`` is above zero.

    It is if it exceeds ``by`` standard errors, and is not if it is three errors below
    zero. In between, there are too few replicates to say.
    """
    verdicts = np.empty(np.shape(margin), dtype=object)
    verdicts[...] = _UNSURE
    verdicts[np.asarray(margin > by * error)] = True
    verdicts[np.asarray(margin < -3 * error)] = False
    return pd.Series(verdicts, margin.index) if type(margin) is pd.Series else verdicts


def _verdicts(verdicts: Any) -> set[Any]:
    """Which occur, of True, False, too few replicates, and None for an empty part."""
    if isinstance(verdicts, Mapping):
        verdicts = list(verdicts.values())
    if isinstance(verdicts, list | tuple | Iterator):
        return {each for part in verdicts for each in _verdicts(part)} or {None}
    entries = np.ma.filled(verdicts, False).astype(object).ravel()
    entries = np.where(pd.isna(entries), False, entries)
    for entry in entries:
        if not isinstance(entry, bool | np.bool_) and entry != _UNSURE:
            raise TypeError(f"A finding needs a comparison, but was given {entry!r}.")
    return set(entries) or {None}


def _describe(name: str, value: Any) -> str:
    try:
        value = value() if callable(value) else value
    except Exception as error:
        return f"{name} could not be computed: {error!r}"
    if isinstance(value, pd.DataFrame | pd.Series):
        if value.empty:
            return f"{name}: none"
        return f"{name}:\n{value.to_string(float_format='{:.4g}'.format, max_rows=40)}"
    if isinstance(value, float | np.floating):
        return f"{name} = {value:.4g}"
    with np.printoptions(precision=4, legacy="1.25"):
        return f"{name} = {value}"


class _RefusedSetting(ValueError):
    """A reader's slip, for which a notebook shows a sentence and no traceback."""

    def _render_traceback_(self) -> list[str]:
        return [
            str(self),
            "Change it in the cell of settings, and run again from there.",
        ]


def allow(
    name: str,
    value: Any,
    low: float = -np.inf,
    high: float = np.inf,
    *,
    choices: Collection[Any] | None = None,
) -> None:
    """Refuse a setting that is not from ``low`` to ``high``, or not among ``choices``.

    A list, or the values of a dict, are checked entry by entry and may not be empty.
    If both bounds are ints, the setting must be one too. The refusal is a
    ``ValueError``, so it stops the chapter.
    """
    whole = isinstance(low, Integral) and isinstance(high, Integral)
    if choices is not None:
        wanted = "one of " + ", ".join(map(repr, choices))
    else:
        wanted = f"a {'whole ' * whole}number from {low:,.12g} to {high:,.12g}"

    def allowed(entry: Any) -> bool:
        if choices is not None:
            array = isinstance(entry, np.ndarray | pd.Series | pd.Index)
            return not array and entry in list(choices)
        number = isinstance(entry, Integral if whole else Real)
        return number and not isinstance(entry, bool) and low <= entry <= high

    def check(entry: Any) -> None:
        if allowed(entry):
            return
        parts = entry.values() if isinstance(entry, Mapping) else entry
        parts = list(parts) if np.iterable(parts) and not isinstance(parts, str) else []
        if not parts:
            subject = name if entry is value else f"each entry of {name}"
            raise _RefusedSetting(
                f"This chapter needs {subject} to be {wanted}, but got {entry!r}."
            )
        for part in parts:
            check(part)

    check(value)
