"""The part of the penalised likelihood that all models share, in nats."""

import numpy as np

from enkf_dmd.core.arrays import TINY

PEAK_SEARCH = 0.8  # of log m, for a driven frequency: broad peaks offer fewer tries than lines
OFFSET_PRIOR = 100  # a coefficient's prior variance over that of the data: wide, but proper
_GROWTH = 1 / 5  # of log m for each parameter: on a long record no model is exact
#: For an event beyond the choice of its time: about one record in twenty has any.
EVENT = 3.0
#: Snapshots on each side of an event. With fewer, it cannot be told from faulty values.
EVENT_MARGIN = 4


def parameter_penalty(parameters: float, variances: float, snapshots: int, values: float) -> float:
    """Akaike's, rising slowly with the record, and Hurvich and Tsai's correction for few values.

    Every model has the ``variances``, so they count only in that correction.
    """
    total = parameters + variances
    crowding = total * (total + 1) / max(values - total - 1, TINY)
    return float(parameters * max(1.0, _GROWTH * np.log(snapshots)) + crowding)


def event_penalty(snapshots: int) -> float:
    """For the time of an event, which was sought among so many."""
    return float(EVENT + np.log(snapshots))
