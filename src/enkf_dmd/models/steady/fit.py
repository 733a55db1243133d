"""Fit constant rates: weigh the sensors, search, summarise the record and judge the result."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from enkf_dmd.core.arrays import (
    TINY,
    Array,
    adjoint,
    inner_products,
    interpolate_gaps,
    masked_gram,
)
from enkf_dmd.core.blocks import SensorBlocks
from enkf_dmd.core.components import principal_components
from enkf_dmd.core.noise import differ, relative_noise
from enkf_dmd.core.outliers import wild_limit
from enkf_dmd.core.sensors import (
    NO_MODE,
    NOT_CONVERGED,
    NOT_WHITE,
    WEAK_MODES,
    WRONG_NOISE,
    Sensors,
    is_wrong_noise,
)
from enkf_dmd.core.spectrum import Spectrum
from enkf_dmd.memory import require_memory
from enkf_dmd.models.steady import residuals, suspicion
from enkf_dmd.models.steady.model import Opening, SteadyModel, Waiting
from enkf_dmd.models.steady.moments import Moments, central_anchors, regressors
from enkf_dmd.models.steady.search import best_rates, largest_automatic_rank
from enkf_dmd.models.steady.varpro import Fit, Problem, polish, project

_LARGEST_MASKED = 2**19  # values; beyond it the search sees components of filled-in data
_FEW_SENSORS = 64  # a search keeps that many components, so filling in would save nothing
_ROUNDS = 6  # of weighing the sensors; two or three are usual
_REFILLS = 3  # rounds after which the filled-in values have settled
_SAME_WEIGHTS = 0.02  # a change this small moves no rate by a visible part of its error
_FAR_WEIGHTS = 0.3  # a change this large may favour another minimum, so search again
_REFINEMENTS = 4  # Gauss-Newton steps from the approximate minimum to the exact one


def _is_filled(blocks: SensorBlocks) -> bool:
    sensors, count = blocks.shape
    return blocks.has_gaps and sensors > _FEW_SENSORS and sensors * count > _LARGEST_MASKED


def _problem(
    blocks: SensorBlocks, sensors: Sensors, filler: Moments | None, old: Sensors
) -> Problem:
    """The whitened data in a form that is cheap to search."""
    if blocks.has_gaps and not _is_filled(blocks):
        rows = np.concatenate([block for _, block in sensors.whitened(blocks)])
        return Problem(blocks.times, np.nan_to_num(rows), (rows == rows).astype(float), len(rows))

    def complete() -> Iterator[Array]:
        for rows, block in sensors.whitened(blocks):
            if not blocks.has_gaps:
                yield block
            elif filler is None:
                yield interpolate_gaps(block, blocks.times)
            else:
                basis = filler.spectrum.basis(blocks.times, filler.anchors)
                weights = filler.coefficients(rows) * (old.units / sensors.units)[rows, None]
                yield np.where(np.isnan(block), weights @ basis.T, block)

    rows, remainder = principal_components(complete, blocks.shape)
    return Problem(blocks.times, rows, None, blocks.shape[0], remainder)


def _summarise(
    blocks: SensorBlocks, sensors: Sensors, spectrum: Spectrum
) -> tuple[Moments, Array, Array]:
    """Return the moments, and each sensor's sum and largest of the squared residuals."""
    count, rank = blocks.shape[0], spectrum.rank
    anchors = central_anchors(spectrum, blocks.times)
    columns = regressors(spectrum, anchors, blocks.times)
    if blocks.has_gaps:
        require_memory(3 * count * columns[0].nbytes * 3 * rank, f"{count} sensors with gaps")
    gram = np.repeat(masked_gram(columns, None), count if blocks.has_gaps else 1, axis=0)
    moments = Moments(spectrum, anchors, gram, np.empty((count, 3 * rank), columns.dtype))
    squares, peaks = np.empty((2, count))
    for rows, block in sensors.whitened(blocks):
        if blocks.has_gaps:
            gram[rows], moments.cross[rows] = inner_products(block, columns)
        else:
            moments.cross[rows] = block @ columns.conj()
        block -= moments.coefficients(rows) @ columns[:, :rank].T
        block = np.abs(np.nan_to_num(block) if blocks.has_gaps else block) ** 2
        squares[rows], peaks[rows] = block.sum(axis=1), block.max(axis=1)
    return moments, squares, peaks


def _is_calm(blocks: SensorBlocks, spectrum: Spectrum, squares: Array, peaks: Array) -> bool:
    """Whether a large record has no residual that stands out. A small one is cheap to screen."""
    if blocks.counts.sum() < _LARGEST_MASKED or np.any(np.abs(spectrum.rates.real) > 1):
        return False
    ratios = np.sqrt(peaks / (squares / blocks.counts + TINY**2))
    # Many wild values hide each other, but then every sensor's largest is too large for chance.
    usual = -special.ndtri(0.25 / np.median(blocks.counts))
    limit = wild_limit(blocks.counts.sum(), np.inf)
    return bool(
        ratios.max() < min(limit, np.sqrt(blocks.shape[1]) / 2) and np.median(ratios) < 1.15 * usual
    )


def _gains(moments: Moments) -> Array:
    rank, spectrum = moments.spectrum.rank, moments.spectrum
    return sum(
        residuals.mode_gains(
            spectrum, moments.gram_of(part)[:, :rank, :rank], moments.coefficients(part)
        )
        for part in moments.parts()
    ) + np.zeros(len(spectrum.rates))


def _tidy(fit: Fit) -> Fit:
    """Put the strongest modes first, and let none that may be noise grow without bound."""
    spectrum = fit.spectrum
    gains = residuals.mode_gains(
        spectrum, masked_gram(fit.basis, fit.problem.observed), fit.coefficients
    )
    doubtful = ~residuals.stands_out(fit, gains) & (spectrum.rates.real > 0)
    rates = np.where(doubtful, 1j * spectrum.rates.imag, spectrum.rates)
    tidied = project(fit.problem, spectrum.with_rates(rates).select(np.argsort(-gains)))
    return replace(tidied, converged=fit.converged)


def _opening(fit: Fit) -> Opening:
    """The little that the filter's history needs of the record."""
    problem = fit.problem
    if problem.observed is not None:
        rows = np.where(problem.observed, problem.rows, np.nan)
    else:
        rows = adjoint(np.linalg.qr(fit.coefficients)[0]) @ problem.rows
    return Opening(problem.times, rows, fit.spectrum.rates)


class SteadyFit(NamedTuple):
    """A fit, and what speaks for trying another model."""

    model: SteadyModel
    notes: list[str]
    spectrum: Spectrum
    runs_away: bool
    suspect: bool


def fit_steady(
    blocks: SensorBlocks, rank: int | None, noise: Array | None, growth: str, patient: bool
) -> SteadyFit:
    """Fit ``blocks``, whose sensors have the (active,) ``noise`` if that is known.

    Unless ``patient``, raise `KeptGoing` once it is clear that no automatic rank will do.
    """
    relative = np.ones(blocks.shape[0]) if noise is None else noise / np.median(noise)
    sensors = old = Sensors(blocks.active, blocks.scale * relative)
    filled, far = _is_filled(blocks), True
    moments: Moments | None = None
    for attempt in range(_ROUNDS):
        problem = replace(_problem(blocks, sensors, moments, old), growth=growth)
        if moments is not None and not far:
            fit = polish(problem, moments.spectrum, tolerance=1e-14, rounds=60)
        else:
            hint = moments.spectrum if moments and rank else None
            fit = best_rates(problem, rank, hint, patient=patient)
        fit, moments = _tidy(fit), None  # frees the old summary before the new one is built
        moments, squares, peaks = _summarise(blocks, sensors, fit.spectrum)
        freedom = np.maximum(blocks.counts - fit.spectrum.rank * (1 + 1 / len(squares)), 0)
        old, better = sensors, sensors.units
        if noise is None and squares.sum() > problem.floor:
            own_squares = squares * (sensors.units / blocks.scale) ** 2
            better = blocks.scale * relative_noise(own_squares, freedom, blocks.stuck, blocks.real)
        refill = filled and attempt < _REFILLS
        if attempt == _ROUNDS - 1 or not (refill or differ(sensors.units, better, _SAME_WEIGHTS)):
            break
        far = refill or differ(sensors.units, better, _FAR_WEIGHTS)
        sensors = Sensors(blocks.active, better)

    assert moments is not None
    # A sensor that never changes has no noise, and would dilute the others'.
    total, count = max(squares.sum(), problem.floor), max(freedom[~blocks.stuck].sum(), 0.5)
    # Thresholds follow the noise of the real values, which filled-in data understate.
    judged = replace(fit, cost=total / count * fit.freedom * problem.sensors)
    gains = _gains(moments)
    found, imitates = residuals.stands_out(judged, gains), suspicion.may_imitate(judged, gains)
    if filled and rank is None and not found.all():
        fit = polish(problem, fit.spectrum.select(found))
        moments, found = _summarise(blocks, sensors, fit.spectrum)[0], found[found]
    if filled or problem.remainder:  # the search saw only an approximation of the data
        for _ in range(_REFINEMENTS):
            moments.refine(total / count, ~found, growth)

    independent = residuals.independent_sensors(fit)
    white = residuals.residual_is_white(fit, independent)
    plain = white and independent == problem.sensors
    widening = np.ones((2, len(found))) if plain else residuals.noise_near_modes(fit, white)
    mode_inflation, rate_inflation = np.maximum(widening, 1.0)
    forecast_inflation = 1.0 if white else max(residuals.held_out_misfit(fit), 1.0)
    given = None if noise is None else float(np.median(noise) / blocks.scale) ** 2
    model = SteadyModel(
        sensors=sensors,
        moments=moments,
        given_variance=given,
        squares=total,
        freedom=count,
        mode_inflation=mode_inflation,
        rate_inflation=rate_inflation,
        forecast_inflation=forecast_inflation,
        doubtful=~found,
        last_time=float(blocks.times[-1]),
        opening=_opening(fit),
        growth=growth,
        is_calm=_is_calm(blocks, fit.spectrum, squares, peaks),
        waiting=Waiting.room_for(moments),
    )
    doubts = {
        NO_MODE: not found.any(),
        NOT_CONVERGED: found.all() and not fit.converged,
        NOT_WHITE + "; they were widened, and a time-varying fit may do better": not white,
        WRONG_NOISE: given is not None and is_wrong_noise(total / count, given, count),
        WEAK_MODES: found.any() and not found.all(),
        "the automatic rank reached its limit; give a rank to go higher": rank is None
        and not fit.exact
        and fit.spectrum.rank >= largest_automatic_rank(problem),
    }
    return SteadyFit(
        model=model,
        notes=[doubt for doubt, applies in doubts.items() if applies],
        spectrum=fit.spectrum,
        runs_away=suspicion.runs_away(fit),
        suspect=not white or suspicion.has_straight_line(fit) or (rank is None and imitates),
    )
