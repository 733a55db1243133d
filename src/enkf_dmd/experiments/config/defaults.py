"""Fill in a config's defaults, and check what its schema cannot: names that refer to others."""

from typing import Any

from enkf_dmd.data.parameters import Parameters
from enkf_dmd.errors import DataError
from enkf_dmd.estimators.loading import build
from enkf_dmd.experiments.config.experiment import complete_experiment
from enkf_dmd.experiments.config.names import present, require_known
from enkf_dmd.experiments.levels import at_level, changing, describe
from enkf_dmd.experiments.robustness.families import FAMILIES, M3_SERIES
from enkf_dmd.experiments.robustness.methods import METHODS
from enkf_dmd.experiments.runs import Block
from enkf_dmd.experiments.scores.metrics import SCORES
from enkf_dmd.experiments.stages.scoring import RAW

_DATASET = {
    "method": "kalman", "rank": None, "noise": None, "time_varying": False,
    "horizon": None, "folds": 1, "season": None, "credit": "", "separate_records": False,
}  # fmt: skip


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
    require_known(name, FAMILIES, "robustness")
    methods = list(
        dict.fromkeys([*block["methods"][:1], *filter(None, [plain]), *block["methods"]])
    )
    for method in methods:
        require_known(method, METHODS, f"{where}.methods")
    if name == "m3_monthly" and block["seeds"] > M3_SERIES:
        raise DataError(f"{where}.seeds: there are {M3_SERIES} series")
    return {"seeds": block["seeds"], "plain": plain, "methods": methods}


def _was_run(side: Block, experiment: Block) -> bool:
    method, level = experiment["methods"].get(side["method"]), side["level"]
    if level >= len(experiment["noise"]):
        return False
    return side["method"] == RAW or (method is not None and method["fitted_at"][level] is not None)


def _at_each_level(row: Block, experiment: Block) -> list[Block]:
    """The row itself, or with ``level: each`` a copy that names each level."""
    if row.get("level") != "each":
        return [{"level": 0, **row}]
    columns = changing(experiment)
    rows: list[Block] = []
    for level in range(len(experiment["noise"])):
        words = describe(at_level(columns, level))
        case = f"{row['case']} ({words})" if "case" in row else f"with {words}"
        rows.append({**row, "level": level, "claim": f"{row['claim']}: {words}", "case": case})
    return rows


def _claims(rows: list[Block], given: Block, experiments: Block, where: str) -> list[Block]:
    """The rows whose experiment, methods and level were not dropped."""
    kept = []
    for index, row in enumerate(rows if given else []):
        place, name = f"{where}[{index}]", row["experiment"]
        require_known(name, given, f"{place}.experiment")
        if name not in experiments:
            continue
        for single in _at_each_level(row, experiments[name]):
            sides = [single, {**single, **single.get("lower_than", {})}]
            for side in sides:
                require_known(side["method"], [*given[name]["methods"], RAW], f"{place}.method")
                require_known(side["score"], SCORES, f"{place}.score")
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


def _kept(config: Block, group: str) -> dict[str, Any]:
    """The entries of a group that are not dropped, by null or by the key ``only``."""
    entries, only = present(config[group]), config.get("only")
    return {name: block for name, block in entries.items() if only is None or name in only}


def complete(config: Block) -> dict[str, Any]:
    """A config that has passed its schema, with every default filled in; else a `DataError`."""
    full, groups = dict(config), ("experiments", "datasets", "study", "robustness")
    known = dict.fromkeys(name for group in groups for name in present(config[group]))
    if isinstance(config.get("only"), str):
        config = {**config, "only": [config["only"]]}
    for name in config.get("only") or ():
        require_known(name, known, "only")
    for group in ("experiments", "study"):
        full[group] = {
            name: complete_experiment(name, block, f"{group}.{name}")
            for name, block in _kept(config, group).items()
        }
    full["datasets"] = {
        name: _dataset(name, block) for name, block in _kept(config, "datasets").items()
    }
    full["robustness"] = {
        name: _family(name, block) for name, block in _kept(config, "robustness").items()
    }
    for rows, group in (("claims", "experiments"), ("targets", "study")):
        full[rows] = _claims(config[rows], config[group] or {}, full[group], rows)
    for index, row in enumerate(config["claims"]):
        if "statement" in row:
            require_known(row["statement"], config["statements"], f"claims[{index}].statement")
    for name, experiment in full["experiments"].items():
        experiment["printed"] = _printed(full["claims"], name)
    return full
