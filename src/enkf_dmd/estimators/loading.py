"""Make an estimator from its name, or from a saved fit."""

from typing import Any

from enkf_dmd.errors import DataError
from enkf_dmd.estimators.base import Estimator
from enkf_dmd.estimators.baselines import CompressedDMD, ExactDMD, ExtendedDMD
from enkf_dmd.estimators.enkf import EnKFDMD
from enkf_dmd.estimators.kalman import KalmanDMD
from enkf_dmd.files.netcdf import PathLike
from enkf_dmd.files.saved_fit import SavedFit

ESTIMATORS: dict[str, Any] = {
    kind.__name__: kind for kind in (ExactDMD, CompressedDMD, ExtendedDMD, EnKFDMD, KalmanDMD)
}


def build(method: str, rank: int | None, noise: float | None, time_varying: bool) -> Estimator[Any]:
    """The estimator behind the command line's and the config's ``method``."""
    if method != "exact":
        return {"kalman": KalmanDMD, "enkf": EnKFDMD}[method](rank, noise, time_varying)
    if noise is not None or time_varying:
        raise DataError("--noise and --time-varying do not apply to --method exact")
    return ExactDMD(rank)


def load(path: PathLike) -> Estimator[Any]:
    """Read a fit that `save` wrote.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Estimator
        Of the class that was saved, ready to forecast and to update.
    """
    try:
        return _restore(SavedFit(path))
    except KeyError as error:
        raise DataError(f"{path} is an incomplete fit: it lacks {error}") from error


def _restore(saved: SavedFit) -> Estimator[Any]:
    estimator = ESTIMATORS[saved.estimator](**saved.settings)
    kind = {model.name: model for model in estimator._models}[saved.model]
    estimator._fitted = saved.fitted(kind.restore(saved.state, estimator), estimator.settings)
    return estimator
