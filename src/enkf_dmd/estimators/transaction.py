"""Make an update whole or nothing.

A copy of the fit would cost as much as its history is long. So the objects of a fit keep two rules
in an update: an array is replaced and never written to, and a list is replaced or added to. It is
then enough to note what each attribute refers to, and how long each list is.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from enkf_dmd.errors import DataError
from enkf_dmd.fitted import Fitted

_OVERFLOWS = (
    "the new data lie so far from the model, in size or in time, that its numbers overflow; it "
    "stays as it was. Check their units, or fit them by themselves"
)


class _Checkpoint:
    """Of a dataclass, and of those among its attributes that can change."""

    def __init__(self, root: Any) -> None:
        self._objects: list[tuple[Any, dict[str, Any]]] = []
        self._lists: list[tuple[list[Any], int]] = []
        self._note(root)

    def _note(self, part: Any) -> None:
        if isinstance(part, list):
            self._lists.append((part, len(part)))
        elif isinstance(part, tuple):
            for each in part:
                self._note(each)
        elif (kind := getattr(part, "__dataclass_params__", None)) and not kind.frozen:
            self._objects.append((part, attributes := dict(vars(part))))
            self._note(tuple(attributes.values()))

    def restore(self) -> None:
        for part, attributes in self._objects:
            part.__dict__ = attributes
        for entries, count in self._lists:
            del entries[count:]


@contextmanager
def whole_or_nothing(fitted: Fitted[Any]) -> Iterator[None]:
    """Undo the block if anything stops it, or if it leaves a model that is not finite."""
    checkpoint = _Checkpoint(fitted)
    try:
        with np.errstate(all="ignore"):
            yield
        if not all(np.isfinite(each).all() for each in fitted.model.estimates()):
            raise DataError(_OVERFLOWS)
    except BaseException as error:
        checkpoint.restore()
        if isinstance(error, np.linalg.LinAlgError | ArithmeticError):
            raise DataError(_OVERFLOWS) from error
        raise
