"""One file for each kind of term. Importing a file registers its kinds."""

from enkf_dmd.models.linear.components import (
    correlation,
    drift,
    feedthrough,
    free_mode,
    growing_season,
    level_shift,
    line,
    onset,
    oscillator,
    pole,
    trend,
)

__all__ = [
    "correlation",
    "drift",
    "feedthrough",
    "free_mode",
    "growing_season",
    "level_shift",
    "line",
    "onset",
    "oscillator",
    "pole",
    "trend",
]
