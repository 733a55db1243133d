"""Tables with a row for each point of a field, as ParaView and PIV programs write them."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from enkf_dmd.core.arrays import Array
from enkf_dmd.errors import DataError, naming
from enkf_dmd.files.paths import start_of
from enkf_dmd.files.readers.account import Account
from enkf_dmd.files.readers.formats import reader_of
from enkf_dmd.files.readers.options import ReadOptions
from enkf_dmd.files.readers.series.columns import axis_of, name_and_unit, without_invalid
from enkf_dmd.files.readers.series.snapshot import Entry, Series, Snapshot, fingerprint
from enkf_dmd.files.readers.tables.delimited import read_delimited
from enkf_dmd.files.readers.tables.sheet import Column, Sheet

_HEAD = 2**12  # bytes that hold the names of the columns


def _name_and_unit(column: Column) -> tuple[str, str]:
    name, unit = name_and_unit(column.name)
    return name, unit or column.unit


def _place_columns(sheet: Sheet) -> dict[str, Column]:
    """Those of x, y and z. A table with no names is taken to begin with x and y."""
    numeric = sheet.of_kind("number")
    if not any(column.named for column in numeric):
        return dict(zip("xy", numeric, strict=False)) if len(numeric) > 2 else {}
    found: dict[str, Column] = {}
    for column in numeric:
        if axis := axis_of(column.name):
            found.setdefault(axis, column)
    return dict(sorted(found.items()))


def _places(sheet: Sheet) -> Array:
    columns = _place_columns(sheet).values()
    return np.array([sheet.values(column) for column in columns]).reshape(-1, len(sheet)).T


def _sheet(path: Path, options: ReadOptions, decided: dict) -> Sheet:
    return read_delimited(path, Account(options, decided))


def _load(path: Path, options: ReadOptions, decided: dict) -> Snapshot:
    sheet, fields, time = _sheet(path, options, decided), {}, None
    places = _place_columns(sheet).values()
    for column in sheet.of_kind("number"):
        values, (name, unit) = sheet.values(column), _name_and_unit(column)
        if name.lower() in ("time", "t") and np.all(values == values[0]):
            time = float(values[0])
        elif column not in places and name.lower() != "timestep":
            name = name if column.named and name not in fields else column.name
            fields[name] = xr.Variable("point", values, {"units": unit} if unit else {})
    for row in np.flatnonzero(np.isnan(points := _places(sheet)).any(axis=1)):
        raise DataError(f"{sheet.where(int(row))} lacks a coordinate of its point")
    return Snapshot(without_invalid(fields), fingerprint(points), time)


def _is_lattice(places: Array) -> bool:
    counts = [len(np.unique(column)) for column in places.T]
    whole = np.prod(counts) == len(places) == len(np.unique(places, axis=0))
    return bool(whole and np.sum(np.array(counts) > 2) > 1)


def _is_field(sheet: Sheet, others: list[Path], account: Account) -> bool:
    """Names do not settle it, as x, y and z may be the axes of an accelerometer."""
    columns, places = _place_columns(sheet), _places(sheet)
    if not columns or len(columns) == len(sheet.of_kind("number")) or sheet.of_kind("date"):
        return False
    if any(column.name.lower().startswith("points") for column in columns.values()):
        return True
    if not others or len(np.unique(places, axis=0)) < len(places) / 2:
        return False
    lattice = _is_lattice(places)
    if not all(column.named for column in columns.values()):
        return lattice
    return lattice or np.array_equal(places, _places(_sheet(others[0], account.options, {})), True)


def _may_be_field(path: Path, several: bool) -> bool:
    """By its first bytes, which saves reading a long table twice."""
    head = start_of(path, _HEAD).replace(b"\0", b"").lower()
    is_bare = not re.search(rb"(?m)^[^#%\n]*[a-df-mo-z]", head)  # no word outside comments
    has_x = re.search(rb"(?<![a-z])x|coordinatex", head)
    return bool(re.search(rb"points[:_ ][0x]", head) or (several and (has_x or is_bare)))


def point_series(files: dict[str, Path], account: Account) -> Series | None:
    """If the files are such tables."""
    (name, path), others, options = (
        next(iter(files.items())),
        list(files.values())[1:],
        account.options,
    )
    told = options.layout == "snapshots" or "geometry" in account.earlier
    free = not (account.earlier or options.layout or options.time not in (None, "none"))
    with naming(name):
        if reader_of(path) is not read_delimited:
            return None
        if not (told or (free and _may_be_field(path, bool(others)))):
            return None
        try:
            sheet = read_delimited(path, account)
            if not (told or _is_field(sheet, others, account)):
                return None
        except DataError:
            if told:
                raise
            return None  # the reader of tables says why, with what the other files show
        coords = {
            axis: xr.Variable(
                "point", sheet.values(column), {"units": _name_and_unit(column)[1] or "1"}
            )
            for axis, column in _place_columns(sheet).items()
        }
    account.form = f"{account.form}, with a row for each point"
    load = partial(_load, options=options, decided=dict(account.decisions))
    entries = [Entry(key, partial(load, each.absolute())) for key, each in files.items()]
    return Series(entries, {"point": coords})
