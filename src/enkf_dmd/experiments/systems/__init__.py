"""Simulators. Each returns the noise-free truth, and takes its numbers from the config."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from enkf_dmd.errors import DataError
from enkf_dmd.experiments.config.plugins import resolve
from enkf_dmd.experiments.systems.flows import ginzburg_landau
from enkf_dmd.experiments.systems.kept_going import (
    monitored_spring,
    random_driven,
    random_forced,
    random_records,
)
from enkf_dmd.experiments.systems.modal import (
    chirp,
    fourier,
    modulated_rotation,
    random_oscillations,
    slow_manifold,
)
from enkf_dmd.experiments.systems.oscillators import (
    duffing,
    forced_spring,
    lorenz,
    pendulum,
    van_der_pol,
)
from enkf_dmd.experiments.systems.reaction import allen_cahn
from enkf_dmd.experiments.systems.truth import Truth

SYSTEMS: dict[str, Callable[..., Truth]] = {
    system.__name__: system
    for system in (
        slow_manifold,
        fourier,
        modulated_rotation,
        chirp,
        random_oscillations,
        random_driven,
        random_forced,
        random_records,
        monitored_spring,
        ginzburg_landau,
        allen_cahn,
        van_der_pol,
        duffing,
        forced_spring,
        pendulum,
        lorenz,
    )
}


def is_random(system: str) -> bool:
    """Whether each seed gets a system of its own."""
    return "rng" in inspect.signature(resolve(system, SYSTEMS)).parameters


def simulate(system: str, parameters: dict[str, Any], rng: np.random.Generator) -> Truth:
    """Run the simulator of that name; a user's returns the fields of `Truth` as a dictionary."""
    found = resolve(system, SYSTEMS)(**parameters, **({"rng": rng} if is_random(system) else {}))
    return found if isinstance(found, Truth) else _users_truth(system, found)


def _users_truth(system: str, found: Any) -> Truth:
    names = [field.name for field in fields(Truth)]
    if not isinstance(found, Mapping) or not {"times", "state"} <= set(found) <= set(names):
        raise DataError(
            f"{system} must return a dictionary with times and state, and at most "
            + ", ".join(names[2:])
        )
    times, state = np.asarray(found["times"], float), np.atleast_2d(found["state"])
    if np.iscomplexobj(state) or times.ndim != 1 or state.shape[1:] != times.shape:
        raise DataError(
            f"{system} must return real values of shape (sensors, {times.size}) as its state, "
            f"not {state.dtype} of shape {state.shape}"
        )
    spectral = set(found) - {"times", "state", "noise_scale", "grid", "axes"}
    arrays = {
        key: np.asarray(found[key], float if key in ("inputs", "record") else complex)
        for key in spectral
    }
    axes = tuple(np.asarray(axis, float) for axis in found.get("axes", ()))
    grid = tuple(found.get("grid", map(np.size, axes)))
    if axes and (tuple(map(np.size, axes)) != grid or np.prod(grid) != len(state)):
        raise DataError(f"the axes of {system} must span a grid of its {len(state)} sensors")
    arrays |= {"times": times, "state": state.astype(float)}
    return Truth(**{**found, **arrays, "grid": grid, "axes": axes})
