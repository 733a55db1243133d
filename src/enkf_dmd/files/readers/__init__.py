"""Read users' files as labelled data, and say how that was done."""

import json
from collections import ChainMap
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from enkf_dmd.data.snapshots import COUNTED
from enkf_dmd.errors import DataError, naming
from enkf_dmd.files.paths import expand, in_natural_order
from enkf_dmd.files.readers.account import Account, Content
from enkf_dmd.files.readers.archives import ZARR_MARKS, unpack
from enkf_dmd.files.readers.description import describe
from enkf_dmd.files.readers.formats import read_file
from enkf_dmd.files.readers.joining import join, time_index
from enkf_dmd.files.readers.limits import stored_size
from enkf_dmd.files.readers.options import ReadOptions
from enkf_dmd.files.readers.series import read_series
from enkf_dmd.files.readers.series.collections import is_foam_case
from enkf_dmd.files.readers.weights import with_weights

__all__ = ["ReadOptions", "Reading", "read"]

# Scripts pass these to files of all kinds, so having no effect is worth only a note.
_HARMLESS = ("date_order", "decimal", "delimiter", "encoding", "blank_rows", "dt")


@dataclass(frozen=True)
class Reading:
    """What files held.

    Attributes
    ----------
    records : list of Content
        One, unless the files are separate records.
    description, notes : list of str
    options, decisions : ReadOptions, dict
        For later files of the same record to follow.
    """

    records: list[Content]
    description: list[str]
    notes: list[str]
    options: ReadOptions
    decisions: dict[str, Any]

    def attributes(self) -> dict[str, str]:
        """For the saved fit."""
        return {
            "read_options": json.dumps(asdict(self.options)),
            "read_decisions": json.dumps(self.decisions),
            "source": "\n".join(self.description),
        }


def _members(path: Path, notes: list[str]) -> list[Path]:
    """Of an archive, or of a folder whose files are all of one kind."""
    if path.is_file() or is_foam_case(path) or any((path / x).exists() for x in ZARR_MARKS):
        return unpack(path, notes)
    files = [each for each in path.iterdir() if each.is_file() and not each.name.startswith(".")]
    for listing in (".pvd", ".series"):
        files = [each for each in files if each.suffix == listing] or files
    return files if len({each.suffix for each in files}) == 1 else [path]


def _unpacked(paths: list[Path], notes: list[str]) -> dict[str, Path]:
    files = {}
    for path in paths:
        with naming(path):
            members = in_natural_order(_members(path, notes))
        for place, member in enumerate(members, 1):
            name = f"{path}/{member.name}" if members[1:] else str(path)
            files[name if name not in files else f"{name} ({place})"] = member
    return files


def _idle_flags(given: ReadOptions, used: set[str]) -> Iterator[str]:
    for name in (k for k, value in asdict(given).items() if value is not None and k not in used):
        message = f"--{name.replace('_', '-')} has no effect on this file"
        if name not in _HARMLESS:
            raise DataError(f"{message}; drop it")
        yield message


def _for_the_fit(content: Content) -> Content:
    """Counted times go on from a fit's, so the inputs and the errors must not carry them."""
    if not content.data.attrs[COUNTED]:
        return content
    untimed = {
        name: x.reset_index(drop=True)
        if isinstance(x, pd.DataFrame)
        else x.drop_vars(time_index(x).name)
        for name, x in content.beside.items()
    }
    return content._replace(**untimed)


def _each(
    files: dict[str, Path], first: Account, separate: bool, notes: list[str]
) -> tuple[dict[str, Content], list[Account], str]:
    """The contents by name, how each was read, and the name of the one that led."""
    if not separate and (series := read_series(files, first)):
        notes += first.notes
        name = next(iter(files)) + f" and {len(files) - 1} more snapshots" * (len(files) > 1)
        return {name: series}, [first], name
    contents, accounts, settled = {}, [], first.earlier
    # The largest file holds the most evidence, so it decides for the others.
    by_size = sorted(files, key=lambda name: -stored_size(files[name]))
    for name in by_size:
        accounts.append(account := Account(first.options, settled))
        with naming(name):
            whole = read_series({name: files[name]}, account) if separate else None
            contents[name] = whole or read_file(files[name], account)
        settled = account.decisions | settled
        notes += [f"{name}: " * (len(files) > 1) + note for note in account.notes]
    return {name: contents[name] for name in files}, accounts, by_size[0]


def read(
    paths: Sequence[Path],
    options: ReadOptions,
    *,
    separate: bool = False,
    earlier: dict[str, Any] | None = None,
    typed: ReadOptions | None = None,
) -> Reading:
    """Open files of any format. Large arrays stay on disk.

    Parameters
    ----------
    paths : list of paths or patterns
    options : ReadOptions
    separate : bool
        Whether each file is a record of its own. Otherwise they are joined in time.
    earlier : dict, optional
        The decisions made for earlier files of the same record.
    typed : ReadOptions, optional
        Those of the ``options`` that must have an effect; by default all.
    """
    notes: list[str] = []
    files = _unpacked(expand(paths), notes)
    contents, accounts, lead = _each(files, Account(options, dict(earlier or {})), separate, notes)
    settled = dict(ChainMap(earlier or {}, *(account.decisions for account in accounts)))
    notes += _idle_flags(typed or options, {"weights"}.union(*(each.used for each in accounts)))
    if len(contents) == 1:
        records, title = [contents[lead]], lead
    elif separate:
        records, title = list(contents.values()), f"{len(files)} records, the largest {lead}"
    else:
        records, title = [join(contents, notes)], f"{len(files)} files, joined in time"
    description = describe(title, contents[lead] if separate else records[0], accounts[0])
    if options.errors:  # they are laid out as the data are, so the same reading finds them
        own = replace(options, variable=options.errors, inputs=None, errors=None)
        errors = read(paths, own, separate=separate, earlier=settled, typed=ReadOptions()).records
        records = [x._replace(errors=y.data) for x, y in zip(records, errors, strict=True)]
        description[1] += f"; errors: {options.errors}"
    if earlier is None:  # a fit keeps the weights that it began with
        records, said = with_weights(records, options.weights)
        description[1] += said
    return Reading(list(map(_for_the_fit, records)), description, notes, options, settled)
