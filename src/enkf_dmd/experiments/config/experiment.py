"""Complete one experiment of a config: its defaults, its levels, and the runs of each method."""

import inspect
import json
from collections.abc import Callable
from typing import Any

from enkf_dmd.errors import DataError
from enkf_dmd.estimators.loading import ESTIMATORS
from enkf_dmd.experiments.config.names import present, require_arguments, require_known, resolved
from enkf_dmd.experiments.config.plugins import is_users, takes
from enkf_dmd.experiments.levels import as_entries, crossed, kind_of, method_settings, varied
from enkf_dmd.experiments.runs import Block
from enkf_dmd.experiments.scores.metrics import SCORES
from enkf_dmd.experiments.stages.fitting import make_estimator
from enkf_dmd.experiments.stages.peers import PEERS
from enkf_dmd.experiments.stages.scoring import RAW
from enkf_dmd.experiments.stages.synthetic import KNOWN
from enkf_dmd.experiments.systems import SYSTEMS

_EXPERIMENT: dict[str, Any] = {
    "parameters": {},
    "vary": None,
    "infer": None,
    "missing": 0.0,
    "outliers": 0.0,
    "fit_until": None,
    "score_from": 0.0,
    "record": ["states"],
}
_METHOD = {
    "settings": {},
    "settings_by_level": [],
    "known_noise": False,
    "noise_free": False,
    "stream_after": None,
    "batches": 1,
}
_SHAPING = ("dt", "t_end", "steps", "snapshots", "jitter", "size", "cells")  # of our systems
_POWERS = ("ExtendedDMD", "powers")  # how a config gives that estimator its dictionary


def _check_settings(method: Block, function: Callable[..., Any], level: int, where: str) -> None:
    estimator, settings = method["estimator"], method_settings(method, level)
    if estimator not in ESTIMATORS:
        data_and_times = list(inspect.signature(function).parameters)[:2]
        told = {"noise": 1.0} if method["known_noise"] else {}
        require_arguments(function, settings | told, {*data_and_times, *KNOWN}, where)
        return
    named = {key: value for key, value in settings.items() if (estimator, key) != _POWERS}
    require_arguments(function, named, {"dictionary"}, where)
    try:
        make_estimator(estimator, settings, 0)
    except DataError as error:
        raise DataError(f"{where}: {error}") from error


def _fitted_at(method: Block, noise: list[float]) -> list[int | None]:
    """For each level, the first that is the same to a method; None where it does not run."""
    first: dict[str, int] = {}
    found: list[int | None] = [None] * len(noise)
    for level in method["levels"]:
        system = varied(method["vary"], "system", level)
        seen = [method["noise_free"] or noise[level], system, method_settings(method, level)]
        found[level] = first.setdefault(json.dumps(seen), level)
    return found


def _method(block: Block, experiment: Block, where: str) -> dict[str, Any]:
    every_level = list(range(len(experiment["noise"])))
    inherited = {key: experiment[key] for key in ("seeds", "fit_until", "record")}
    method: dict[str, Any] = _METHOD | inherited | {"levels": every_level} | dict(block)
    name = method["estimator"]
    function = resolved(name, ESTIMATORS | PEERS, f"{where}.estimator")
    method["vary"] = [
        entry
        for entry in experiment["vary"]
        if "system" in entry
        or takes(function, entry["setting"])
        or (name, entry["setting"]) == _POWERS
    ]
    if method["stream_after"] and name not in ESTIMATORS:
        raise DataError(f"{where}.stream_after: {name} has no update")
    if method["known_noise"] and not takes(function, "noise"):
        raise DataError(f"{where}.known_noise: {name} takes no noise level")
    if method["known_noise"] and "noise" in varied(method["vary"], "setting", 0):
        raise DataError(f"{where}.known_noise: it would override the setting that is varied")
    if not set(method["levels"]) <= set(every_level):
        raise DataError(f"{where}.levels: the experiment's levels are {every_level}")
    if len(method["settings_by_level"]) not in (0, len(every_level)):
        raise DataError(f"{where}.settings_by_level: it needs one entry for each level")
    method["fitted_at"] = _fitted_at(method, experiment["noise"])
    method["levels"] = [level for level in method["levels"] if method["fitted_at"][level] == level]
    method["seeds"] = 1 if method["noise_free"] else min(method["seeds"], experiment["seeds"])
    method["batches"] = min(method["batches"], method["seeds"] * len(method["levels"]))
    for level in method["levels"]:
        _check_settings(method, function, level, f"{where}.settings")
    return method


def _check_vary(experiment: Block, where: str) -> None:
    methods, seen = experiment["methods"].values(), set()
    for entry in experiment["vary"]:
        kind, name = kind_of(entry), entry[kind_of(entry)]
        if (kind, name) in seen:
            raise DataError(f"{where}: {name!r} is varied twice")
        if name in SCORES:
            raise DataError(f"{where}: {name!r} is the name of a score, so rename the argument")
        if kind == "system" and name in _SHAPING and not is_users(experiment["system"]):
            raise DataError(f"{where}: the levels share their times and grid, which {name!r} sets")
        if kind == "setting" and not any(entry in method["vary"] for method in methods):
            raise DataError(f"{where}: no method has the setting {name!r}")
        seen.add((kind, name))


def complete_experiment(name: str, block: Block, where: str) -> dict[str, Any]:
    """An entry of ``experiments`` or ``study``, with every default filled in."""
    experiment: dict[str, Any] = _EXPERIMENT | {"title": name} | dict(block)
    if "notebook" not in block:
        experiment |= {
            "notebook": "overview",
            "figures": {"overview": name},
            "tables": {"scores": name},
        }
    noise = block["noise"] if isinstance(block["noise"], list) else [block["noise"]]
    experiment |= crossed(noise, as_entries(experiment["vary"]))
    given = experiment["parameters"] | varied(experiment["vary"], "system", 0)
    if (infer := experiment["infer"]) and infer["name"] in given:  # a stated value stands
        experiment["infer"] = None
    elif infer:
        given[infer["name"]] = None
    simulator = resolved(experiment["system"], SYSTEMS, f"{where}.system")
    require_arguments(simulator, given, {"rng"}, f"{where}.parameters")
    if RAW in block["methods"]:
        raise DataError(f"{where}.methods: the name {RAW!r} is kept for the measurements")
    experiment["methods"] = {
        key: _method(method, experiment, f"{where}.methods.{key}")
        for key, method in present(block["methods"]).items()
    }
    for method in block.get("shown", ()):
        require_known(method, block["methods"], f"{where}.shown")
    _check_vary(experiment, f"{where}.vary")
    return experiment
