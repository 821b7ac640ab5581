"""Warnings that an answer leans on something that the data do not show."""

import warnings


class DataWarning(UserWarning):
    """The data contradict an assumption of the model, or are silent on something that matters."""


def caveat(message: str) -> None:
    """Emit a `DataWarning` from the line that called the caller."""
    warnings.warn(message, DataWarning, stacklevel=3)
