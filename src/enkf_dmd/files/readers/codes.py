"""Numbers that stand for a missing value."""

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.errors import DataError

_USUAL = np.array([
    -99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -999999, -6999, -7999,
    999, 999.9, 9999, 9999.9, 99999, -32767, -32768, 1e20, -1e20, 1e30, -1e30, 1e36, 9.96921e36,
])  # fmt: skip
_FAR, _FAR_IF_UNUSUAL = 3, 5  # ranges of the other values
_LEVELS = 8  # distinct values: data with fewer are switches or counts, whose extremes repeat
_SINGLE_PRECISION = 2e-7
_MOSTLY_ON = 0.2  # zeros more frequent than this are a machine that was off


def is_usual_code(values: Array) -> Array:
    """Which values are among the well-known codes."""
    return np.isclose(values[..., None], _USUAL, rtol=_SINGLE_PRECISION, atol=0).any(axis=-1)


def as_numbers(codes: list[str]) -> list[float]:
    """Those of the user's codes that are numbers."""
    numbers = []
    for code in codes:
        try:
            numbers.append(float(code.replace(",", ".").replace("−", "-")))
        except ValueError:
            continue
    return numbers


def without_codes(values: Array, codes: list[float]) -> Array:
    """The values, with NaN for each code as their precision holds it."""
    values = values.astype(np.result_type(values, np.float32), copy=False)
    for code in codes:
        with np.errstate(over="ignore"):
            coded = (values == values.dtype.type(code)) | (values == np.float32(code))
        values = np.where(coded, np.nan, values) if coded.any() else values
    return values


def refuse_codes(values: Array, name: str) -> None:
    """Raise if a usual code, or any value that repeats exactly, lies far outside the rest."""
    rest = values.real.ravel()
    suspects: dict[float, bool] = {}
    for _ in range(3):  # a file may use several codes
        ends = np.array(
            [np.fmin.reduce(rest, initial=np.inf), np.fmax.reduce(rest, initial=-np.inf)]
        )
        found = {
            end: usual
            for end, usual in zip(ends, is_usual_code(ends), strict=True)
            if usual or 1 < np.sum(rest == end) < rest.size * (1 if end else _MOSTLY_ON)
        }
        if not found:
            break
        suspects |= found
        rest = rest[~np.isin(rest, list(found)) & (rest == rest)]
    if not suspects or len(rest) < 2:
        return
    low, high = float(rest.min()), float(rest.max())
    for code, usual in suspects.items():
        far = abs(code - (low + high) / 2) > (_FAR if usual else _FAR_IF_UNUSUAL) * (high - low)
        if far and (usual or len(np.unique(rest)) >= _LEVELS):
            shown = str(code).removesuffix(".0")
            raise DataError(
                f"{name} holds {shown}, which looks like a code for a missing value; "
                f"give --missing={shown}, or --missing=none if it is a measurement"
            )
