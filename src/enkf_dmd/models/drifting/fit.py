"""Fit drifting rates: reduce and weigh the sensors, tune the filter and judge the result."""

from dataclasses import replace

import numpy as np

from enkf_dmd.core.arrays import TINY, Array, adjoint, energy
from enkf_dmd.core.judging.diagnostics import Evidence, gaussian_log_likelihood, in_data_units
from enkf_dmd.core.judging.verdict import convergence
from enkf_dmd.core.judging.whiteness import is_white
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.core.sensors.noise import differ, levelled, noise_floors, relative_noise, rough_noise
from enkf_dmd.core.sensors.reduction import Reduction, as_real, measurements, reduce
from enkf_dmd.core.sensors.whitening import (
    LOST,
    NO_MODE,
    WRONG_NOISE,
    Sensors,
    is_wrong_noise,
)
from enkf_dmd.errors import DataError
from enkf_dmd.models.drifting.filter import Observations
from enkf_dmd.models.drifting.model import DriftingModel, History, signal_of
from enkf_dmd.models.drifting.smoother import Smoothing, smooth
from enkf_dmd.models.drifting.starts import MAX_AUTOMATIC_RANK, Known
from enkf_dmd.models.drifting.tuning import tune
from enkf_dmd.models.steady import Problem

_ROUNDS = 4  # of weighing the sensors; each tunes the filter again
_SAME_WEIGHTS = 0.15  # a smaller change is not worth another tuning
_FINEST = 0.01  # of a signal: the model itself errs more, so a cleaner sensor gets no more weight
_UNKNOWN_RATE = 0.15  # standard error, per step
_MOST_LEVERAGE = 0.9  # leaves freedom to a sensor that the smoother follows closely


def _views(reduction: Reduction, times: Array) -> tuple[Problem, Observations]:
    """The reduced snapshots, for the search of starts and for the filter."""
    sensors, width = reduction.loadings.shape
    observed = None
    if sensors == width and len(reduction.information) > 1:
        observed = reduction.information.diagonal(axis1=1, axis2=2).real.T.copy()
    rows = reduction.sums.T if sensors == width else reduction.coordinates()
    values, sensing = measurements(reduction.information, reduction.sums)
    # A loading that is partly noise has picked up extra noise from the very same data.
    trust = np.sqrt(reduction.reliability)
    values, sensing = as_real(values * trust, sensing * trust[:, None])
    sensing = np.broadcast_to(sensing, (len(times), *sensing.shape[1:]))
    observations = Observations(times, values, sensing, np.ones(len(times)))
    return Problem(times, rows, observed, width), observations


def _residuals(
    blocks: SensorBlocks, sensors: Sensors, lift: Array, signal: Array, leverage: Array
) -> tuple[Array, Array]:
    """Each sensor's residual sum of squares, and its degrees of freedom."""
    squares = np.concatenate(
        [
            energy(np.nan_to_num(block - lift[rows] @ signal), axis=1)
            for rows, block in sensors.whitened(blocks)
        ]
    )
    used = np.einsum("ik,ik->i", lift @ leverage, lift.conj()).real
    fitted = lift.shape[1] * (lift.shape[0] > lift.shape[1])
    return squares, np.maximum(blocks.counts * (1 - np.minimum(used, _MOST_LEVERAGE)) - fitted, 0)


def _leverage(smoothing: Smoothing, width: int, variance: float) -> Array:
    covariance = smoothing.smoothed.signal_covariances.mean(axis=0) / variance
    return covariance[:width, :width] + (
        covariance[width:, width:] if len(covariance) > width else 0
    )


def _has_lost_a_mode(state: DriftingModel) -> bool:
    """Whether a mode ends too weak to follow: its rate is unknown, or it is gone within steps."""
    model, belief = state.model, state.belief
    spreads = np.sqrt(np.abs(belief.covariance.diagonal()[model.slices[1]]))
    return bool(np.any(spreads > _UNKNOWN_RATE) or np.any(model.rates(belief.mean).real < -0.5))


def fit_drifting(
    blocks: SensorBlocks,
    rank: int | None,
    noise: Array | None,
    rate_drift: tuple[float, float] | None,
    mode_drift: Array | None,
) -> tuple[DriftingModel, list[str]]:
    """Fit ``blocks``. What is given is held fixed, and what is None is found.

    ``noise`` and ``mode_drift`` are standard deviations (active,) in the blocks' units, the latter
    of a mode's random step. ``rate_drift`` is as in `Known`.
    """
    known = Known(rate_drift=rate_drift)
    if noise is None:
        # Unweighted, a mode's random walk would take on the noise of the worst sensor.
        relative = rough_noise(blocks, noise_floors(blocks, _FINEST))
    else:
        relative = noise / np.median(noise)
        known = replace(known, variance=float(np.median(noise) / blocks.scale) ** 2)
    sensors = Sensors(blocks.active, blocks.scale * relative)
    variances = np.concatenate([np.nanvar(block, axis=1) for _, block in blocks])
    most = max(rank + 2, 6) if rank else MAX_AUTOMATIC_RANK
    for attempt in range(_ROUNDS):
        reduction = reduce(sensors.whitened(blocks), most)
        problem, observations = _views(reduction, blocks.times)
        if mode_drift is not None:
            walks = (mode_drift / sensors.units) ** 2 @ np.abs(reduction.loadings) ** 2
            known = replace(known, mode_drift=walks[:, None])
        best = tune(problem, observations, rank, known)
        if not np.isfinite(best.score):
            raise DataError("the time-varying filter diverged from every start; try a lower rank")
        model, lift = best.model, reduction.loadings * reduction.reliability
        smoothing = smooth(model, best.start, observations)
        signal = signal_of(model, smoothing.smoothed.means)
        leverage = _leverage(smoothing, len(signal), model.variance)
        squares, freedom = _residuals(blocks, sensors, lift, signal, leverage)
        if noise is not None or attempt == _ROUNDS - 1 or model.variance <= best.least_variance:
            break
        own_squares = squares * (sensors.units / blocks.scale) ** 2
        own_squares = levelled(own_squares / (freedom + TINY), variances, _FINEST) * freedom
        better = blocks.scale * relative_noise(own_squares, freedom, blocks.stuck, blocks.real)
        if not differ(sensors.units, better, _SAME_WEIGHTS):
            break
        sensors = Sensors(blocks.active, better)

    reduced = lift.shape[0] > lift.shape[1]
    measured = max(squares.sum() / max(freedom.sum(), 0.5), best.least_variance)
    state = DriftingModel(
        sensors=sensors,
        model=model,
        belief=smoothing.last,
        lift=lift.astype(signal.dtype),
        lift_gram=problem.rows @ adjoint(problem.rows) if reduced else None,
        noise_variance=measured if reduced and noise is None else model.variance,
        span=float(blocks.times[-1] - blocks.times[0]),
        past=History(best.start, *map(list, observations)),
    )
    state.remember(smoothing)
    innovations = smoothing.innovations
    clean = model.variance <= best.least_variance
    counts, parts = blocks.counts * ~blocks.stuck, 2 - blocks.real
    filtered = min(counts.sum(), lift.shape[1] * len(blocks.times))
    # The filter sees each part of a complex value enlarged by the root of two.
    likelihood = best.score - parts * filtered * np.log(2 * np.pi / parts) / 2
    if (rest := counts.sum() - filtered) > 0:
        likelihood += gaussian_log_likelihood(measured * rest, rest, blocks.real)
    seen = np.any(observations.sensing != 0, axis=2)
    model_errors = np.where(seen, innovations.T, np.nan)
    state.evidence = Evidence(
        times=blocks.times,
        values=observations.values,
        errors=model_errors * np.sqrt(model.variance),
        white=clean or is_white(innovations, len(innovations), problem.length),
        exact=clean,
        log_likelihood=in_data_units(likelihood, sensors.units, counts, blocks.real),
        checks=[convergence(clean or best.settled, poor=False)],
    )
    possible = {
        LOST: _has_lost_a_mode(state),
        NO_MODE: not model.spectrum.rank,
        WRONG_NOISE: noise is not None
        and is_wrong_noise(measured, model.variance, freedom.sum() + 1),
    }
    return state, [text for text, applies in possible.items() if applies]
