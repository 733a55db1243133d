"""Where a path ends: at a fixed point, on a limit cycle, or at neither."""

from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.models.nonlinear.fixed_point import FixedPoint, equilibrium
from enkf_dmd.models.nonlinear.limit_cycle import LimitCycle, return_time
from enkf_dmd.models.nonlinear.polynomial import Field

FIXED_POINT, LIMIT_CYCLE, CHAOS, RUNAWAY, UNSETTLED = KINDS = (
    "fixed point", "limit cycle", "chaos", "runaway", "unsettled",
)  # fmt: skip
_RECORDS, _LEAST_STEPS, _MOST_STEPS = 10, 4000, 200_000  # how far the path is followed
_TAIL = 4  # the last such part of it shows where it has ended
_AT_REST = 0.02  # of the data's size
_CLOSING = 0.9  # of its distance, that a path must lose over that part to be on its way to rest
_STRETCHED = 1e6  # times: an error that grows so much over that part grows exponentially
_FAITHFUL = 0.02  # of the data's size, by which a series may miss the path
_HIGHEST_ORDER = 3


class Attractor(NamedTuple):
    """One of the `KINDS`, and any expansion about it, whose weights hold at the ``time``."""

    kind: str
    expansion: FixedPoint | LimitCycle | None = None
    time: float = 0.0


def _series(field: Field, centre: Array, times: Array, states: Array, span: float) -> Attractor:
    """Of the highest order, and from the earliest of the (n, k) states, at which it holds."""
    for order in range(1 if field.degree == 1 or len(times) == 1 else _HIGHEST_ORDER, 0, -1):
        plain = FixedPoint.of(field, centre, order)
        for time, state in zip(times, states, strict=True) if field.degree > 1 else ():
            if (series := plain.through(state)).miss(field, state, span) < _FAITHFUL:
                return Attractor(FIXED_POINT, series, time)
    return Attractor(FIXED_POINT, plain.through(states[-1]), times[-1])


def _in_phase(field: Field, cycle: LimitCycle, state: Array) -> LimitCycle:
    """From the point of the orbit whose path that of the ``state`` joins."""
    turns = int(np.clip(10 / (1e-9 - cycle.exponents.real.max() * cycle.period), 0, 50))
    later = field.path(state, np.array([turns * cycle.period]))[0]
    return (LimitCycle.of(field, later, cycle.period) or cycle).through(field, state)


def find_attractor(field: Field, times: Array, states: Array, span: float) -> Attractor:
    """That of the path from the last of (n, k) states, which lie on one path, at (n,) times.

    The record is ``span`` steps long. A linear field has its expansion whether it is stable or not.
    """
    if field.degree == 1:
        rest = equilibrium(field, 0 * states[-1])
        return Attractor(RUNAWAY) if rest is None else _series(field, rest, times, states, span)
    count = int(np.clip(_RECORDS * span, _LEAST_STEPS, _MOST_STEPS) * field.substeps)
    leads = np.arange(1, count + 1) / field.substeps
    path = field.path(states[-1], leads)
    if field.hits_the_walls(path):
        return Attractor(RUNAWAY)
    tail, rest = path[-count // _TAIL :], equilibrium(field, path[-count // _TAIL :].mean(axis=0))
    if rest is not None and np.linalg.eigvals(field.jacobian(rest[None])[0]).real.max() < 0:
        earlier, now = (np.abs(x - rest).max() for x in (path[-2 * len(tail) : -len(tail)], tail))
        if now < max(_AT_REST, _CLOSING * earlier):
            return _series(field, rest, times, states, span)
    if np.abs(field.linearised_path(tail[0], leads[len(tail) :][:1])[1]).max() > _STRETCHED:
        return Attractor(CHAOS)
    period = return_time(tail, leads[: len(tail)]) if len(tail[0]) > 1 else None
    if period and (cycle := LimitCycle.of(field, tail[-1], period)):
        return Attractor(LIMIT_CYCLE, _in_phase(field, cycle, states[-1]), times[-1])
    return Attractor(UNSETTLED)
