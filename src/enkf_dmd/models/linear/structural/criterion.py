"""The penalised likelihood, in nats. The model with the least is chosen."""

import numpy as np

from enkf_dmd.core.estimates.penalty import parameter_penalty
from enkf_dmd.models.linear.component import KINDS, components
from enkf_dmd.models.linear.statespace.likelihood import Trial
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.statespace.structure import Structure
from enkf_dmd.models.linear.structural import penalties


def _obeys_growth(structure: Structure, growth: str) -> bool:
    if growth == "free":
        return True
    rates = [rate.real for term in structure.terms for rate in structure.rates_of(term)]
    if growth == "stable":
        return max(rates, default=0) <= 0
    free = (1 in term.free_directions(structure.real) for term in structure.terms)
    return not (any(rates) or any(free))


def is_allowed(structure: Structure, series: Series) -> bool:
    """Whether the user's rules and the kind of record let a search consider this model."""
    return (
        not (series.rules.driven is False and structure.is_driven)
        and _obeys_growth(structure, series.rules.growth)
        and all(kind.allows(structure, series) for kind in KINDS.values())
    )


def _for_free_rates(trial: Trial) -> float:
    series, design, total = trial.series, trial.design, 0.0
    if not design.free_rates():
        return total
    band = float(np.ptp(series.rules.band or (0, np.pi)))
    precisions = np.sqrt(np.abs(trial.free_rate_equations[0].diagonal()) / (2 * np.pi))
    for (j, direction), precision in zip(design.free_rates(), precisions, strict=True):
        if direction == 1j:
            total += penalties.free_frequency(band, precision, len(series.times))
        else:
            growth = design.rates[design.owners == j][0].real
            total += penalties.free_growth(abs(growth) + 1 / series.span, precision)
    return total


def criterion(trial: Trial) -> float:
    """Minus the logarithm of the model's probability, roughly; infinite if it is not allowed."""
    series = trial.series
    if not is_allowed(trial.structure, series):
        return np.inf
    own = [term.penalty(trial) for term in components(trial.structure)]
    count, total = sum(each.parameters for each in own), sum(each.nats for each in own)
    if total == np.inf:
        return total
    total += parameter_penalty(count, series.sensors, len(series.times), series.count)
    total += trial.shrunk.cost + _for_free_rates(trial)
    return float(total) if np.isfinite(total) else np.inf
