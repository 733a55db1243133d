"""The levels of an experiment: each noise level, crossed with the values of all that it varies.

In a completed config, ``noise`` and the ``values`` of each entry of ``vary`` are lists with one
item for each level.
"""

import json
from collections.abc import Mapping, Sequence
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from enkf_dmd.experiments.runs import Block
from enkf_dmd.files.netcdf import described

NOISE = "noise"
# A varied name that is one of these, or that is used twice, gets its kind appended.
_TAKEN = (NOISE, "method", "level", "seed", "time", "mode", "case", "runs")


def as_entries(vary: Block | Sequence[Block] | None) -> list[Block]:
    """The key ``vary`` as a list."""
    return [vary] if isinstance(vary, Mapping) else list(vary or [])


def kind_of(entry: Block) -> str:
    """Whether an entry of ``vary`` names an argument of the "system", or a "setting"."""
    return "system" if "system" in entry else "setting"


def crossed(noise: Sequence[float], vary: Sequence[Block]) -> dict[str, list[Any]]:
    """``noise`` and ``vary`` with an item for each combination; the last entry changes fastest."""
    noises, *columns = zip(*product(noise, *(entry["values"] for entry in vary)), strict=True)
    entries = [{**entry, "values": list(each)} for entry, each in zip(vary, columns, strict=True)]
    return {NOISE: list(noises), "vary": entries}


def varied(vary: Sequence[Block], kind: str, level: int) -> dict[str, Any]:
    """The arguments of that kind which a level overrides."""
    return {entry[kind]: entry["values"][level] for entry in vary if kind in entry}


def method_settings(method: Block, level: int) -> dict[str, Any]:
    """Those of a method at one level of its experiment."""
    own = method["settings_by_level"][level] if method["settings_by_level"] else {}
    return {**method["settings"], **varied(method["vary"], "setting", level), **own}


def coordinate_name(entry: Block, vary: Sequence[Block]) -> str:
    """The name under which an entry of ``vary`` stands in files and tables."""
    name, names = entry[kind_of(entry)], [each[kind_of(each)] for each in vary]
    return f"{name}_{kind_of(entry)}" if name in _TAKEN or names.count(name) > 1 else name


def _plain(values: Sequence[Any]) -> list[Any]:
    """Numbers if they all are, and otherwise text."""
    if all(isinstance(value, Real) and not isinstance(value, bool) for value in values):
        return list(values)
    return [value if isinstance(value, str) else json.dumps(value) for value in values]


def coordinates(experiment: Block) -> dict[str, list[Any]]:
    """The noise and each varied argument, with its value at each level."""
    vary = experiment["vary"]
    found = {coordinate_name(entry, vary): _plain(entry["values"]) for entry in vary}
    return {NOISE: list(experiment[NOISE]), **found}


def changing(experiment: Block) -> dict[str, list[Any]]:
    """The `coordinates` that tell the levels apart: a single noise level does not."""
    found = coordinates(experiment)
    if experiment["vary"] and len(set(found[NOISE])) == 1:
        del found[NOISE]
    return found


def level_variables(experiment: Block) -> dict[str, xr.Variable]:
    """The `coordinates` along the dimension ``level`` of a file."""
    variables = {}
    for name, values in coordinates(experiment).items():
        kind = object if isinstance(values[0], str) else float if name == NOISE else None
        variables[name] = described("level", np.array(values, kind), in_words(name))
    return variables


def in_words(name: str) -> str:
    """A coordinate's name for a reader."""
    return "noise level" if name == NOISE else name.replace("_", " ")


def as_text(value: Any) -> str:
    """A coordinate's value for a reader."""
    return value if isinstance(value, str) else f"{value:g}"


def describe(values: Mapping[str, Any]) -> str:
    """Such as "noise level 0.1, ensemble size 30"."""
    return ", ".join(f"{in_words(name)} {as_text(value)}" for name, value in values.items())


def at_level(columns: Mapping[str, Sequence[Any]], level: int) -> dict[str, Any]:
    """Each coordinate's value at one level."""
    return {name: values[level] for name, values in columns.items()}
