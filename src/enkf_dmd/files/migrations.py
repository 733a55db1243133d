"""Bring a saved fit of an earlier format up to today's. Each format adds one step here."""

import json
from typing import Any

import numpy as np
import xarray as xr

from enkf_dmd.core.judging.verdict import UNCHECKED


def _from_format_1(dataset: xr.Dataset) -> xr.Dataset:
    """The estimator and its settings imply the model, which goes on just as it would have."""
    estimator, settings = dataset.attrs["estimator"], json.loads(dataset.attrs["parameters"])
    model = "ensemble" if estimator == "EnKFDMD" else "batch"
    if estimator == "KalmanDMD":
        model = "drifting" if settings["time_varying"] else "steady"
        settings |= {"driven": False, "robust": False}
    if model == "steady":
        cross = dataset["state_moments_cross"].values  # room for one snapshot: none ever waits
        dataset = dataset.assign(
            state_waiting_times=("state_room", [0.0]),
            state_waiting_values=(
                ("state_rows", "state_room"),
                np.zeros((len(cross), 1), cross.dtype),
            ),
            state_waiting_count=0,
            state_waiting_squares=0.0,
        )
    return dataset.assign_attrs(model=model, notes="", parameters=json.dumps(settings))


def _pair(values: Any) -> dict[str, Any]:
    return {"real": np.real(values).tolist(), "imag": np.imag(values).tolist()}


def _with_named_terms(dataset: xr.Dataset) -> xr.Dataset:
    """Format 2 kept the structural model's terms in fixed arrays, and their errors apart."""
    old = {str(key).removeprefix("state_"): x.values for key, x in dataset.variables.items()}
    gains, states = iter(old.get("driven_gains", ())), []
    for j, motion in enumerate(old["driven_motions"]):
        kind = ("oscillator", "wandering level", "wandering slope", "free mode")[motion]
        plain = _pair if old["driven_widths"][j] == 2 else lambda values: values.real.tolist()
        term: dict[str, Any] = {"kind": kind, "rate": _pair(old["driven_rates"][j])}
        term["loading"] = plain(old["driven_loadings"][j])
        if kind in ("oscillator", "free mode"):
            term["gains"] = plain(next(gains)) if old["driven_forced"][j] else None
            term["start"] = float(old["driven_starts"][j])
        states.append(term | ({"held": int(old["driven_held"][j])} if kind == "free mode" else {}))
    flags = dict.fromkeys(("turns", "grows", "whole", "known"), bool) | {
        "harmonics": int,
        "wander": float,
    }
    lines = [
        {"kind": "line", "rate": _pair(rate)}
        | {name: cast(old[f"line_{name}"][j]) for name, cast in flags.items()}
        for j, rate in enumerate(old["line_rates"])
    ]
    straight = [{"kind": kind} for kind in ("offset", "slope") if old[kind]]
    last: list[dict[str, Any]] = []
    if "mixing" in old:
        last.append({"kind": "shared process noise", "root": old["mixing"].tolist()})
    if (matrix := old.get("feedthrough")) is not None:
        last.append(
            {"kind": "feed-through", "matrix": matrix.tolist() if old["real"] else _pair(matrix)}
        )
    modes = sum("start" in term for term in states)
    terms = [*states[:modes], *straight, *states[modes:], *lines, *last]
    added = [modes] * len(straight) + [len(states)] * (len(lines) + len(last))
    new = {
        "terms": np.array(json.dumps(terms)),
        "term_rate_covariances": np.insert(old["driven_rate_covariances"], added, 0, axis=0),
        "term_shape_variances": np.insert(old["driven_shape_variances"], added, 0, axis=0),
        "regressor_anchors": np.insert(old["line_anchors"], [0] * len(straight), 0),
        "regressor_covariances": np.insert(old["line_covariances"], [0] * len(straight), 0, axis=0),
    }
    return dataset.assign(
        {f"state_{key}": ([f"{key}_{n}" for n in range(x.ndim)], x) for key, x in new.items()}
    )


def _from_format_2(dataset: xr.Dataset) -> xr.Dataset:
    """Checks and the search's steps need the whole record, which a fit does not keep."""
    if dataset.attrs["model"] == "driven":
        dataset = _with_named_terms(dataset)
    unchecked = UNCHECKED._asdict() | {"figure": None}
    return dataset.assign_attrs(
        checks=json.dumps([unchecked]), log_likelihood=np.nan, search_steps="[]"
    )


def _from_format_3(dataset: xr.Dataset) -> xr.Dataset:
    """It knew no events, and its inputs were never late."""
    if "record_input_scales" in dataset:
        none = 0 * dataset["record_input_scales"].variable
        dataset = dataset.assign(record_input_delays=none, record_input_delay_errors=none + np.nan)
    return dataset.assign(record_resting_until=0.0).assign_attrs(events="[]")


# Formats 5 and 6 only add parts that may be absent, so a fit of format 4 needs no step.
_STEPS = {1: _from_format_1, 2: _from_format_2, 3: _from_format_3}  # from each to the next


def upgrade(dataset: xr.Dataset) -> xr.Dataset:
    """The same fit, as this release would describe it."""
    for version, step in _STEPS.items():
        if dataset.attrs["format_version"] <= version:
            dataset = step(dataset)
    return dataset
