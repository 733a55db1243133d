"""Which modes the data bear out by a peak of their own, whatever the rest of the fit says."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, adjoint
from enkf_dmd.core.judging.moving_frequency import sweep_of
from enkf_dmd.core.judging.prominence import Bands, Peak
from enkf_dmd.core.judging.verdict import Check
from enkf_dmd.core.spectrum import is_sharp

NO_PEAK, FAINT, OVERLAP = "no peak", "faint peak", "overlap"
MOVING, POOR_FIT = "moving peak", "poor fit"
DOUBTS = {
    NO_PEAK: "the data's spectrum does not fall on both sides of it. A heavily damped mode has no "
    "peak either, so it may still be real",
    FAINT: "its peak in the data's spectrum is low, or could be chance",
    OVERLAP: "it shares one peak and one shape with another row, so the two may be one mode",
    MOVING: "the frequency of its peak moves during the record, so no constant rate describes it",
    POOR_FIT: "the fit as a whole is poor",
}
LEAST_PEAK = 2.0  # times its flanks: a filter's edge on a sloping spectrum stays below
CLEAR_PEAK = 3.0
_CHANCE = 0.05  # that noise has such a peak at any frequency
_SAME_SHAPE = 0.5  # modal assurance criterion
_SAME_WIDTH = 4  # factor: a line on a far broader peak stands out from that
_LEAST_CONFIRMED = 0.1  # of the signal
_CROWD = 5  # unconfirmed oscillations in one peak; real modes that close are seldom so many


class Modes(NamedTuple):
    """Rates (r,) for a step, their (k, r) shapes in some series, and their (r,) shares."""

    rates: Array
    shapes: Array
    shares: Array

    def part(self, kept: Array) -> "Modes":
        """Some of them."""
        return Modes(*(each[..., kept] for each in self))


class Confirmation(NamedTuple):
    """Of the mode with that rate for a step, or with one within ``reach`` after an update."""

    growth: float
    frequency: float
    reach: float
    doubt: str  # one of `DOUBTS`, or empty


def is_clear(peak: Peak, half_width: float) -> bool:
    """Whether it is high, and beyond what a search among all peaks that wide finds in noise."""
    return peak.ratio > CLEAR_PEAK and peak.chance < _CHANCE * min(half_width / np.pi, 1)


def overlaps(modes: Modes, bands: Bands, slack: float = 0.0) -> Array:
    """Which (r, r) pairs have one shape and one peak, or would if that were wider by ``slack``."""
    widths, units = bands.half_widths(modes.rates), bands.balanced(modes.shapes)
    units = units / (np.linalg.norm(units, axis=0) + TINY)
    apart = np.abs(modes.rates.imag[:, None] - modes.rates.imag)
    close = apart < widths[:, None] + widths - bands.cell + slack
    alike = (np.abs(adjoint(units) @ units) ** 2 > _SAME_SHAPE) & ~np.eye(len(widths), dtype=bool)
    return close & alike & (np.abs(np.log(widths[:, None] / widths)) < np.log(_SAME_WIDTH))


def confirmations(modes: Modes, bands: Bands) -> list[Confirmation]:
    """One for each of the modes."""
    found, widths = [], bands.half_widths(modes.rates)
    # The parts of a trend are meant to share the peak at zero.
    shared = (overlaps(modes, bands) & (modes.rates.imag != 0)).any(axis=1)
    for rate, shape, width, overlap in zip(
        modes.rates, modes.shapes.T, widths, shared, strict=True
    ):
        peak = bands.peak(rate, shape)
        doubt = "" if is_clear(peak, width) else FAINT if peak.ratio > LEAST_PEAK else NO_PEAK
        found.append(Confirmation(rate.real, rate.imag, width, OVERLAP if overlap else doubt))
    return found


def with_moving_peak(
    modes: Modes, found: list[Confirmation], bands: Bands, step: float
) -> tuple[list[Confirmation], list[Check]]:
    """With a doubt on the modes that stand for one oscillation whose frequency moves, if any do."""
    shares = modes.shares * (is_sharp(modes.rates) & (modes.rates.imag != 0))
    frequency, shape = modes.rates[shares.argmax()].imag, modes.shapes[:, shares.argmax()]
    if not shares.any() or not (sweep := sweep_of(bands, frequency, shape)):
        return found, []
    reach = bands.half_widths(modes.rates) + (sweep.high - sweep.low) / 2
    own = (shares > 0) & (np.abs(modes.rates.imag - (sweep.low + sweep.high) / 2) < reach)
    advice = (
        f"the oscillation near frequency {frequency / (2 * np.pi * step):.4g} changes that "
        f"frequency by {(sweep.high - sweep.low) / abs(frequency):.2%} during the record"
    )
    imitated = own.sum() > 1 and shares[own].sum() > modes.shares.sum() / 2
    found = [x._replace(doubt=MOVING) if moves else x for x, moves in zip(found, own, strict=True)]
    return found, [Check.of("moving peak", sweep.bend, True, advice, imitated)]


def _doubted(found: Sequence[Confirmation]) -> Array:
    return np.array([bool(each.doubt) for each in found], bool)


def crowding(modes: Modes, found: Sequence[Confirmation], bands: Bands, step: float) -> Check:
    """Many lines side by side can imitate one peak that is broad, or whose frequency moves."""
    turning = np.abs(modes.rates.imag) > 2 * bands.cell
    total, modes = (
        modes.shares[turning].sum(),
        modes.part(turning & is_sharp(modes.rates) & _doubted(found)),
    )
    if len(modes.rates) < 2:
        return Check("crowding", float(len(modes.rates)))
    from scipy.sparse.csgraph import connected_components  # slow to import

    groups = connected_components(overlaps(modes, bands, slack=4 * bands.cell))[1]
    own = modes.part(groups == np.bincount(groups, modes.shares).argmax())
    count, cycles = len(own.rates), own.rates[own.shares.argmax()].imag / (2 * np.pi * step)
    advice = (
        f"{count} oscillations make up the one peak near frequency {cycles:.4g}, so they probably "
        "imitate a single mode"
    )
    failed = count >= _CROWD and own.shares.sum() > total / 2
    return Check.of("crowding", count, failed, advice, poor=True)


def sharp_share(modes: Modes, found: Sequence[Confirmation]) -> float:
    """The share of the signal that is not in lightly damped oscillations which lack their peak."""
    doubted = is_sharp(modes.rates) & _doubted(found)
    return float(1 - modes.shares[doubted].sum() / (modes.shares.sum() + TINY))


def confirmation(modes: Modes, found: Sequence[Confirmation], white: bool) -> Check:
    """If neither the residuals nor the peaks speak for a fit, nothing does."""
    share = sharp_share(modes, found)
    advice = (
        "hardly any of the signal is in modes that the data's spectrum confirms, and the "
        "residuals are not white"
    )
    return Check.of(
        "confirmation", share, share < _LEAST_CONFIRMED and not white, advice, poor=True
    )


def doubts(rates: Array, found: Sequence[Confirmation], real: bool) -> list[str | None]:
    """For (r,) present rates for a step: that of the nearest mode, or None if none was tested."""
    if not found:
        return [None] * len(rates)
    rates = rates.real + 1j * np.abs(rates.imag) if real else rates
    apart = np.abs(rates[:, None] - [complex(x.growth, x.frequency) for x in found])
    nearest = (found[j] for j in apart.argmin(axis=1))
    return [
        x.doubt if own < x.reach else None for x, own in zip(nearest, apart.min(1), strict=True)
    ]
