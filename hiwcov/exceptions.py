"""The errors and warnings that a user may catch."""

import sys
import warnings
from pathlib import Path


class ImproperPosteriorError(ValueError):
    """The posterior, or the estimate asked of it, does not exist for these data."""


class ConvergenceWarning(UserWarning):
    """The chains are too short or mix too badly for their averages to be trusted."""


class ModelWarning(UserWarning):
    """The data contradict an assumption of the model."""


class OvershrinkageWarning(ModelWarning):
    """The prior's target drags a variance or an eigenvalue away from the data."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    package = Path(__file__).parent
    frame = sys._getframe()
    level = 1
    while frame.f_back and Path(frame.f_code.co_filename).is_relative_to(package):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)
