"""The error and the warnings."""

import inspect
import os
import warnings
from types import FrameType


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class JaxspatWarning(UserWarning):
    """Base class of every warning that jaxspat gives."""


class ConvergenceWarning(JaxspatWarning):
    """An optimiser or a sampler did not finish its job."""


class DataWarning(JaxspatWarning):
    """The data look suspect, or were changed by a stated rule."""


class InferenceWarning(JaxspatWarning):
    """An assumption behind a standard error, a test or a forecast is in doubt."""


def warn(message: str, category: type[JaxspatWarning] = DataWarning) -> str:
    """Warn at the first caller outside the package, and return the message for a summary."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame and (
        frame.f_code.co_filename.startswith(package)
        or frame.f_globals.get("__name__") in ("functools", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
    return message
