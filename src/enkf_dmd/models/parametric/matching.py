"""Follow each mode from one run to its neighbours.

Two modes with unit shapes p and q and rates w and v lie 1 - |p* q|² + min(1, |w - v| / max(|w|,
|v|)) apart. They are paired so that the sum of the squared distances is least. A pair must be near,
and is unclear if another candidate is almost as near.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from enkf_dmd.core.arrays import TINY, Array
from enkf_dmd.models.parametric.runs import Mode, Run

_UNLIKE = 0.75  # a distance that orthogonal shapes alone exceed, as do rates a factor of five apart
_CLEAR = 2  # times as far as the match, that any other candidate should be

Track = dict[int, Mode]  # by the number of the run


class Matching(NamedTuple):
    """The tracks, and the places of those that another mode could as well have continued."""

    tracks: list[Track]
    unclear: set[int]


def _distance(one: Mode, other: Mode) -> float:
    """How unlike their shapes are (1 - MAC), plus how far apart their rates are; each up to 1."""
    if bool(one.rate.imag) != bool(other.rate.imag):
        return 2.0
    likeness = abs(np.vdot(one.shape, other.shape)) ** 2
    apart = abs(one.rate - other.rate) / (max(abs(one.rate), abs(other.rate)) + TINY**2)
    return float(1 - likeness + min(apart, 1))


def _turned(mode: Mode, like: Mode) -> Mode:
    """A shape's phase is arbitrary, so it is turned to its neighbour's."""
    turn = np.exp(1j * np.angle(np.vdot(like.shape, mode.shape)))
    return mode._replace(shape=mode.shape / turn, start=mode.start * turn)


def nearest_first(places: Array) -> list[tuple[int, int]]:
    """The edges of the shortest tree through (n, q) places, each from a place already reached."""
    distances, reached, edges = cdist(places, places), [0], []
    while len(reached) < len(places):
        rest = np.setdiff1d(np.arange(len(places)), reached)
        old, new = divmod(int(distances[reached][:, rest].argmin()), len(rest))
        edges.append((reached[old], int(rest[new])))
        reached.append(int(rest[new]))
    return edges


def match(runs: list[Run], places: Array) -> Matching:
    """Of runs at (n, q) scaled places. A track that a run lacks goes on from its nearest one."""
    tracks, unclear = [{0: mode} for mode in runs[0].modes], set()
    for _, new in nearest_first(places):
        away = np.linalg.norm(places - places[new], axis=1)
        ends, modes = [track[min(track, key=away.__getitem__)] for track in tracks], runs[new].modes
        costs = np.array([[_distance(end, mode) for mode in modes] for end in ends])
        costs, matched = np.minimum(costs.reshape(len(ends), len(modes)), _UNLIKE), set()
        for row, column in zip(*linear_sum_assignment(costs**2), strict=True):
            if (cost := costs[row, column]) < _UNLIKE:
                tracks[row][new] = _turned(modes[column], ends[row])
                matched.add(column)
                rivals = np.delete(costs[row], column)
                if np.any(rivals < min(_CLEAR * cost, _UNLIKE)):
                    unclear.add(int(row))
        tracks += [{new: mode} for place, mode in enumerate(modes) if place not in matched]
    return Matching(tracks, unclear)
