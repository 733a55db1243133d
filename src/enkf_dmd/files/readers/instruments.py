"""The formats of measuring instruments, each through its own library, as tables."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from enkf_dmd import optional
from enkf_dmd.core.arrays import Array
from enkf_dmd.data.units import seconds_in
from enkf_dmd.errors import DataError
from enkf_dmd.files.paths import start_of
from enkf_dmd.files.readers.account import Account
from enkf_dmd.files.readers.options import listing, split_names
from enkf_dmd.files.readers.tables.sheet import Sheet, named_columns
from enkf_dmd.files.readers.tables.text import Text
from enkf_dmd.files.readers.times.names import names_frequency
from enkf_dmd.memory import require_memory

_TIME_RESPONSE = (0, 1)  # UFF's kinds of function: unknown, and a response in time
_NOT_TIME = {18: "Hz", 19: "rpm", 20: "orders"}  # UFF's kinds of axis
_SKEW = 0.02  # of a step, by which channels may differ: 4 degrees of the fastest wave
_TRIGGER = re.compile(r"(?i)status|trigger|(event )?marker|sti ?\d+")
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")


class Channel(NamedTuple):
    """Its (m,) values, and any (m,) times after its ``start``, in the unit of its ``axis``."""

    name: str
    unit: str
    values: Array
    times: Array | None
    axis: str = "s"
    start: Any = None
    is_trigger: bool = False

    @property
    def label(self) -> str:
        """Its name, with its unit."""
        return self.name + f" [{self.unit}]" * (self.unit not in ("", "NONE"))

    def is_in_step_with(self, other: "Channel") -> bool:
        """Whether both have values at the same times."""
        if self.times is None or other.times is None:
            return self.times is other.times and len(self.values) == len(other.values)
        if len(self.times) != len(other.times):
            return False
        slack = _SKEW * np.ptp(self.times) / len(self.times)
        return np.allclose(self.times, other.times, rtol=0, atol=slack)


def _tdms(path: Path, _: Account) -> Iterable[Channel]:
    file = optional.require("nptdms", "reading TDMS", "instruments").TdmsFile.read(path)
    if file.file_status.incomplete_final_segment:
        raise EOFError("its last segment is incomplete")
    groups = [group for group in file.groups() if any(map(len, group.channels()))]
    for group in groups:
        for channel in group.channels():
            about, times = channel.properties, None
            if "wf_increment" in about:
                times = about.get("wf_start_offset", 0) + about["wf_increment"] * np.arange(
                    len(channel)
                )
            name = f"{group.name}/" * (len(groups) > 1) + channel.name
            axis = about.get("wf_xunit_string") or (
                "Hz" if names_frequency(str(about.get("wf_xname"))) else "s"
            )
            unit, start = str(about.get("unit_string", "")), about.get("wf_start_time")
            yield Channel(name, unit, channel[:], times, str(axis), start)


def _uff(path: Path, account: Account) -> Iterable[Channel]:
    file = optional.require("pyuff", "reading UFF", "instruments").UFF(str(path))
    if not path.read_bytes().rstrip().endswith(b"    -1"):
        raise EOFError("its last data set has no end")
    sets = [file.read_sets(int(place)) for place in np.flatnonzero(file.get_set_types() == 58)]
    titles = Counter(found["id1"] for found in sets)
    for found in (found for found in sets if found["func_type"] in _TIME_RESPONSE):
        if len(found["data"]) < (count := found["num_pts"]):
            raise EOFError("a channel has fewer values than it states")
        name, node, way = found["id1"].removeprefix("NONE"), found["rsp_node"], found["rsp_dir"]
        is_needed = node and (not name or titles[found["id1"]] > 1)
        # A fit may have begun with names that lack the nodes.
        if way or (is_needed and str(node) in str(account.earlier.get("sensors", node))):
            name += f" {node}" + f"{'+-'[way < 0]}{_DIRECTIONS[abs(way)]}" * bool(way)
        axis = found["abscissa_axis_units_lab"]
        axis = axis if seconds_in(axis) else _NOT_TIME.get(found["abscissa_spec_data_type"], "s")
        values, times = found["data"][:count], found["x"][:count]  # the last line may be padded
        yield Channel(name.strip(), found["ordinate_axis_units_lab"], values, times, axis)


def _edf(path: Path, _: Account) -> Iterable[Channel]:
    library = optional.require("edfio", "reading EDF", "instruments")
    head = start_of(path, 256)
    file = (library.read_bdf if head[0] == 255 else library.read_edf)(path)
    if file.num_data_records < int(head[236:244]):  # the library only warns, and reads on
        raise EOFError("it has fewer records than it states")
    if not file.is_continuous:
        raise DataError("this EDF+ file has pauses; split it into its continuous parts")
    start = None
    with suppress(ValueError):  # the date may be withheld
        start = file.startdatetime
    for signal in file.signals:
        times = np.arange(len(signal.data)) / signal.sampling_frequency
        own = signal.label, signal.physical_dimension, signal.data, times
        yield Channel(*own, start=start, is_trigger=bool(_TRIGGER.fullmatch(signal.label)))


def comtrade_configuration(path: Path) -> Path | None:
    """The file that describes a COMTRADE record, if ``path`` is that or its data."""
    for each in (
        path,
        *(path.with_suffix(x) for x in (".cfg", ".CFG") if path.suffix.lower() == ".dat"),
    ):
        named = each.suffix.lower() in (".cfg", ".cff") and each.is_file()
        if named and re.search(rb"(?im)^ *\d+, *\d+A, *\d+D", start_of(each, 512)):
            return each
    return None


def _comtrade(path: Path, account: Account) -> Iterable[Channel]:
    library = optional.require("comtrade", "reading COMTRADE", "instruments")
    settings = {"use_double_precision": True, "use_numpy_arrays": True, "ignore_warnings": True}
    path = comtrade_configuration(path) or path
    is_text = path.suffix.lower() == ".cfg"  # a .cff file may go on in binary
    encoding = Text(path, account).encoding if is_text else account.flag("encoding") or "utf-8"
    file = library.load(str(path), encoding=encoding, **settings)
    if np.any(np.diff(file.time) <= 0):
        raise EOFError("it has fewer samples than it states")
    for channel, values in zip(file.cfg.analog_channels, file.analog, strict=True):
        own = channel.name, channel.uu, np.asarray(values), np.asarray(file.time)
        yield Channel(*own, start=file.start_timestamp)


def _in_seconds(channels: list[Channel], account: Account) -> list[Channel]:
    """Those that run in time, with their times counted from the start of the first file."""
    account.left_out |= {x.label: f"along {x.axis}" for x in channels if not seconds_in(x.axis)}
    channels = [each for each in channels if seconds_in(each.axis)]
    starts = [None if x.start is None else np.datetime64(x.start, "us") for x in channels]
    if stated := [start for start in starts if start is not None]:
        account.decisions["start"] = origin = account.earlier.get("start") or str(min(stated))
    for place, (each, start) in enumerate(zip(channels, starts, strict=True)):
        if each.times is not None:
            late = 0 if start is None else (start - np.datetime64(origin)) / np.timedelta64(1, "s")
            channels[place] = each._replace(times=late + each.times * seconds_in(each.axis))
    return channels


def _in_step(channels: list[Channel], account: Account) -> list[Channel]:
    """Those that share the times of the chosen ones; by default all must."""
    names = {x.casefold(): each for each in channels for x in (each.name, each.label)}
    asked = split_names(account.options.variable, [x.name for x in channels])
    wanted = [names[name.casefold()] for name in asked if name.casefold() in names] or channels
    kept = [each for each in channels if each.is_in_step_with(wanted[0])]
    if not all(each.is_in_step_with(wanted[0]) for each in wanted):
        raise DataError(
            "its channels are not all sampled at the same times, as their rates or their starts "
            "differ; choose some that are with --variable, such as "
            + listing(each.name for each in kept)
        )
    others = (each for each in channels if not each.is_in_step_with(wanted[0]))
    account.left_out |= {each.label: "sampled at other times" for each in others}
    return kept


def _read(
    form: str, parse: Callable[[Path, Account], Iterable[Channel]], path: Path, account: Account
) -> Sheet:
    require_memory(10.0 * path.stat().st_size, "loading it")
    try:
        channels = [
            x for x in parse(path, account) if len(x.values) and x.values.dtype.kind in "iufcM"
        ]
    except DataError:
        raise
    except Exception as error:  # these libraries raise the base class too
        raise DataError(f"this {form} file is truncated or damaged ({error})") from error
    if not (channels := _in_seconds(channels, account)):
        raise DataError(
            f"this {form} file holds no channel of numbers in time; spectra do not count"
        )
    account.form, channels = form, _in_step(channels, account)
    if (times := channels[0].times) is not None:
        channels.insert(0, Channel("time", "s", times, None))
    columns = named_columns((x.label for x in channels), (pd.Series(x.values) for x in channels))
    for column, channel in zip(columns, channels, strict=True):
        column.objection = "a trigger" * channel.is_trigger
    return Sheet(columns, lambda row: f"sample {row + 1}")


def read_tdms(path: Path, account: Account) -> Sheet:
    """National Instruments' format."""
    return _read("TDMS", _tdms, path, account)


def read_uff(path: Path, account: Account) -> Sheet:
    """The time responses among the data sets 58 of a universal file."""
    return _read("UFF", _uff, path, account)


def read_edf(path: Path, account: Account) -> Sheet:
    """EDF, EDF+ and BDF."""
    return _read("EDF", _edf, path, account)


def read_comtrade(path: Path, account: Account) -> Sheet:
    """The analogue channels of a fault record."""
    return _read("COMTRADE", _comtrade, path, account)
