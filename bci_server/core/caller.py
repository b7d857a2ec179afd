"""Warnings for the program that calls the package."""

import inspect
import warnings


def warn_caller(message: str) -> None:
    """The warning names the nearest line outside the package, however deep the call went."""
    frame, level = inspect.currentframe(), 1
    while frame and str(frame.f_globals.get("__name__")).partition(".")[0] == "bci_server":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
