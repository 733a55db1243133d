"""What the lines above a table state about it: its step, and how many values it has."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from enkf_dmd.data.units import seconds_in

_NUMBER = r"\+?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_STEP = r"dt|delta[ _]?[xt]|(?:sampl(?:e|ing)|time|x)?[ _]?(?:interval|increment)|sampl(?:e|ing)[ _]?period|time[ _]?step"  # noqa: E501
_RATE = r"fs|(?:sampl(?:e|ing)|scan)[ _]?(?:rate|frequency|freq)"
_COUNT = r"npts|n|(?:(?:no\.?|number)(?: of)? )?(?:points|samples|values)|record length"
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6}


class Step(NamedTuple):
    """Its length, and its unit if that is stated."""

    length: float
    unit: str


def _stated(rows: Sequence[Sequence[str]], key: str) -> Iterator[tuple[float, str]]:
    """Each number after such a key, or in the cell under it, with the word that may be its unit."""
    unit = r"(?:\s*[\[(]([^\])]*)[\])])?"
    inline = re.compile(
        rf"(?<![\w.])(?:{key}){unit}[\s:=]+({_NUMBER})(?![\d:/,.-]\d)\s*([a-zµ]*)", re.I
    )
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        for found in inline.finditer(" ".join(row)):
            yield float(found[2]), found[1] or found[3]
        for name, value in zip(row, below, strict=False):
            if (named := re.fullmatch(f"(?:{key}){unit}", name, re.I)) and re.fullmatch(
                _NUMBER, value, re.I
            ):
                yield float(value), named[1] or ""


def stated_step(rows: Sequence[Sequence[str]]) -> Step | None:
    """The time between two values, if the rows of cells state just one."""
    steps = [
        Step(x, unit.lower() * bool(seconds_in(unit.lower()))) for x, unit in _stated(rows, _STEP)
    ]
    for rate, unit in _stated(rows, _RATE):
        if seconds_in(unit.lower()):  # a "rate" of 10 s is a step
            steps.append(Step(rate, unit.lower()))
        elif rate:
            steps.append(
                Step(1 / (rate * _HERTZ.get(unit.lower(), 1)), "s" * (unit.lower() in _HERTZ))
            )
    lengths = {f"{step.length * (seconds_in(step.unit) or 1):.4g}" for step in steps}
    return steps[0] if len(lengths) == 1 and steps[0].length else None


def stated_counts(rows: Sequence[Sequence[str]]) -> set[float]:
    """Numbers that are said to count the values."""
    return {count for count, _ in _stated(rows, _COUNT)}
