"""Whether the strongest peak is one oscillation whose frequency moves.

Let z(t) be the data's complex envelope in the band around that peak. Under constant rates, whatever
disturbs z (noise, a random force, a second mode) has no preferred phase, so it bends log |z| as
much as it bends arg z. A phase that bends on its own therefore fits no such model, though a few
poles side by side can imitate it and leave white innovations.
"""

from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import TINY, Array
from enkf_dmd.core.judging.prominence import Bands

_BAND = 0.3  # of the frequency, on each side
_QUIET = 0.01  # of the band's energy, left out at each end, where the phase may be that of noise
_PARTS = 8
_SMOOTH = 0.3  # nepers or radians; the logarithm of a random amplitude scatters by 0.64
_ON_ITS_OWN = 5  # times the bend of the amplitude; by chance, in under one record of a hundred


class Sweep(NamedTuple):
    """The angular frequencies between which an oscillation moves, and the bend of its phase."""

    low: float
    high: float
    bend: float  # radians from a straight line, as a root mean square


def _bend(curve: Array) -> float:
    places = np.linspace(-1, 1, len(curve))
    return float(np.std(curve - np.polyval(np.polyfit(places, curve, 1), places)))


def sweep_of(bands: Bands, frequency: float, shape: Array) -> Sweep | None:
    """That of the peak with this (k,) shape, if its frequency clearly moves."""
    envelope, spacing = bands.envelope(frequency, _BAND * abs(frequency), shape)
    shares = np.cumsum(squares := np.abs(envelope) ** 2) / (squares.sum() + TINY)
    envelope = envelope[(shares > _QUIET) & (shares < 1 - _QUIET)] + TINY
    if len(envelope) < 2 * _PARTS:
        return None
    # Medians, so that a blow or the start of another record is no change of frequency.
    parts = np.array_split(np.angle(envelope[1:] * envelope[:-1].conj()), _PARTS)
    turns = np.concatenate([np.full(len(part), np.median(part)) for part in parts])
    phase, size = _bend(np.cumsum(turns)), _bend(np.log(np.abs(envelope)))
    if size > _SMOOTH or phase < max(_SMOOTH, _ON_ITS_OWN * size):
        return None
    return Sweep(frequency + turns.min() / spacing, frequency + turns.max() / spacing, phase)
