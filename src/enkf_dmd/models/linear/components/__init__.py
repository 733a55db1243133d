"""One file for each kind of term. Importing a file registers its kinds.

| to | override |
|---|---|
| add known curves | `regressors`, and `envelope` for a factor on them |
| add states | `amplitudes`, and `parameters` for the fields that are tuned |
| be found | `proposals`, and `penalty` for what its search costs |
| happen at one time | `is_event` and `events`; `impulse` for a jump of the states |
| obey the user's options | `allows` |
| be listed in another way than one row for each curve or state | `parts`, `rows` |
"""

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
