"""Follow the advice of a refusal, as a user would."""

import re
from dataclasses import fields

from enkf_dmd import DataError
from enkf_dmd.files.readers import ReadOptions, read
from enkf_dmd.files.readers.options import CHOICES

FLAGS = {field.name.replace("_", "-") for field in fields(ReadOptions)}
USUAL = {
    "time": ["none", "0", "1", "2"],
    "time-zone": ["Europe/Berlin", "America/New_York", "UTC"],
    "date-order": ["dmy", "mdy"],
    "layout": ["wide", "long", "transposed"],
    "decimal": [".", ","],
    "delimiter": [",", ";", "space", "tab"],
    "encoding": ["cp1251"],
}


def _tries(message, options):
    """Each flag that it names, with each value that it mentions or that is usual."""
    words = re.findall(r"'([^']*)'", message) + re.split(r"[\s,;:=]+", message)[1:]
    for flag in dict.fromkeys(re.findall(r"--([a-z-]+)", message)):
        name = flag.replace("-", "_")
        if flag in FLAGS and name in options:
            yield {key: value for key, value in options.items() if key != name}
        for value in dict.fromkeys(USUAL.get(flag, []) + words) if flag in FLAGS else ():
            if name not in ("dt", "header_row"):
                earlier = list(options.get(name, [])) if name == "missing" else None
                yield options | {name: value if earlier is None else [*earlier, value]}
            elif value.isdecimal():
                yield options | {name: int(value)}


def leads_to_a_reading(paths, options, message, rounds=2):
    """Whether the flags that it names, or then those of the next refusal, read the files."""
    later = {}
    for tried in _tries(message, options):
        if any(tried.get(name, known[0]) not in known for name, known in CHOICES.items()):
            continue
        try:
            read(paths, ReadOptions.of(tried))
            return True
        except DataError as error:
            if str(error) != message:
                later.setdefault(re.sub(r"'[^']*'|\d+", "", str(error))[:120], (tried, str(error)))
    return rounds > 1 and any(leads_to_a_reading(paths, *x, rounds - 1) for x in later.values())


def names_a_reading_flag(message):
    return bool(FLAGS & set(re.findall(r"--([a-z-]+)", message)))
