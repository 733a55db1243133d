"""Refuse work that cannot fit in memory before it starts."""

import os
from pathlib import Path

import psutil

from enkf_dmd.errors import DataError

LIMIT_VARIABLE = "ENKF_DMD_MAX_MEMORY_GB"
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_TYPICAL_RANK = 10
_NUMBERS_FOR_A_REMOTE_SENSOR = 12  # its count, range, noise and the like


def memory_limit() -> float:
    """Bytes that this process may still count on."""
    if setting := os.environ.get(LIMIT_VARIABLE):
        try:
            return float(setting) * 1e9
        except ValueError:
            raise DataError(f"{LIMIT_VARIABLE} must be a number, not {setting!r}") from None
    limits = [psutil.virtual_memory().available]
    for path in filter(Path.exists, map(Path, _CONTAINER_LIMITS)):
        if (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return float(min(limit for limit in limits if limit > 0))


def require_memory(needed: float, work: str) -> None:
    """Raise if ``work`` needs more bytes than there are."""
    if needed > 1e6 and needed > (limit := memory_limit()):
        raise DataError(
            f"too large for memory: {work} needs about {needed / 1e9:.3g} GB, and the limit is "
            f"{limit / 1e9:.3g} GB (set by the machine, or by {LIMIT_VARIABLE})"
        )


def require_room_to_fit(
    sensors: int, snapshots: int, rank: int | None, streams: bool, remote: bool
) -> None:
    """Raise if a fit is too large.

    A method that ``streams`` never holds the whole record, nor a ``remote`` fit its modes.
    """
    rank = rank or _TYPICAL_RANK
    each = _NUMBERS_FOR_A_REMOTE_SENSOR if remote else 9 * rank
    needed = 8.0 * (sensors * each + snapshots * (20 * rank + 8 * min(sensors, 100)))
    needed += 0 if streams else 8.0 * 5 * sensors * snapshots
    require_memory(needed, f"fitting {sensors} sensors x {snapshots} snapshots")
