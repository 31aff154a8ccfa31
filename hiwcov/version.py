"""The version of the package, which pyproject.toml reads too."""

__version__ = "0.6.0"
