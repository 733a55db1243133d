import os
import sys
from importlib.util import find_spec
from pathlib import Path

import jsonschema
import yaml

ROOT = Path(workflow.basedir)
PACKAGE = ROOT / "src" / "enkf_dmd"
CAPTIONS = ROOT / "workflow" / "report"
ENVIRONMENT = str(ROOT / "environment.yml")

# Jobs run the source that their rules depend on, whatever else is installed.
sys.path.insert(0, str(PACKAGE.parent))
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [str(PACKAGE.parent), os.environ.get("PYTHONPATH")])
)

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
RUN = RESULTS + "/{kind}/{name}"
LOG = RESULTS + "/logs/{kind}/{name}"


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


def rendering(name, title, notebook, inputs, parameters, figures, tables):
    """One run of a notebook; ``figures`` and ``tables`` name the file of each role."""
    template, items = ROOT / "notebooks" / f"{notebook}.ipynb", []
    if not template.is_file():
        refuse(f"{name}.notebook: there is no notebooks/{template.name}")
    text = template.read_text("utf-8")
    for folder, roles, suffixes in (
        ("figures", figures, ("png", "pdf")),
        ("tables", tables, ("csv", "tex")),
    ):
        for role, file in roles.items():
            if f'outputs.get(\\"{role}\\")' not in text or not (CAPTIONS / f"{role}.rst").exists():
                refuse(f"{name}.{folder}: {role!r} needs a cell in {template.name} and a caption")
            stem = f"{RESULTS}/{folder}/{file}"
            kind, _, number = file.partition("_")
            numbered = kind in ("figure", "table") and number.isdigit()
            items.append(
                {
                    "name": file,
                    "role": role,
                    "stem": stem,
                    "files": [f"{stem}.{suffix}" for suffix in suffixes],
                    "title": f"{kind.title()} {int(number)}. {title}" if numbered else title,
                    "numbered": numbered,
                    "caption": str(CAPTIONS / f"{role}.rst"),
                    "notebook": f"{RESULTS}/notebooks/{name}.ipynb",
                }
            )
    outputs = {item["role"]: item["stem"] for item in items}
    return {
        "name": name,
        "title": title,
        "template": str(template),
        "inputs": inputs,
        "parameters": parameters | {"outputs": outputs},
        "items": items,
    }


def render_experiment(name, block):
    folder = f"{RESULTS}/experiments/{name}"
    roles = block.get("figures", {}), block.get("tables", {})
    inputs = [f"{folder}/scores.nc"]
    return rendering(name, block["title"], block["notebook"], inputs, {"folder": folder}, *roles)


def render_dataset(name, block):
    folder = f"{RESULTS}/datasets/{name}"
    title = block["title"] + f" ({block['credit']})" * bool(block["credit"])
    return rendering(
        f"dataset_{name}",
        title,
        "dataset",
        [f"{folder}/fit.nc", f"{folder}/backtest.nc"],
        {"folder": folder, "title": title},
        {"summary": f"{name}_summary", "forecasts": f"{name}_forecasts"},
        {"mode_table": f"{name}_modes", "forecast_scores": f"{name}_scores"},
    )


def render_study():
    folders = [f"{RESULTS}/study/{name}" for name in PLAN["study"]]
    figures = ("rate_errors", "reliability", "drift_errors", "sensitivity")
    return rendering(
        "study",
        "Peer study",
        "study",
        [f"{folder}/scores.nc" for folder in folders],
        {"folders": folders},
        {role: f"study_{role}" for role in figures},
        {"scores": "study"},
    )


REPORTS = [render_experiment(*each) for each in PLAN["experiments"].items()]
REPORTS += [render_dataset(*each) for each in PLAN["datasets"].items()]
STUDY = render_study()


def reported(job):
    """A notebook's figures and tables, the first file of each marked for the report."""
    files = []
    for item in job["items"]:
        first, *others = item["files"]
        labels = {"result": item["name"]}
        files += [report(first, item["caption"], job["title"], labels=labels), *others]
    return files


def page(table, title, jobs):
    """Entries of an index page: a table of verdicts, the paper's items in order, then the rest."""
    items = [item for job in jobs for item in job["items"]]
    items.sort(key=lambda item: (0, item["name"]) if item["numbered"] else (1, ""))
    first = {"name": table, "title": title, "files": [f"{RESULTS}/{table}.csv"]}
    first["caption"] = str(CAPTIONS / f"{table}.rst")
    return [first] + [item | {"files": item["files"] + [item["notebook"]]} for item in items]


PAGES = {
    "index": {
        "title": "EnKF-DMD, reproduced",
        "introduction": "The experiments of Liu, Liu, Tong and Jiang, “Estimate of Koopman modes "
        "and eigenvalues with Kalman Filter”, computed afresh. KalmanDMD is ours, not the paper's.",
        "entries": page("scorecard", "Scorecard", REPORTS),
    },
    "study": {
        "title": "KalmanDMD against its peers",
        "introduction": "Every method is given the same noisy data, and the true rank.",
        "entries": page("targets", "Targets", [STUDY]),
    },
}


def page_inputs(wildcards):
    entries = PAGES[wildcards.page]["entries"]
    return sorted({file for entry in entries for file in (*entry["files"], entry["caption"])})


def page_settings(wildcards):
    return PAGES[wildcards.page]
