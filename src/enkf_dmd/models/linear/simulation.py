"""A random course of the process noise's effect on the amplitudes."""

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.numerics.draws import gaussian
from enkf_dmd.models.linear.statespace.series import filter_times
from enkf_dmd.models.linear.tracker import Tracker


def disturbances(tracker: Tracker, start: float, times: Array, rng: np.random.Generator) -> Array:
    """What process noise from ``start`` on adds (n, h) to the amplitudes at rising (n,) times.

    Each onset strikes the driven ones anew. The others keep the ringing that was fitted.
    """
    system, packing = tracker.system, tracker.system.packing
    gaps = np.diff(filter_times(np.append(start, times), tracker.whole_steps))
    lengths, which = np.unique(gaps.round(9), return_inverse=True)
    pushes = np.zeros((len(times), len(system.walk)))
    for place, gap in enumerate(lengths):
        pushes[which == place] = gaussian(rng, system.process(gap), int(np.sum(which == place)))
    struck = np.sqrt(system.struck) * ~np.isin(packing.owner, tracker.structure.undriven)
    for time, size in (each for each in system.impulses if start < each.time <= times[-1]):
        pushes[np.searchsorted(times, time)] += size * struck * rng.standard_normal(len(struck))
    amplitudes, turns = pushes @ packing.to_complex.T + 0j, system.turns(gaps)
    for step in range(1, len(times)):
        amplitudes[step] += turns[step] * amplitudes[step - 1]
    return amplitudes
