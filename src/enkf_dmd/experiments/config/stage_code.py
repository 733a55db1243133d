"""Which source files decide the results of each stage of the workflow."""

import inspect
from functools import cache
from pathlib import Path

from enkf_dmd.estimators.loading import ESTIMATORS
from enkf_dmd.experiments.config.plugins import is_users
from enkf_dmd.experiments.config.sources import PACKAGE, package_sources, users_sources

# An estimator imports these to show, read and save. A fit of simulated arrays calls none of them.
_NOT_FITTING = (
    "views", "files/readers", "files/reading.py", "files/saved_fit.py", "files/forecast.py",
    "files/paraview.py", "estimators/loading.py",
)  # fmt: skip
_ESTIMATOR_FILES = {name: Path(inspect.getfile(kind)) for name, kind in ESTIMATORS.items()}


def _imported_by(name: str) -> set[Path]:
    return users_sources(name.partition(":")[0]) if is_users(name) else set()


def users_files(name: str) -> list[Path]:
    """The user's own files behind a ``module:function``; none for a name of ours."""
    return sorted(path for path in _imported_by(name) if not path.is_relative_to(PACKAGE))


@cache
def stage_sources(*patterns: str, named: str = "") -> frozenset[Path]:
    """Those files of the package and what they import, or what the ``named`` function does."""
    own = package_sources(path for pattern in patterns for path in PACKAGE.glob(pattern))
    return frozenset(own | _imported_by(named) - set(users_files(named)))


@cache
def fit_sources(estimator: str) -> frozenset[Path]:
    """The files of the package on which the fits of one estimator depend."""
    own = [path for name, path in _ESTIMATOR_FILES.items() if name == estimator]
    others = [str(path) for path in _ESTIMATOR_FILES.values() if path not in own]
    stage = package_sources([PACKAGE / "experiments/stages/fitting.py"], [*_NOT_FITTING, *others])
    return stage_sources(named=estimator) | stage | package_sources(own, _NOT_FITTING)
