"""Dynamic mode decomposition of noisy data, with error bars."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from enkf_dmd._version import __version__
from enkf_dmd.errors import DataError, FitWarning
from enkf_dmd.progress import show_progress

if TYPE_CHECKING:
    from enkf_dmd.core.result import Decomposition
    from enkf_dmd.core.state_space import StateSpace
    from enkf_dmd.estimators.baselines import CompressedDMD, ExactDMD, ExtendedDMD
    from enkf_dmd.estimators.enkf import EnKFDMD
    from enkf_dmd.estimators.kalman import KalmanDMD
    from enkf_dmd.estimators.loading import load
    from enkf_dmd.estimators.nonlinear import NonlinearDMD
    from enkf_dmd.estimators.parametric import ParametricDMD
    from enkf_dmd.files.reading import read

__all__ = [
    "CompressedDMD",
    "DataError",
    "Decomposition",
    "EnKFDMD",
    "ExactDMD",
    "ExtendedDMD",
    "FitWarning",
    "KalmanDMD",
    "NonlinearDMD",
    "ParametricDMD",
    "StateSpace",
    "__version__",
    "load",
    "read",
    "show_progress",
]

# Imported on first use, so that `enkf-dmd --help` starts without NumPy.
_MODULES = {
    "CompressedDMD": "estimators.baselines",
    "Decomposition": "core.result",
    "EnKFDMD": "estimators.enkf",
    "ExactDMD": "estimators.baselines",
    "ExtendedDMD": "estimators.baselines",
    "KalmanDMD": "estimators.kalman",
    "NonlinearDMD": "estimators.nonlinear",
    "ParametricDMD": "estimators.parametric",
    "StateSpace": "core.state_space",
    "read": "files.reading",
    "load": "estimators.loading",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"enkf_dmd.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
