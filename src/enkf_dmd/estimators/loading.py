"""Read a saved fit."""

import json
from typing import Any

from enkf_dmd.data.netcdf import PathLike, read_artifact
from enkf_dmd.data.state import from_variables
from enkf_dmd.data.time_axis import Clock
from enkf_dmd.errors import DataError
from enkf_dmd.estimators.base import Estimator, Record
from enkf_dmd.estimators.baselines import CompressedDMD, ExactDMD, ExtendedDMD
from enkf_dmd.estimators.enkf import EnKFDMD
from enkf_dmd.estimators.fit_file import read_layout
from enkf_dmd.estimators.kalman import KalmanDMD

ESTIMATORS: dict[str, Any] = {
    kind.__name__: kind for kind in (ExactDMD, CompressedDMD, ExtendedDMD, EnKFDMD, KalmanDMD)
}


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
        model._layout, real = read_layout(dataset)
        clock = from_variables(Clock, dataset, "record_clock")
        model._record = Record(clock, dataset["time"].values.tolist(), real)
        model._notes = dataset.attrs["warnings"].splitlines()
        model._state = from_variables(model._state_type(), dataset, "state")
    except KeyError as error:
        raise DataError(f"{path} is an incomplete fit: it lacks {error}") from error
    return model
