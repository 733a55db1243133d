"""What a user must hear of a nonlinear model's future."""

import numpy as np

from enkf_dmd.core.judging.verdict import Check
from enkf_dmd.models.nonlinear.attractor import CHAOS, RUNAWAY, UNSETTLED
from enkf_dmd.models.nonlinear.model import NonlinearModel

_POINTS = 200
_NO_ATTRACTOR = {
    CHAOS: "is chaotic, so it tends to no fixed point or limit cycle, and no rates are listed; "
    "forecasts hold only until their band has widened",
    UNSETTLED: "tends to no fixed point or limit cycle within ten times the record's length, so "
    "no rates are listed",
    RUNAWAY: "grows without bound in the end, so it has no attractor and no rates are listed; the "
    "data do not show what would stop it",
}


def unlisted(model: NonlinearModel) -> list[str]:
    """A warning, if there is no attractor to give rates of."""
    reason = _NO_ATTRACTOR.get(model.attractor().kind)
    return [f"the fitted system {reason}"] if reason else []


def future_check(model: NonlinearModel) -> Check:
    """Whether the path stays where the data have been, or dies out, for another record's length."""
    span = max(model.times[-1] - model.times[0], 1)
    path = model.usual_field.path(model.state.mean[: model.size], np.linspace(0, span, _POINTS))
    region = model.region[:, : model.size]
    low, high = np.minimum(region[0], 0), np.maximum(region[1], 0)
    beyond = float(np.max(np.maximum(path - high, low - path) / (high - low + 1e-12), initial=0))
    advice = (
        "the record has not settled: within another record's length the system leaves the region "
        "that the data cover, and they cannot tell what it does there; forecast only briefly"
    )
    leaves = not model.is_covered(path, np.array([low, high])).all()
    return Check.of("region", beyond, leaves, advice)
