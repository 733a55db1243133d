"""The error and the warning that this package raises on purpose."""


class DataError(ValueError):
    """The data or the settings cannot be used; the message names the cause."""


class FitWarning(UserWarning):
    """A fit finished, but there is a reason to doubt it."""
