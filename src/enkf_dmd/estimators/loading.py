"""Make an estimator from its name, or from a saved fit."""

import json
from typing import Any

from enkf_dmd.data.netcdf import PathLike, read_artifact
from enkf_dmd.data.state import from_variables
from enkf_dmd.errors import DataError
from enkf_dmd.estimators.base import Estimator, Record
from enkf_dmd.estimators.baselines import CompressedDMD, ExactDMD, ExtendedDMD
from enkf_dmd.estimators.enkf import EnKFDMD
from enkf_dmd.estimators.fit_file import read_layout
from enkf_dmd.estimators.kalman import KalmanDMD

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
    dataset = read_artifact(path)
    if dataset.attrs["artifact"] != "fit":
        raise DataError(f"{path} is not a saved fit: it holds a {dataset.attrs['artifact']}")
    try:
        model = ESTIMATORS[dataset.attrs["estimator"]](**json.loads(dataset.attrs["parameters"]))
        model._layout = read_layout(dataset)
        model._record = from_variables(Record, dataset, "record")
        model._notes = dataset.attrs["warnings"].splitlines()
        model._state = from_variables(model._state_type(), dataset, "state")
    except KeyError as error:
        raise DataError(f"{path} is an incomplete fit: it lacks {error}") from error
    return model
