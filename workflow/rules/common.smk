import os
import sys
from importlib.util import find_spec
from pathlib import Path

import jsonschema
import yaml

ROOT = Path(workflow.basedir)
PACKAGE = ROOT / "src" / "enkf_dmd"
ENVIRONMENT = str(ROOT / "environment.yml")

# Jobs run the source that their rules depend on, whatever else is installed.
sys.path.insert(0, str(PACKAGE.parent))
inherited = os.getenv("PYTHONPATH")
os.environ.update(PYTHONPATH=os.pathsep.join(filter(None, [sys.path[0], inherited])))

from enkf_dmd.errors import DataError
from enkf_dmd.experiments.config import complete


def refuse(message):
    sys.exit(f"error in the config: {message}")


def checked(config):
    schema = yaml.safe_load((ROOT / "workflow/schemas/config.schema.yaml").read_text("utf-8"))
    errors = list(jsonschema.Draft202012Validator(schema).iter_errors(config))
    if errors:
        # A misspelt key also leaves one missing, and the misspelling is what to report.
        error = min(errors, key=lambda error: error.validator != "additionalProperties")
        refuse(f"{'.'.join(map(str, error.absolute_path)) or 'top level'}: {error.message}")
    try:
        return complete(config)
    except DataError as error:
        refuse(error)


PLAN = checked(config)
RESULTS = PLAN["results"].rstrip("/")
RUN = f"{RESULTS}/{{kind}}/{{name}}"
LOG = f"{RESULTS}/logs/{{kind}}/{{name}}"


wildcard_constraints:
    kind="experiments|study",
    name=r"\w+",
    method=r"\w+",
    batch=r"\d+",
    scores="scores|target_scores",


def source(*patterns):
    """Files of the package. Snakemake cannot see imports, so rules list what they run."""
    return sorted({str(path) for pattern in patterns for path in PACKAGE.glob(pattern)})


FILE_CODE = source("data/netcdf.py", "experiments/runs.py")
SYSTEM_CODE = FILE_CODE + source("experiments/systems.py", "experiments/synthetic.py")
ESTIMATOR_CODE = source("numerics/*.py", "estimators/*.py", "data/*.py")
TABLE_CODE = source("experiments/verdicts.py", "experiments/publish.py")
FIGURE_CODE = TABLE_CODE + source(
    "experiments/figures/*.py",
    "experiments/tables.py",
    "experiments/saved.py",
    "plots/*.py",
    "mode_listing.py",
)


def memory(stage):
    return lambda wildcards, attempt: PLAN["resources"][stage]["mem_mb"] * attempt


def minutes(stage):
    return lambda wildcards, attempt: PLAN["resources"][stage]["runtime"] * attempt


def experiment(wildcards):
    return PLAN[wildcards.kind][wildcards.name]


def settings(*keys):
    """Only what a stage uses, so that changing anything else does not rerun it."""
    return lambda wildcards: {key: experiment(wildcards)[key] for key in keys}


def method_settings(wildcards):
    method = experiment(wildcards)["methods"][wildcards.method]
    return {key: value for key, value in method.items() if key != "label"}


def fit_input(wildcards):
    stage = "truth" if method_settings(wildcards)["noise_free"] else "noisy"
    return f"{RUN}/{stage}.nc".format(**wildcards)


def fits_to_score(wildcards):
    methods = experiment(wildcards)["methods"]
    targeted = {row["method"] for row in PLAN["targets"] if row["experiment"] == wildcards.name}
    folder = RUN.format(**wildcards)
    return {
        name: [f"{folder}/fits/{name}.{batch}.nc" for batch in range(method["batches"])]
        for name, method in methods.items()
        if wildcards.scores == "scores" or name in targeted
    }


def fit_files(wildcards):
    return [path for paths in fits_to_score(wildcards).values() for path in paths]


def scores_behind(rows, kind, file):
    return {row["experiment"]: f"{RESULTS}/{kind}/{row['experiment']}/{file}.nc" for row in rows}


def dataset_file(name):
    """A relative path is sought in the working folder, then beside the Snakefile."""
    block = PLAN["datasets"][name]
    folders = [Path(), ROOT]
    if "package" in block:
        package = find_spec(block["package"].partition(".")[0])
        if package is None:
            refuse(f"datasets.{name}.package: {block['package']!r} is not installed")
        folders = [Path(folder) for folder in package.submodule_search_locations or []]
    for folder in folders:
        if (path := folder / Path(block["path"]).expanduser()).is_file():
            return str(path)
    refuse(f"datasets.{name}.path: there is no file {block['path']!r}")


DATASET_FILES = {name: dataset_file(name) for name in PLAN["datasets"]}


def dataset_input(wildcards):
    return DATASET_FILES[wildcards.name]


def dataset_settings(*left_out):
    return lambda wildcards: {
        key: value
        for key, value in PLAN["datasets"][wildcards.name].items()
        if key not in ("title", "credit", *left_out)
    }
