"""Make an estimator from its name, or from a saved fit."""

import inspect
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from enkf_dmd.errors import DataError
from enkf_dmd.estimators.base import Estimator
from enkf_dmd.estimators.baselines import CompressedDMD, ExactDMD, ExtendedDMD
from enkf_dmd.estimators.enkf import EnKFDMD
from enkf_dmd.estimators.kalman import KalmanDMD
from enkf_dmd.estimators.nonlinear import NonlinearDMD
from enkf_dmd.estimators.parametric import InterpolatedDMD
from enkf_dmd.files.safe import PathLike
from enkf_dmd.files.saved_fit import SavedFit

if TYPE_CHECKING:
    from enkf_dmd.files.readers.account import Content

ESTIMATORS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (ExactDMD, CompressedDMD, ExtendedDMD, EnKFDMD, KalmanDMD, NonlinearDMD)
}


#: The settings that the command line and the config have, beside ``method``.
SETTINGS = (
    "rank", "noise", "time_varying", "driven", "periods", "period_range", "frequency_range",
    "harmonics", "growth", "robust", "delays", "degree", "inflation", "keep_history",
)  # fmt: skip
_METHODS: dict[str, Any] = {
    "kalman": KalmanDMD,
    "enkf": EnKFDMD,
    "exact": ExactDMD,
    "nonlinear": NonlinearDMD,
}


def build(given: Mapping[str, Any]) -> Estimator[Any]:
    """The estimator that flags, or the keys of a data set, describe."""
    method, kind = given["method"], _METHODS[given["method"]]
    settings = {name: given[name] for name in SETTINGS if given.get(name) is not None}
    if not settings.get("time_varying"):
        settings.pop("time_varying", None)
    others = filter(given.get, ("inputs", "errors", "separate_records", "scheduler"))
    takes = {*inspect.signature(kind).parameters, *inspect.signature(kind.fit).parameters}
    takes |= {"separate_records", "scheduler"} if hasattr(kind, "fit_many") else set()
    for name in (name for name in (*settings, *others) if name not in takes):
        raise DataError(f"--{name.replace('_', '-')} does not apply to --method {method}")
    if given.get("parameters") is not None:
        apart = filter(given.get, ("time_varying", "inputs", "separate_records", "scheduler"))
        for name in (*apart, *["method"] * (kind is not KalmanDMD)):
            raise DataError(f"--{name.replace('_', '-')} does not go with --parameters")
    return kind(**settings)


def fit_records(model: Any, records: Sequence["Content"]) -> None:
    """Fit what was read from files."""
    if len(records) == 1:
        model.fit(records[0].data, **records[0].beside, weights=records[0].weights)
    else:
        beside = {name: [each.beside[name] for each in records] for name in records[0].beside}
        model.fit_many([each.data for each in records], **beside, weights=records[0].weights)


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
    estimator = (ESTIMATORS | {InterpolatedDMD.__name__: InterpolatedDMD})[saved.estimator](
        **saved.settings
    )
    estimator._fitted = saved.fitted(
        lambda name, state: estimator._models[name](state, estimator), estimator.settings
    )
    return estimator
