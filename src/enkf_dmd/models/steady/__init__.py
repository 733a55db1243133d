"""Constant rates under white noise, by variable projection.

The equations' numbers are those of docs/models.md.

| equation | what | where |
|---|---|---|
| (E1) | the exponentials | `basis.Basis` |
| (E2) | the sum of squares, and its descent | `varpro.project`, `varpro.polish` |
| | the search among its minima | `search.best_rates`, from `starts` |
| (E3) | whether a mode stands out | `residuals.chance_gain` |
| (E4) | error bars | `curvature.rate_covariance` |
| | a forecast's variance | `model.SteadyModel.signal_variance` |
| | the rates of a field without noise | `noise_free.by_regression` |
| | the past, for a stream | `moments.Moments` |

Other models start from its search, through the names that are listed here.
"""

from enkf_dmd.models.steady.moments import TRUSTED_TURN
from enkf_dmd.models.steady.search import rough_rates
from enkf_dmd.models.steady.starts import strongest_rates
from enkf_dmd.models.steady.varpro import Fit, Problem

__all__ = ["TRUSTED_TURN", "Fit", "Problem", "rough_rates", "strongest_rates"]
