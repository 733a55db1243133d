"""What the name of a column or variable says about time."""

import re

from enkf_dmd.data.snapshots import TIME_NAMES
from enkf_dmd.data.units import seconds_in

_ANYWHERE = {"time", "date", "datetime", "timestamp", "elapsed", "epoch", "zeit", "datum"}
_ALONE = {*TIME_NAMES, *_ANYWHERE} | {
    "dates", "years", "yr", "day", "days", "fecha", "temps", "tiempo", "month", "seconds",
    "secs", "minutes", "uhrzeit", "hora", "heure", "tspan", "tout", "jd", "mjd",
}  # fmt: skip
_COUNTERS = {"step", "timestep", "iteration", "iter", "index", "record", "sample", "frame", "id"}
_FREQUENCY = {"frequency", "frequencies", "freq", "freqs", "frequenz", "hz", "khz", "mhz", "rad/s"}
_PARTS = {
    "year": "year years yr yyyy yy jahr année annee año ano anno",
    "quarter": "quarter qtr",
    "month": "month mon mo mm mth monat mois mes",
    "week": "week wk",
    "day of year": "doy dayofyear yday jday julianday jd julian",
    "day": "day dd dy da dayofmonth tag jour día dia",
    "hour": "hour hr hh hours he hourending stunde heure hora hhmm hrmn hourminute",
    "minute": "minute min mn mi minutes",
    "second": "second sec ss seconds",
}
_BRACKETED = re.compile(r"[\[(]([^\])]*)[\])]")


def words(name: str) -> list[str]:
    """The words of a name, in lower case, without what it has in brackets."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", _BRACKETED.sub(" ", name))
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())


def names_only_time(name: str) -> bool:
    """Whether a name can hardly mean anything but the time."""
    found = words(name)
    if found[:1] == ["t"]:  # T, T1 and T (K) are temperatures
        plain = re.fullmatch(r"t(?:[ _]*[\[(/].*|_s)?", name) is not None
        return plain or (len(found) == 1 and seconds_in(unit_of(name)) is not None)
    rest = [word for word in found[1:] if not seconds_in(word)]
    return bool(found) and found[0] in _ALONE and {*rest} <= {*_ANYWHERE, "utc", "gmt", "stamp"}


def mentions_time(name: str) -> bool:
    """Whether a name may mean the time, if the values agree."""
    found = words(name)
    short = re.fullmatch(r"[tT]|tt+|t_?(vec|s|\d)|x?time\w*|\w*time", name) is not None
    return (
        short
        or bool({*found} & _ANYWHERE or {*found[:1]} & (_ALONE - {"t"}))
        or names_only_time(name)
    )


def names_frequency(name: str) -> bool:
    """Whether a name means a frequency, by its word or by its unit."""
    found = [*words(name), unit_of(name).lower()]
    return bool({*found} & _FREQUENCY)


def names_a_date(name: str) -> bool:
    """Whether a name speaks of a date, and of no unit or other count of days."""
    found = {*words(name)}
    plain = found <= {"date", "datum", "datetime", "time", "serial", "excel"} and not unit_of(name)
    return plain and bool(found & {"date", "datum", "datetime"})


def names_counter(name: str) -> bool:
    """Whether a name speaks of steps or rows."""
    return bool({*words(name)} & _COUNTERS)


def calendar_part(name: str) -> str | None:
    """Which part of a date a name stands for, if any."""
    word = "".join(word for word in words(name) if word not in ("utc", "gmt", "local"))
    return next((part for part, names in _PARTS.items() if word in names.split()), None)


def unit_of(name: str) -> str:
    """The unit that a time column's name states; empty if none."""
    if found := _BRACKETED.findall(name):
        return found[-1]
    last = "".join(words(name)[-1:])
    if last.rstrip("s") in ("year", "yr", "day") or last in ("jd", "mjd"):
        return "years" if last[0] == "y" else "days"
    return last if seconds_in(last) else ""
