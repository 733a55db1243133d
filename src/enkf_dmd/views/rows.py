"""The rows of the table: which modes each stands for, and what it adds to the signal."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.result import BACKGROUND
from enkf_dmd.errors import DataError
from enkf_dmd.fitted import Fitted
from enkf_dmd.memory import require_memory


class Row(NamedTuple):
    """Its ``modes`` (j,) are the two halves of a pair, the trend's, or the background's.

    The ``lead`` one stands for them all. The background has none, and a remainder has no modes.
    """

    kind: str
    lead: int | None
    modes: Array


def pair_sizes(fit: Fitted[Any]) -> Array:
    """Two for each (r,) half of a conjugate pair, else one."""
    rates = fit.result.rates
    return 1 + ((rates.imag != 0) & np.isin(rates.conj(), rates) & fit.real)


def is_background(fit: Fitted[Any]) -> Array:
    """Which (r,) rates only shape the noise, or lie outside the range that was asked for."""
    return np.array(fit.result.kinds, str) == BACKGROUND


def listed_modes(fit: Fitted[Any]) -> Array:
    """Indices of the modes by falling share: one for a conjugate pair, and one for the trend.

    The background is not among them.
    """
    sizes, trend = pair_sizes(fit), fit.result.trend
    kept = np.flatnonzero((sizes == 1) | (fit.result.rates.imag > 0))
    kept = kept[~is_background(fit)[kept]]
    kept = kept if trend is None else np.setdiff1d(kept, trend.modes[1:])
    return kept[np.argsort(-(fit.result.share * sizes)[kept], kind="stable")]


def listed_kind(fit: Fitted[Any], mode: int) -> str:
    """The kind of a listed mode, which for the trend says how it moves."""
    trend = fit.result.trend
    return trend.kind if trend is not None and mode == trend.modes[0] else fit.result.kinds[mode]


def _with_its_partner(fit: Fitted[Any], mode: int) -> Array:
    rates, trend = fit.result.rates, fit.result.trend
    if trend is not None and mode == trend.modes[0]:
        return trend.modes
    if pair_sizes(fit)[mode] == 1:
        return np.array([mode])
    earlier_twins = np.sum(rates[:mode] == rates[mode])
    return np.append(mode, np.flatnonzero(rates == rates[mode].conj())[earlier_twins:][:1])


def table_rows(fit: Fitted[Any]) -> dict[int, Row]:
    """By their numbers, from 1: the listed modes, any background, and any remainder."""
    rows = [Row(listed_kind(fit, j), j, _with_its_partner(fit, j)) for j in listed_modes(fit)]
    if (background := is_background(fit)).any():
        rows.append(Row(BACKGROUND, None, np.flatnonzero(background)))
    if name := fit.model.remainder():
        rows.append(Row(name, None, np.zeros(0, int)))
    return dict(enumerate(rows, 1))


def row_index(numbers: Iterable[int]) -> pd.Index:
    """The labels of those rows."""
    return pd.Index(list(numbers), int, name="mode")


def chosen_rows(fit: Fitted[Any], given: Any) -> dict[int, Row]:
    """Those that are ``given`` by their numbers or kinds, by a mask, or as a part of the table."""
    rows = table_rows(fit)
    given = given.index if isinstance(given, pd.DataFrame) else given
    if isinstance(given, pd.Series) and given.dtype == bool:
        given = given.index[given]
    given = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if given and all(isinstance(each, bool | np.bool_) for each in given):
        if len(given) != len(rows):
            raise DataError(f"the mask has {len(given)} entries, and the table {len(rows)} rows")
        given = [number for number, wanted in zip(rows, given, strict=True) if wanted]
    kinds = list(dict.fromkeys(row.kind for row in rows.values()))
    for each in given:
        if isinstance(each, str) and each not in kinds:
            raise DataError(f"no row is of the kind {each!r}; the table has {', '.join(kinds)}")
        if not isinstance(each, str) and not (np.isscalar(each) and each in rows):
            raise DataError(f"there is no row {each}: the table's {len(rows)} rows count from 1")
    if not given:
        raise DataError("no row is chosen")
    return {number: row for number, row in rows.items() if number in given or row.kind in given}


def row_signals(fit: Fitted[Any], times: Array) -> Array:
    """What each row adds (rows, d, n) to the signal at (n,) times."""
    rows, steps, sensors = table_rows(fit), fit.steps_at(times), fit.layout.space.size
    require_memory(16.0 * (len(rows) + 2) * sensors * len(times), "holding all the components")
    parts: Array = np.zeros((len(rows), sensors, len(times)), fit.dtype)
    split = fit.model.split(steps)
    for part, row in zip(parts, rows.values(), strict=True):
        is_rest = not len(row.modes)
        own = fit.model.predict(steps) - parts.sum(axis=0) if is_rest else split(row.modes, None)
        part[:] = np.real(own) if fit.real else own
    return parts
