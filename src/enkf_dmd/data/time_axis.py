"""Times as the user has them, and as plain numbers."""

import datetime as dt
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import cftime
import numpy as np
import pandas as pd

from enkf_dmd.core.arrays import Array
from enkf_dmd.errors import DataError

_DAY = np.timedelta64(1, "D")
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


def _zone_name(index: pd.DatetimeIndex) -> str:
    """One that pandas reads back as the same zone; failing that, the last time's offset."""
    own = str(index.tz)
    in_database = re.search(r"^tzfile\('(?:.*zoneinfo/)?(.*)'\)$", own)
    with suppress(KeyError, ValueError, OSError):
        name = in_database[1] if in_database else own
        if index.tz_convert(name).tz_localize(None).equals(index.tz_localize(None)):
            return name
    offset = index.max().strftime("%z") if index.notna().any() else "+0000"
    return f"UTC{offset[:3]}:{offset[3:5]}"


def _normalise(values: Any) -> tuple[Array, str]:
    """Return numbers, datetime64 in UTC, timedelta64 or cftime dates; and the time zone."""
    if not isinstance(values, pd.Index | pd.Series):
        values = np.atleast_1d(np.asarray(values))
        if values.ndim != 1:
            raise DataError(f"the times must be one-dimensional, not of shape {values.shape}")
        if values.dtype.kind in "iufMm":
            return values, ""
    index = pd.Index(list(values)) if values.dtype == object else pd.Index(values)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.inferred_type in ("string", "date"):
        try:
            index = pd.to_datetime(index, format="ISO8601")
        except ValueError:
            raise DataError(f"the times must be numbers or dates, not {index[0]!r}") from None
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return index.tz_convert(None).to_numpy(), _zone_name(index)
    return index.to_numpy(), ""


def _kind(values: Array) -> str:
    kinds = {"M": "date", "m": "duration", "i": "number", "u": "number", "f": "number"}
    if values.dtype.kind in kinds:
        return kinds[values.dtype.kind]
    if len(values) and isinstance(values[0], cftime.datetime):
        return "calendar date"
    raise DataError(f"the times must be numbers or dates, not {values.dtype} values")


def holds_dates(values: Any) -> bool:
    """Whether an index or array holds dates or durations."""
    if values.dtype.kind in "Mm" or isinstance(values.dtype, pd.PeriodDtype):
        return True
    first = np.asarray(values).flat[0] if values.size and values.dtype == object else None
    return isinstance(first, cftime.datetime | dt.date)


@dataclass(frozen=True)
class TimeAxis:
    """How times map to numbers: dates to days since the first day, numbers to themselves."""

    name: str = "time"
    kind: str = "number"
    unit: str = ""
    epoch: str = ""
    calendar: str = ""
    zone: str = ""

    @classmethod
    def describe(cls, values: Any, name: str = "time", unit: str = "") -> "TimeAxis":
        """The axis on which ``values`` (m,) lie."""
        times, zone = _normalise(values)
        kind = _kind(times)
        if kind == "number":
            return cls(name, kind, unit)
        if kind == "duration":
            return cls(name, kind, "days")
        if pd.isna(times).any():
            raise DataError("some of the times are missing")
        if kind == "date":
            day = str(times.min().astype("datetime64[D]"))
            return cls(name, kind, "days", day, "proleptic_gregorian", zone)
        first = times.min()
        day = f"{first.year:04d}-{first.month:02d}-{first.day:02d}"
        return cls(name, kind, "days", day, first.calendar)

    @property
    def short_unit(self) -> str:
        """The unit of a length of time; empty if unknown."""
        return "" if self.unit == "1" else self.unit.split(" since ")[0]

    @property
    def attributes(self) -> dict[str, str]:
        """CF attributes for the numbers that `encode` gives."""
        if self.epoch:
            return {"units": f"days since {self.epoch}", "calendar": self.calendar}
        return {"units": self.unit or "1"}

    def encode(self, values: Any) -> Array:
        """Turn (m,) times into floats. Numbers pass as they are."""
        times, _ = _normalise(values)
        kind = _kind(times)
        if kind == "number":
            numbers = times.astype(float)
        elif kind == "duration" == self.kind:
            numbers = times / _DAY
        elif not self.epoch or kind == "duration":
            raise DataError(f"the times are {kind}s, but the fit's times are {self.kind}s")
        else:
            calendar = times[0].calendar if kind == "calendar date" else "standard"
            if calendar != self.calendar and not {calendar, self.calendar} <= {*_REAL_CALENDARS}:
                raise DataError(f"the times use the {calendar} calendar, the fit {self.calendar}")
            if kind == "date":
                numbers = (times - np.datetime64(self.epoch)) / _DAY
            else:
                numbers = cftime.date2num(times, f"days since {self.epoch}").astype(float)
        if not np.isfinite(numbers).all():
            raise DataError("some of the times are missing or infinite")
        return numbers

    def decode(self, numbers: Array) -> Any:
        """Turn (m,) floats back into the kind of times that the user gave."""
        if self.kind == "number":
            return numbers
        if self.kind == "calendar date":
            return cftime.num2date(numbers, f"days since {self.epoch}", self.calendar)
        elapsed = np.round(numbers * 86400e6).astype("timedelta64[us]")
        return elapsed if self.kind == "duration" else np.datetime64(self.epoch) + elapsed

    def index(self, numbers: Array) -> pd.Index:
        """`decode`, as a pandas index in the user's time zone."""
        index = pd.Index(self.decode(numbers), name=self.name)
        return index.tz_localize("UTC").tz_convert(self.zone) if self.zone else index

    def show(self, number: float) -> str:
        """One time, for a message."""
        if self.kind == "number":
            return f"{number:.12g}"
        if self.kind == "duration" and abs(number) < 1:
            return f"{round(number * 86400, 6):.12g} s"
        return str(self.index(np.array([number]))[0]).removesuffix(" 00:00:00")

    def following(self, recent: Array, step: float, count: int) -> Array:
        """The ``count`` times after ``recent`` (>= 2,); monthly and yearly dates stay so."""
        ahead = np.arange(1, count + 1)
        months = round(step / 30.4)
        if self.epoch and months and len(recent) > 2:
            before, last = (self._in_months(time) for time in recent[-2:])
            regular = np.ptp(np.diff(recent)) < 1e-6 and step % 7 == 0
            if abs(last - before - months) < 0.06 and not regular and step != 30:
                return np.array([self._month_later(recent[-2:], months * int(k)) for k in ahead])
        return recent[-1] + step * ahead

    def _month_start(self, month: int) -> float:
        start = cftime.datetime(month // 12, month % 12 + 1, 1, calendar=self.calendar)
        return float(cftime.date2num(start, f"days since {self.epoch}"))

    def _in_months(self, number: float) -> float:
        date = cftime.num2date(number, f"days since {self.epoch}", self.calendar)
        month = 12 * date.year + date.month - 1
        start, end = self._month_start(month), self._month_start(month + 1)
        return month + (number - start) / (end - start)

    def _month_later(self, pair: Array, months: int) -> float:
        """Keep the place in the month: its distance from the start or the end, or its share."""
        places = [self._in_months(time) for time in pair]
        month = int(places[1]) + months
        start, end = self._month_start(month), self._month_start(month + 1)
        since = pair - [self._month_start(int(place)) for place in places]
        until = [self._month_start(int(place) + 1) for place in places] - pair
        if np.all(until <= 1):
            return end - until[1]
        if np.allclose(since, until) or abs(since[0] - since[1]) > 1e-6:
            return start + (end - start) * (places[1] % 1)
        return min(start + since[1], end - 1)


def require_increasing(times: Array, axis: TimeAxis) -> None:
    """Raise unless each of the (m,) times is later than the one before."""
    wrong = np.flatnonzero(times[1:] <= times[:-1])
    if len(wrong):
        before, after = times[wrong[0]], times[wrong[0] + 1]
        if before == after:
            raise DataError(f"duplicate time {axis.show(after)}: each snapshot needs its own")
        raise DataError(
            f"the times must increase, but {axis.show(after)} follows {axis.show(before)}"
        )
