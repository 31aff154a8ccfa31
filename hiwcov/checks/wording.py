"""How a warning shows a number."""


def rounded(value: float) -> str:
    """Two significant digits, with no exponent below ten million."""
    value = float(f"{value:.2g}")
    return f"{value:,.0f}" if 100 <= value < 1e7 else f"{value:g}"
