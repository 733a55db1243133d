"""The order and the times of a series of snapshots."""

import os
import re

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.errors import DataError, naming
from enkf_dmd.files.readers.account import Account
from enkf_dmd.files.readers.series.snapshot import Entry
from enkf_dmd.files.readers.times.spacing import counted, regular_steps, with_given_step

_NUMBER = re.compile(r"\d+(\.\d+)?(e[-+]?\d+)?")
_MOST_ABSENT = 0.2  # of the numbers: with more they are no counter, but perhaps dates


def numbers_in(names: list[str]) -> Array | None:
    """The (m,) numbers by which the names differ, if they differ in nothing else."""
    before = re.sub(r"\d+(\.\d*)?$", "", os.path.commonprefix(names))
    after = os.path.commonprefix([name[len(before) :][::-1] for name in names])[::-1]
    after = re.sub(r"^\d*(\.\d+)?(e[-+]?\d+)?", "", after)
    middles = [name[len(before) : len(name) - len(after)] for name in names]
    if len(names) < 2 or not all(map(_NUMBER.fullmatch, middles)):
        return None
    decimals, (wholes, _, parts) = np.array(middles, float), np.char.partition(middles, ".").T
    if len({*wholes}) > 1 or not all(map(str.isdecimal, parts)):
        return decimals
    # In slice0.1, slice0.2, ..., slice0.10 the point only sets a counter apart.
    counts = parts.astype(float)
    evenness = [regular_steps(np.sort(each)).mean() for each in (decimals, counts)]
    return counts if evenness[1] > evenness[0] else decimals


def _stated(entries: list[Entry]) -> Array | None:
    if all(entry.time is not None for entry in entries):
        return np.array([entry.time for entry in entries])
    times = []
    for entry in entries:
        with naming(entry.name):
            times.append(entry.load().time)
        if times[0] is None:
            return None
        if times[-1] is None:
            raise DataError(f"{entry.name} has no time, as {entries[0].name} has; give --time none")
    return np.array(times) if len(set(times)) > 1 or len(times) == 1 else None


def _counts(numbers: Array, account: Account) -> Array:
    """From 0, with gaps where files are absent."""
    steps = np.diff(numbers)
    places = (numbers - numbers[0]) / (steps.min() or np.inf)
    absent = int(places[-1]) + 1 - len(numbers)
    if steps.min() and not np.any(places % 1) and absent <= _MOST_ABSENT * places[-1]:
        lost = f"the files' numbers skip {absent} snapshots, which count as gaps"
        account.notes += [lost] * (absent > 0)
        return places.astype(int)
    account.notes.append("the files' numbers are not evenly spaced; the snapshots are taken to be")
    return np.arange(len(numbers))


def in_time(entries: list[Entry], account: Account) -> tuple[list[Entry], Array, bool]:
    """The entries in order, their (m,) times, and whether those are only counted."""
    ignored = account.flag("time") == "none"
    if account.options.time not in (None, "none"):
        raise DataError("snapshots have their own times, so --time takes only 'none'; or give --dt")
    stated, source = None if ignored else _stated(entries), "the files"
    numbers = numbers_in([entry.name for entry in entries])
    if stated is None and not ignored and numbers is not None and np.any(numbers % 1):
        stated, source = numbers, "the files' names"
    key = stated if stated is not None else numbers
    order = np.arange(len(entries)) if key is None else np.argsort(key, kind="stable")
    entries = [entries[place] for place in order]
    if stated is None:
        places = order if numbers is None or ignored else _counts(numbers[order], account)
        places = np.sort(places)
        return entries, counted(places[-1] + 1, account)[places], True
    times, account.time_source = stated[order], source
    for place in np.flatnonzero(np.diff(times) == 0):
        raise DataError(
            f"{entries[place].name} and {entries[place + 1].name} both hold time "
            f"{times[place]:g}; leave one out, or give --time none"
        )
    return entries, with_given_step(times, "", account), False
