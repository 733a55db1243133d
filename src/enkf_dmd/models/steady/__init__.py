"""Constant rates under white noise, by variable projection.

Other models start from its search, through the names that are listed here.
"""

from enkf_dmd.models.steady.search import rough_rates
from enkf_dmd.models.steady.starts import strongest_rates
from enkf_dmd.models.steady.varpro import Fit, Problem

__all__ = ["Fit", "Problem", "rough_rates", "strongest_rates"]
