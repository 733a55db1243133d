"""Every penalty of the search, in nats, and every rule that overrides it, each with its reason.

Most are minus the logarithm of a prior probability. `core.estimates.penalty` has those that the
general model shares. ``benchmarks/ablation.py`` measures what each one earns.
"""

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.core.estimates.penalty import PEAK_SEARCH
from enkf_dmd.core.rules import Rules

#: For each regressor on each coordinate, as the prior of its coefficient is fitted to it.
COEFFICIENT = 0.5
#: For freeing a line's growth rate, which is zero far more often than not.
FREE_GROWTH = 3.0
#: For each e-fold of the squared rise over the record, as false growth wrecks forecasts.
RISE = 1.5
#: For giving a line any overtones, as each is a row of the table. A usual season has them free.
OVERTONES = 2.5
#: For a whole period without a usual season. They are so many that noise often fits one.
LONE_LINE = 2.0
#: In favour of a level that wanders visibly. Most real records do, though fewer simulated ones.
LEVEL_DISCOUNT = 1.0
#: Snapshots. In a longer record a true slope is plain, and a false one costs a rank.
SHORT_RECORD = 100
#: Of log m on each coordinate, for an oscillator that hardly decays: it must not undercut a line.
LINE_LIKE_PEAK = 1.0
#: Steps in a year, a week or a day at the usual rates, for a record that has no dates.
USUAL_PERIODS = (4, 7, 12, 24, 48, 52, 96, 144, 168, 288, 365)
#: For one of those, as about one record in twelve has each.
USUAL_PERIOD = 2.5
#: Snapshots. A longer record pays more, as a true season soon stands out in it.
SEASON_SHOWS = 10
#: Nats for each value, that a change must gain beyond that rank. No model of a long, real
#: record is exact, so a large one could go on growing for ever.
LEAST_RETURN, MODEST_RANK = 1e-4, 12


def peak_search(snapshots: int) -> float:
    """For the frequency of a mode, which was sought among about so many."""
    return float(PEAK_SEARCH * np.log(snapshots))


def line_like_peak(snapshots: int, sensors: int) -> float:
    """For an oscillator that decays by less than one e-folding over the record."""
    return float(LINE_LIKE_PEAK * sensors * np.log(snapshots))


def rise(growth: float) -> float:
    """For a mode that grows by so many e-foldings over the record."""
    return float(RISE * np.log1p(max(growth, 0) ** 2))


def slope(snapshots: int) -> float:
    """For a straight line."""
    return float(max(np.log(snapshots / SHORT_RECORD), 0))


def favoured_periods(rules: Rules) -> tuple[float, ...]:
    """In steps: the day, the week and the year."""
    return USUAL_PERIODS if rules.calendar is None else rules.calendar


def is_favoured(period: Array | float, rules: Rules) -> Array:
    """Which periods are among the `favoured_periods`."""
    return np.any(np.abs(np.subtract.outer(period, favoured_periods(rules))) < 1e-6, axis=-1)


def whole_period(period: Array | float, snapshots: int, rules: Rules) -> Array:
    """Clocks and calendars make half of all periods whole; of those, short ones are commoner."""
    usual = max(USUAL_PERIOD, np.log(snapshots / SEASON_SHOWS))
    other = np.log(period * (period + 1))
    return np.where(is_favoured(period, rules), usual, np.maximum(other, usual))


def free_frequency(reach: float, precision: float, snapshots: int) -> float:
    """For the share of its ``reach`` that the data rule out, as in Laplace's approximation."""
    return float(np.log(2 * (reach * precision + snapshots / 2)))


def free_growth(reach: float, precision: float) -> float:
    """The same for a growth rate."""
    return float(FREE_GROWTH + np.log1p(reach * precision))


def least_gain(rank: int, values: int) -> float:
    """That a change must make for the search to go on, unless it lowers the rank."""
    return float(LEAST_RETURN * values * max(rank - MODEST_RANK, 0) ** 1.5)
