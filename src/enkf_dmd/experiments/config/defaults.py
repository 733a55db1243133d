"""Fill in a config's defaults, and check what its schema cannot: names that refer to others."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

from enkf_dmd.data.parameters import Parameters
from enkf_dmd.errors import DataError
from enkf_dmd.estimators.loading import ESTIMATORS, build
from enkf_dmd.experiments.config.plugins import resolve
from enkf_dmd.experiments.robustness.families import FAMILIES, M3_SERIES
from enkf_dmd.experiments.robustness.methods import METHODS
from enkf_dmd.experiments.runs import OURS, Block, level_values, method_settings, varied
from enkf_dmd.experiments.scores.metrics import SCORES
from enkf_dmd.experiments.stages.fitting import make_estimator
from enkf_dmd.experiments.stages.peers import PEERS
from enkf_dmd.experiments.stages.scoring import RAW
from enkf_dmd.experiments.stages.synthetic import KNOWN
from enkf_dmd.experiments.systems import SYSTEMS, is_random

_EXPERIMENT: dict[str, Any] = {
    "parameters": {},
    "vary": None,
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
_DATASET = {
    "method": "kalman", "rank": None, "noise": None, "time_varying": False,
    "horizon": None, "folds": 1, "season": None, "credit": "", "separate_records": False,
}  # fmt: skip


def _present(blocks: Block | None) -> dict[str, Any]:
    """An overlay drops an entry by setting it to null."""
    return {name: block for name, block in (blocks or {}).items() if block is not None}


def _require_known(name: str, known: Iterable[str], where: str) -> None:
    if name not in known:
        raise DataError(f"{where}: {name!r} is unknown; it takes {', '.join(known)}")


def _require_arguments(
    function: Callable[..., Any], given: Block, supplied: set[str], where: str
) -> None:
    declared = inspect.signature(function).parameters
    takes_any = any(each.kind == each.VAR_KEYWORD for each in declared.values())
    parameters = {
        name: each
        for name, each in declared.items()
        if name not in supplied and each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    }
    for name in () if takes_any else given:
        _require_known(name, parameters, where)
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in given:
            raise DataError(f"{where}: {name!r} is missing")


def _resolved(name: str, ours: Block, where: str) -> Callable[..., Any]:
    try:
        return resolve(name, ours)
    except DataError as error:
        raise DataError(f"{where}: {error}") from error


def _check_settings(estimator: str, settings: Block, where: str) -> None:
    if estimator not in ESTIMATORS:
        function = resolve(estimator, PEERS)
        data_and_times = list(inspect.signature(function).parameters)[:2]
        _require_arguments(function, settings, {*data_and_times, *KNOWN}, where)
        return
    named = {k: v for k, v in settings.items() if (estimator, k) != ("ExtendedDMD", "powers")}
    _require_arguments(ESTIMATORS[estimator], named, {"dictionary"}, where)
    try:
        make_estimator(estimator, settings, 0)
    except DataError as error:
        raise DataError(f"{where}: {error}") from error


def _method(block: Block, experiment: Block, where: str) -> dict[str, Any]:
    every_level = list(range(len(experiment["noise"])))
    inherited = {key: experiment[key] for key in ("seeds", "fit_until", "record", "vary")}
    method: dict[str, Any] = _METHOD | inherited | {"levels": every_level} | dict(block)
    _resolved(method["estimator"], ESTIMATORS | PEERS, f"{where}.estimator")
    if method["stream_after"] and method["estimator"] not in ESTIMATORS:
        raise DataError(f"{where}.stream_after: {method['estimator']} has no update")
    if method["known_noise"] and method["estimator"] not in ("EnKFDMD", *OURS):
        raise DataError(f"{where}.known_noise: {method['estimator']} takes no noise level")
    if not set(method["levels"]) <= set(every_level):
        raise DataError(f"{where}.levels: the experiment's levels are {every_level}")
    if len(method["settings_by_level"]) not in (0, len(every_level)):
        raise DataError(f"{where}.settings_by_level: it needs one entry for each level")
    method["seeds"] = min(method["seeds"], experiment["seeds"])
    if method["noise_free"]:
        method |= {"levels": [0], "seeds": 1}
    method["batches"] = min(method["batches"], method["seeds"] * len(method["levels"]))
    for level in method["levels"]:
        _check_settings(method["estimator"], method_settings(method, level), f"{where}.settings")
    return method


def _experiment(name: str, block: Block, where: str) -> dict[str, Any]:
    experiment: dict[str, Any] = _EXPERIMENT | {"title": name} | dict(block)
    if "notebook" not in block:
        experiment |= {
            "notebook": "overview",
            "figures": {"overview": name},
            "tables": {"scores": name},
        }
    system, vary, noise = experiment["system"], experiment["vary"], experiment["noise"]
    simulator = _resolved(system, SYSTEMS, f"{where}.system")
    given = experiment["parameters"] | varied(vary, "system", 0)
    _require_arguments(simulator, given, {"rng"}, f"{where}.parameters")
    if vary and (isinstance(noise, list) or ("system" in vary and is_random(system))):
        raise DataError(f"{where}.vary: it needs one noise level, and a system that is not random")
    if not isinstance(noise, list):
        experiment["noise"] = [noise] * (len(vary["values"]) if vary else 1)
    if RAW in block["methods"]:
        raise DataError(f"{where}.methods: the name {RAW!r} is kept for the measurements")
    experiment["methods"] = {
        key: _method(method, experiment, f"{where}.methods.{key}")
        for key, method in _present(block["methods"]).items()
    }
    return experiment


def _require_sweep(dataset: Block) -> None:
    if "parameters" not in dataset:
        if "at" in dataset:
            raise DataError("at needs parameters, with a value for each run")
        return
    if not isinstance(dataset["path"], list) or "package" in dataset:
        raise DataError("a sweep needs a list under path, with an entry for each run")
    known = Parameters.of(dataset["parameters"], len(dataset["path"]))
    if "at" in dataset:
        known.point(dataset["at"])


def _dataset(name: str, block: Block | str) -> dict[str, Any]:
    dataset: dict[str, Any] = _DATASET | {"title": name}
    dataset |= {"path": block} if isinstance(block, str) else block
    try:
        build(dataset)
        _require_sweep(dataset)
    except DataError as error:
        raise DataError(f"datasets.{name}: {error}") from error
    return dataset


def _family(name: str, block: Block) -> dict[str, Any]:
    """With the plain method among the methods."""
    where, plain = f"robustness.{name}", block.get("plain")
    _require_known(name, FAMILIES, "robustness")
    methods = list(
        dict.fromkeys([*block["methods"][:1], *filter(None, [plain]), *block["methods"]])
    )
    for method in methods:
        _require_known(method, METHODS, f"{where}.methods")
    if name == "m3_monthly" and block["seeds"] > M3_SERIES:
        raise DataError(f"{where}.seeds: there are {M3_SERIES} series")
    return {"seeds": block["seeds"], "plain": plain, "methods": methods}


def _was_run(side: Block, experiment: Block) -> bool:
    if side["method"] == RAW:
        return side["level"] < len(experiment["noise"])
    return side["level"] in experiment["methods"].get(side["method"], {}).get("levels", ())


def _at_each_level(row: Block, experiment: Block) -> list[Block]:
    """The row itself, or with ``level: each`` a copy that names each level."""
    if row.get("level") != "each":
        return [{"level": 0, **row}]
    name, values = level_values(experiment)
    return [
        {**row, "level": level, "claim": f"{row['claim']}: {name} {value:g}"}
        for level, value in enumerate(values)
    ]


def _claims(rows: list[Block], given: Block, experiments: Block, where: str) -> list[Block]:
    """The rows whose experiment, methods and level were not dropped."""
    kept = []
    for index, row in enumerate(rows if given else []):
        place, name = f"{where}[{index}]", row["experiment"]
        _require_known(name, given, f"{place}.experiment")
        if name not in experiments:
            continue
        for single in _at_each_level(row, experiments[name]):
            sides = [single, {**single, **single.get("lower_than", {})}]
            for side in sides:
                _require_known(side["method"], [*given[name]["methods"], RAW], f"{place}.method")
                _require_known(side["score"], SCORES, f"{place}.score")
            if all(_was_run(side, experiments[name]) for side in sides):
                kept.append(single)
    return kept


def _printed(claims: list[Block], experiment: str) -> list[Block]:
    """The paper's numbers for an experiment, which its tables show beside ours."""
    return [
        {key: row.get(key) for key in ("method", "score", "mode", "paper")}
        for row in claims
        if row["experiment"] == experiment and "paper" in row and not row.get("ours")
    ]


def complete(config: Block) -> dict[str, Any]:
    """A config that has passed its schema, with every default filled in; else a `DataError`."""
    full = dict(config)
    for group in ("experiments", "study"):
        full[group] = {
            name: _experiment(name, block, f"{group}.{name}")
            for name, block in _present(config[group]).items()
        }
    full["datasets"] = {
        name: _dataset(name, block) for name, block in _present(config["datasets"]).items()
    }
    full["robustness"] = {
        name: _family(name, block) for name, block in _present(config["robustness"]).items()
    }
    for rows, group in (("claims", "experiments"), ("targets", "study")):
        full[rows] = _claims(config[rows], config[group] or {}, full[group], rows)
    for index, row in enumerate(config["claims"]):
        if "statement" in row:
            _require_known(row["statement"], config["statements"], f"claims[{index}].statement")
    for name, experiment in full["experiments"].items():
        experiment["printed"] = _printed(full["claims"], name)
    return full
