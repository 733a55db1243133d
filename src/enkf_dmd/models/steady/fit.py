"""Fit constant rates: weigh the sensors, search, summarise the record and judge the result."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from enkf_dmd.core.arrays import (
    TINY,
    Array,
    adjoint,
    chunks,
    energy,
)
from enkf_dmd.core.judging.confirmation import Modes
from enkf_dmd.core.judging.diagnostics import (
    CHECKED_SERIES,
    Evidence,
    gaussian_log_likelihood,
    in_data_units,
)
from enkf_dmd.core.judging.outliers import outlier_limit
from enkf_dmd.core.judging.verdict import Check, budget_check, convergence
from enkf_dmd.core.numerics import effort
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.core.sensors.components import principal_components
from enkf_dmd.core.sensors.noise import differ, relative_noise
from enkf_dmd.core.sensors.whitening import (
    NO_MODE,
    ROUNDED,
    WEAK_MODES,
    WRONG_NOISE,
    Sensors,
    is_wrong_noise,
)
from enkf_dmd.core.spectrum import Spectrum
from enkf_dmd.models.steady import residuals, suspicion
from enkf_dmd.models.steady.model import Opening, SteadyModel, Waiting
from enkf_dmd.models.steady.moments import Moments
from enkf_dmd.models.steady.noise_free import NOISE_FREE, by_regression
from enkf_dmd.models.steady.search import best_rates, largest_automatic_rank, settled
from enkf_dmd.models.steady.summary import summarise
from enkf_dmd.models.steady.varpro import MANY_MODES, Fit, Problem, polish, project

_LARGEST_MASKED = 2**19  # values; beyond it the search sees components of filled-in data
_FEW_SENSORS = 64  # a search keeps that many components, so filling in would save nothing
_FEW_GAPS = 0.01  # of the values: any filling of them leaves the search where it was
_ROUNDS = 6  # of weighing the sensors; two or three are usual
_REFILLS = 3  # rounds after which the filled-in values have settled
_SAME_WEIGHTS = 0.02  # a change this small moves no rate by a visible part of its error
_FAR_WEIGHTS = 0.3  # a change this large may favour another minimum, so search again
_REFINEMENTS = 4  # Gauss-Newton steps from the approximate minimum to the exact one
_HIGHEST_RANK = (
    "the automatic rank is as high as so short a record allows; give a rank to go higher"
)


def _has_few_gaps(blocks: SensorBlocks) -> bool:
    return bool(blocks.counts.mean() > (1 - _FEW_GAPS) * blocks.shape[1])


def _is_filled(blocks: SensorBlocks, rank: int) -> bool:
    sensors, count = blocks.shape
    large = sensors * max(count, rank**2) > _LARGEST_MASKED or _has_few_gaps(blocks)
    return blocks.has_gaps and sensors > _FEW_SENSORS and large


def _as_product(
    filler: Moments, times: Array, old: Sensors, sensors: Sensors
) -> tuple[Array, Array]:
    """A fit in the ``old`` units, as (d, k) weights in the new ones and (k, m) curves."""
    basis = filler.spectrum.basis(times, filler.anchors)
    parts = chunks(len(old.units), basis.shape[1] ** 2)
    weights = np.concatenate([filler.of_sensors(rows).coefficients() for rows in parts])
    return weights * (old.units / sensors.units)[:, None], basis.T


def _problem(
    blocks: SensorBlocks, sensors: Sensors, filler: Moments | None, old: Sensors, rank: int
) -> Problem:
    """The whitened data in a form that is cheap to search."""
    if blocks.has_gaps and not _is_filled(blocks, rank):
        rows = np.concatenate([block for _, block in sensors.whitened(blocks)])
        return Problem(blocks.times, np.nan_to_num(rows), (rows == rows).astype(float), len(rows))
    # Equal units are divided out afterwards, which saves a copy of the data.
    unit = sensors.units[0]
    later = not blocks.has_gaps and np.all(sensors.units == unit) and 1e-50 < unit < 1e50

    def whitened(function: Callable[[Array], Any]) -> Any:
        if later:
            return blocks.total(function)
        return blocks.total(lambda block, units: function(block / units[:, None]), sensors.units)

    fit = _as_product(filler, blocks.times, old, sensors) if filler and blocks.has_gaps else None
    filled = partial(sensors.whitened(blocks).filled_total, fit=fit)
    rows, remainder = principal_components(
        filled if blocks.has_gaps else whitened, blocks.shape, rank
    )
    size = unit if later else 1.0
    return Problem(blocks.times, rows / size, None, blocks.shape[0], remainder / size**2)


def _is_calm(blocks: SensorBlocks, spectrum: Spectrum, squares: Array, peaks: Array) -> bool:
    """Whether a large record has no residual that stands out. A small one is cheap to screen."""
    if blocks.counts.sum() < _LARGEST_MASKED or np.any(np.abs(spectrum.rates.real) > 1):
        return False
    ratios = np.sqrt(peaks / (squares / blocks.counts + TINY**2))
    # Many outliers hide each other, but then every sensor's largest is too large for chance.
    usual = -special.ndtri(0.25 / np.median(blocks.counts))
    limit = outlier_limit(blocks.counts.sum(), np.inf)
    return bool(
        ratios.max() < min(limit, np.sqrt(blocks.shape[1]) / 2) and np.median(ratios) < 1.15 * usual
    )


def _tidy(fit: Fit) -> Fit:
    """Put the strongest modes first, and let none that may be noise grow without bound."""
    spectrum = fit.spectrum
    gains = residuals.gains_of(fit)
    insignificant = ~residuals.stands_out(fit, gains) & (spectrum.rates.real > 0)
    rates = np.where(insignificant, 1j * spectrum.rates.imag, spectrum.rates)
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
    warnings: list[str]
    spectrum: Spectrum
    runs_away: bool
    suspect: bool
    white: bool
    is_noise_free: bool


class _Weighed(NamedTuple):
    """A fit under settled weights of the sensors, and what it leaves of each (active,) sensor."""

    sensors: Sensors
    fit: Fit
    moments: Moments
    squares: Array
    peaks: Array
    freedom: Array
    by_regression: bool  # whether the rates are those of `noise_free`


def _weighed(
    blocks: SensorBlocks,
    rank: int | None,
    noise: Array | None,
    rules: Callable[[Problem, Sensors], Problem],
    search: Callable[[Problem, Spectrum | None], Fit],
    budget: effort.Budget,
) -> _Weighed:
    """Fit, weigh the sensors by their residuals and fill their gaps, until nothing changes."""
    relative = np.ones(blocks.shape[0]) if noise is None else noise / np.median(noise)
    sensors = old = Sensors(blocks.active, blocks.scale * relative)
    few_gaps, far = _has_few_gaps(blocks), True
    refills = (1 if few_gaps else _REFILLS) * _is_filled(blocks, rank or 0)
    moments: Moments | None = None
    for attempt in range(_ROUNDS):
        problem = rules(_problem(blocks, sensors, moments, old, rank or 0), sensors)
        untold = rank is None and noise is None and moments is None
        if plain := untold and by_regression(problem, largest_automatic_rank(problem)):
            fit = plain
        elif moments is not None and not far:
            fit = settled(problem, moments.spectrum)
        else:
            with effort.within(budget):
                fit = search(problem, moments.spectrum if moments and rank else None)
        fit, moments = _tidy(fit), None  # frees the old summary before the new one is built
        moments, squares, peaks = summarise(blocks, sensors, fit.spectrum)
        freedom = np.maximum(blocks.counts - fit.spectrum.rank * (1 + 1 / len(squares)), 0)
        old, better, refill = sensors, sensors.units, attempt < refills
        if noise is None and not plain and squares.sum() > problem.floor:
            own_squares = squares * (sensors.units / blocks.scale) ** 2
            better = blocks.scale * relative_noise(own_squares, freedom, blocks.stuck, blocks.real)
        if not (refill or differ(sensors.units, better, _SAME_WEIGHTS)):
            break
        far = (refill and not few_gaps) or differ(sensors.units, better, _FAR_WEIGHTS)
        far, sensors = far and not budget.is_spent, Sensors(blocks.active, better)
    assert moments is not None
    return _Weighed(old, fit, moments, squares, peaks, freedom, bool(plain))


def _is_rounded(fit: Fit) -> bool:
    return fit.is_within_rounding and not fit.exact


def _noise_sums(blocks: SensorBlocks, weighed: _Weighed) -> tuple[float, float]:
    """The residuals' sum of squares, and its degrees of freedom."""
    problem = weighed.fit.problem
    # A sensor that never changes has no noise, and would dilute the others'.
    total = max(weighed.squares.sum(), problem.floor)
    count = max(weighed.freedom[~blocks.stuck].sum(), 0.5)
    if _is_rounded(weighed.fit):  # a signal that has died out has no error, but says nothing either
        total = max(total, count * problem.rounding / (12 * problem.sensors))
    return total, count


def _widening(fit: Fit) -> tuple[bool, dict[str, Any]]:
    """Whether the residuals are white, and the model's factors on its variances if they are not."""
    independent = residuals.independent_sensors(fit)
    white = residuals.residual_is_white(fit, independent)
    plain = white and independent == fit.problem.sensors
    near = (
        np.ones((2, len(fit.spectrum.rates))) if plain else residuals.noise_near_modes(fit, white)
    )
    modes, rates = np.maximum(near, 1.0)
    forecasts = 1.0 if white else max(residuals.held_out_misfit(fit), 1.0)
    return white, {
        "mode_inflation": modes,
        "rate_inflation": rates,
        "forecast_inflation": forecasts,
    }


def _evidence(
    model: SteadyModel, fit: Fit, blocks: SensorBlocks, white: bool, checks: list[Check]
) -> Evidence:
    problem, counts, shown = fit.problem, blocks.counts * ~blocks.stuck, slice(CHECKED_SERIES)
    given = model.given_variance or 0
    likelihood = gaussian_log_likelihood(model.squares, counts.sum(), blocks.real, given)
    gaps, maps = False if problem.observed is None else problem.observed == 0, fit.spectrum.maps
    powers = energy(fit.coefficients, axis=0) * fit.courses.gram.diagonal(0, 1, 2).real.mean(axis=0)
    shares = np.bincount(maps.column_owner, powers)[maps.owner]
    rates, shapes = fit.spectrum.full(fit.spectrum.rates), fit.coefficients @ maps.to_modal.T
    return Evidence(
        times=problem.times,
        values=np.where(gaps, np.nan, problem.rows).T,
        errors=np.where(gaps, np.nan, fit.residual)[shown].T,
        modes=Modes(rates, shapes, shares),
        white=white,
        exact=fit.exact or _is_rounded(fit),
        log_likelihood=in_data_units(likelihood, model.sensors.units, counts, blocks.real),
        checks=checks,
    )


def _warnings(model: SteadyModel, fit: Fit, white: bool, is_automatic: bool) -> list[str]:
    found, given, variance = (
        ~model.insignificant,
        model.given_variance,
        model.squares / model.freedom,
    )
    at_the_top = not fit.exact and fit.spectrum.rank >= largest_automatic_rank(fit.problem)
    possible = {
        ROUNDED: _is_rounded(fit) and not white,
        NO_MODE: not found.any(),
        WRONG_NOISE: given is not None and is_wrong_noise(variance, given, model.freedom),
        WEAK_MODES: found.any() and not found.all(),
        _HIGHEST_RANK: is_automatic and at_the_top,
    }
    return [text for text, applies in possible.items() if applies]


def fit_steady(
    blocks: SensorBlocks,
    rank: int | None,
    noise: Array | None,
    growth: str,
    patient: bool,
    most: int | None = None,
    rounds_to: Array | None = None,
) -> SteadyFit:
    """Fit ``blocks``, whose sensors have the (active,) ``noise`` if that is known.

    Unless ``patient``, raise `KeptGoing` once it is clear that no automatic rank will do.
    That rank is ``most`` at most, if one is given. If the sensors are known to round to (active,)
    steps, it is no higher than is needed to come within those.
    """

    def rules(problem: Problem, sensors: Sensors) -> Problem:
        rounding = problem.rounding if rounds_to is None else energy(rounds_to / sensors.units)
        return replace(problem, growth=growth, rounding=rounding)

    def search(problem: Problem, hint: Spectrum | None) -> Fit:
        return best_rates(problem, rank, hint, patient, most)

    budget, filled = effort.Budget(effort.FULL), _is_filled(blocks, rank or 0)
    weighed = _weighed(blocks, rank, noise, rules, search, budget)
    (sensors, fit, moments, squares, peaks, *_), problem = weighed, weighed.fit.problem
    total, count = _noise_sums(blocks, weighed)

    # Thresholds follow the noise of the real values, which filled-in data understate.
    judged = replace(fit, cost=total / count * fit.freedom * problem.sensors)
    gains = moments.gains()
    found, imitates = residuals.stands_out(judged, gains), suspicion.may_imitate(judged, gains)
    if filled and rank is None and not found.all():
        fit = polish(problem, fit.spectrum.select(found))
        moments, found = summarise(blocks, sensors, fit.spectrum)[0], found[found]
    if (filled or problem.remainder) and not weighed.by_regression:
        # The search saw only an approximation of the data.
        for _ in range(_REFINEMENTS):
            moments.refine(total / count, ~found, growth)

    (white, widening), rounded = _widening(fit), _is_rounded(fit)
    model = SteadyModel(
        sensors=sensors,
        moments=moments,
        given_variance=None if noise is None else float(np.median(noise) / blocks.scale) ** 2,
        squares=total,
        freedom=count,
        **widening,
        insignificant=~found,
        last_time=float(blocks.times[-1]),
        opening=_opening(fit),
        growth=growth,
        is_calm=rounded or weighed.by_regression or _is_calm(blocks, fit.spectrum, squares, peaks),
        waiting=Waiting.room_for(moments),
    )
    clean = fit.cost < NOISE_FREE * energy(problem.rows)
    harmless = clean or white or fit.spectrum.rank > MANY_MODES  # little is then left to gain
    checks = [
        convergence(fit.converged or not found.all(), poor=not harmless),
        budget_check(budget.spent / budget.most),
    ]
    model.evidence = _evidence(model, fit, blocks, white, checks)
    return SteadyFit(
        model=model,
        warnings=_warnings(model, fit, white, is_automatic=rank is None),
        spectrum=fit.spectrum,
        runs_away=suspicion.runs_away(fit),
        suspect=not rounded
        and (not white or suspicion.has_straight_line(fit) or (rank is None and imitates)),
        white=white,
        is_noise_free=clean,
    )
