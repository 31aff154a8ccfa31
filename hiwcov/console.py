"""Text that ``print`` can write, on systems whose encoding has no Greek too."""

import locale
import sys

_SPELLED = str.maketrans(
    {"β": "beta", "δ": "delta", "κ": "kappa", "ν": "nu", "φ": "phi", "Φ": "Phi"}
    | {"Σ": "Sigma", "≥": ">=", "≤": "<=", "⁻": "^-", "¹": "1", "–": "-", "×": "x"}
)


def printable(text: str) -> str:
    """Spell out the symbols, and escape the rest, if the console or a file lacks them."""
    encodings = (
        getattr(sys.stdout, "encoding", None),
        locale.getpreferredencoding(False),
    )
    for encoding in filter(None, encodings):
        try:
            text.encode(encoding)
        except UnicodeEncodeError:
            spelled = text.translate(_SPELLED)
            text = spelled.encode(encoding, "backslashreplace").decode(encoding)
    return text
