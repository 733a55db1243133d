"""What the names of a snapshot's variables say: a unit, a coordinate, or which values are valid."""

import re
from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from enkf_dmd.core.arrays import Array

_WITH_UNIT = re.compile(r"(.*?)\s*(?:[\[(](.*)[\])]|\s(\w?m|pixels?|px))?")
_PLACE = re.compile(
    r"(?:points|cellcenters)[:_ ]([012xyz])"
    r"|(?:coordinate|position)?[-_ ]?([xyz])(?:[-_ ]?coordinate)?"
)
_INVALID: dict[str, Callable[[Array], Array]] = {
    "chc": lambda marks: marks <= 0,  # TSI Insight
    "isvalid": lambda marks: marks == 0,  # DaVis
    "vtkvalidpointmask": lambda marks: marks == 0,
    "vtkghosttype": lambda marks: marks != 0,
}
_OF_OPENPIV = dict.fromkeys(("flags", "mask"), _INVALID["vtkghosttype"])


def name_and_unit(label: str) -> tuple[str, str]:
    """Of a label such as ``u [m/s]``; the unit may be empty."""
    parts = _WITH_UNIT.fullmatch(label)
    return (parts[1], parts[2] or parts[3] or "") if parts and parts[1] else (label, "")


def axis_of(label: str) -> str | None:
    """ "x", "y" or "z", if it is the label of that coordinate."""
    match = _PLACE.fullmatch(name_and_unit(label)[0].lower())
    return match and (match[1] or match[2]).translate(str.maketrans("012", "xyz"))


def without_invalid(fields: Mapping[str, xr.Variable]) -> dict[str, xr.Variable]:
    """With NaN wherever one of the variables marks the others as invalid."""
    names = [name.lower() for name in fields]
    tests = _INVALID | (_OF_OPENPIV if names[:2] == ["u", "v"] else {})
    valid = dict(fields)
    for mark in (name for name in fields if name.lower() in tests):
        invalid = fields[mark].copy(data=tests[mark.lower()](fields[mark].values))
        for name, field in valid.items() if np.any(invalid) else ():
            if name.lower() not in tests and field.dims[0] == fields[mark].dims[0]:
                valid[name] = field.where(~invalid)
    return valid
