"""Bring a saved fit of an earlier format up to today's. Each format adds one step here."""

import json

import xarray as xr


def _name_the_model(dataset: xr.Dataset) -> xr.Dataset:
    """In format 1 the estimator and its settings imply the model."""
    drifts = json.loads(dataset.attrs["parameters"]).get("time_varying")
    names = {"EnKFDMD": "ensemble", "KalmanDMD": "drifting" if drifts else "steady"}
    return dataset.assign_attrs(model=names.get(dataset.attrs["estimator"], "batch"))


_STEPS = {1: _name_the_model}  # from each format to the next


def upgrade(dataset: xr.Dataset) -> xr.Dataset:
    """The same fit, as this release would describe it."""
    for version, step in _STEPS.items():
        if dataset.attrs["format_version"] <= version:
            dataset = step(dataset)
    return dataset
