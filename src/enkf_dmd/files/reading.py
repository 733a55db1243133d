"""Read files from Python as the command would."""

import os
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from enkf_dmd.errors import DataError
from enkf_dmd.files import readers
from enkf_dmd.files.safe import PathLike

_FOR_THE_FIT = ("inputs", "errors", "weights")


def read(path: PathLike | Sequence[PathLike], **flags: Any) -> Any:
    """The labelled data that ``enkf-dmd fit`` would fit. Large arrays stay on disk.

    Parameters
    ----------
    path : str or path, or a list of them
        Files, patterns or a folder, which are joined in time.
    **flags
        The command's reading flags, such as ``variable="u"`` or ``time_format="%d.%m.%Y"``.
        Inputs, errors and weights are arguments of ``fit`` instead.

    Returns
    -------
    DataFrame, DataArray or Dataset
        Its attribute ``source`` says how it was read. A field on a mesh has the coordinates
        ``x``, ``y``, ``z`` and ``volume``, and takes the mesh along into a fit.
    """
    known = [each.name for each in fields(readers.ReadOptions) if each.name not in _FOR_THE_FIT]
    for name in (name for name in flags if name not in known):
        advice = "give it to fit" if name in _FOR_THE_FIT else f"it takes {', '.join(known)}"
        raise DataError(f"read takes no {name!r}; {advice}")
    paths = [path] if isinstance(path, str | os.PathLike) else path
    reading = readers.read(list(map(Path, paths)), readers.ReadOptions.of(flags))
    data = reading.records[0].data
    data.attrs["source"] = "\n".join(reading.description + reading.notes)
    return data
