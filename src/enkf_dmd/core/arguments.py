"""Checks of the estimators' arguments."""

from numbers import Integral
from typing import Any

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.errors import DataError


def whole_number(value: Any, name: str, least: int) -> int:
    """Return ``value`` if it is an integer of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def rank_setting(rank: int | None, svd_rank: int | None) -> int | None:
    """The rank under either name; PyDMD's ``svd_rank=0`` means automatic."""
    if svd_rank is None:
        return None if rank is None else whole_number(rank, "rank", 1)
    if rank is not None:
        raise DataError("give rank or svd_rank, not both")
    return whole_number(svd_rank, "svd_rank", 0) or None


def levels(value: Any, name: str, count: int | None = None, zero: bool = True) -> Array:
    """Return ``value`` as non-negative floats: flat, or broadcast to ``count`` of them."""
    wanted = "non-negative" if zero else "positive"
    try:
        array = np.asarray(value, float).ravel()
        array = array if count is None else np.broadcast_to(array, count)
    except (TypeError, ValueError):
        amount = "one or more" if count is None else f"one or {count}"
        raise DataError(f"{name} must be {amount} {wanted} numbers") from None
    if not array.size or not np.all(np.isfinite(array) & ((array >= 0) if zero else (array > 0))):
        raise DataError(f"{name} must be finite and {wanted}")
    return array


def noise_setting(noise: Any) -> Any:
    """None, one standard deviation, or one (d,) for each sensor; NaN may mark a masked one."""
    if noise is None:
        return None
    given = np.asarray(noise).ravel()
    levels(given[given == given], "noise", zero=False)
    return float(given[0]) if given.size == 1 else given.astype(float)


def active_noise(noise: Any, active: Array) -> Array | None:
    """A `noise_setting` for each of the (d,) sensors that are marked."""
    if noise is None:
        return None
    if np.size(noise) not in (1, len(active)):
        raise DataError(f"noise has {np.size(noise)} levels for {len(active)} sensors")
    return levels(np.broadcast_to(noise, len(active))[active], "noise", zero=False)


def choice(value: Any, name: str, options: tuple[Any, ...]) -> Any:
    """Return ``value`` if it is one of ``options``."""
    if value not in options:
        raise DataError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def seed_setting(seed: int | None) -> int:
    """The seed, or a fresh one that a saved fit can record."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    return whole_number(seed, "seed", 0)


def frequency_list(value: Any) -> Array:
    """Return ``value`` as (n,) finite floats."""
    try:
        array = np.atleast_1d(np.asarray(value, float))
    except (TypeError, ValueError):
        array = np.array([np.nan])
    if array.ndim != 1 or not np.isfinite(array).all():
        raise DataError("frequencies must be a list of finite numbers, in cycles per unit of time")
    return array


def flag(value: Any, name: str) -> bool | None:
    """True, False, or None to let the data decide."""
    return None if value is None else bool(choice(value, name, (True, False)))
