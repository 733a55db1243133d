# The settings, the files and the source that each job depends on.

import hashlib
import json
from contextlib import suppress

from enkf_dmd.experiments.config.plugins import packaged_file
from enkf_dmd.experiments.config.sources import fingerprint
from enkf_dmd.experiments.config.stage_code import fit_sources, stage_sources, users_files
from enkf_dmd.files.paths import expand as expand_paths

RESULTS = PLAN["results"].rstrip("/")
RUN = f"{RESULTS}/{{kind}}/{{name}}"
LOG = f"{RESULTS}/logs/{{kind}}/{{name}}"
ENVIRONMENT = str(ROOT / "environment.yml")


wildcard_constraints:
    kind="experiments|study",
    name=r"\w+",
    method=r"\w+",
    batch=r"\d+",
    run=r"\d+",
    scores="scores|target_scores",


def job(stage, inputs="", output="{output:q}"):
    """The command of a stage. A script would rerun whenever its file got a later date."""
    return (
        # Set here, because Snakemake clears it when it activates a conda environment.
        'PYTHONPATH="$ENKF_DMD_SOURCE${{PYTHONPATH:+:$PYTHONPATH}}" '
        f"python3 -m enkf_dmd.experiments.jobs {stage} --settings {{params.settings:q}} "
        f"--log {{log:q}} --output {output} --inputs {inputs}"
    )


def as_json(settings):
    """A stage's settings, given or as a function of the wildcards, as one argument."""
    return lambda wildcards: json.dumps(settings(wildcards) if callable(settings) else settings)


def portable(path):
    """A path that stays the same when the working folder is moved."""
    path, here = Path(path).absolute(), Path.cwd()
    return str(path.relative_to(here) if path.is_relative_to(here) else path)


def code(*patterns):
    """A parameter that changes with those files of the package, or with one that they import.

    As inputs they would be listed for each job, and a new docstring would rerun it.
    """
    return lambda wildcards: fingerprint(stage_sources(*patterns))


def system_code(wildcards):
    system = experiment(wildcards)["system"]
    return fingerprint(stage_sources("experiments/stages/synthetic.py", named=system))


def inference_code(wildcards):
    system = experiment(wildcards)["infer"]["system"]
    return fingerprint(stage_sources("experiments/stages/inference.py", named=system))


def fit_code(wildcards):
    return fingerprint(fit_sources(method_of(wildcards)["estimator"]))


def memory(stage):
    return lambda wildcards, attempt: PLAN["resources"][stage]["mem_mb"] * attempt


def minutes(stage):
    return lambda wildcards, attempt: PLAN["resources"][stage]["runtime"] * attempt


def experiment(wildcards):
    return PLAN[wildcards.kind][wildcards.name]


def seeded(wildcards):
    return {"name": f"{wildcards.kind}/{wildcards.name}", "master_seed": PLAN["seed"]}


def stage_settings(wildcards, *keys, **more):
    """Only what a stage uses, so that changing anything else does not rerun it."""
    return seeded(wildcards) | {"block": {key: experiment(wildcards)[key] for key in keys} | more}


def inference_settings(wildcards):
    return seeded(wildcards) | {"block": experiment(wildcards)["infer"]}


def truth_settings(wildcards):
    vary = [entry for entry in experiment(wildcards)["vary"] if "system" in entry]
    return stage_settings(wildcards, "system", "parameters", "seeds", vary=vary)


def noise_settings(wildcards):
    return stage_settings(wildcards, "noise", "vary", "missing", "outliers", "seeds")


def inference_file(wildcards):
    return [f"{RUN}/inference.nc".format(**wildcards)] * bool(experiment(wildcards)["infer"])


def method_of(wildcards):
    return experiment(wildcards)["methods"][wildcards.method]


def fit_settings(wildcards):
    method = {key: value for key, value in method_of(wildcards).items() if key != "label"}
    return seeded(wildcards) | {"method": method, "batch": int(wildcards.batch)}


def score_settings(wildcards):
    block = {key: value for key, value in experiment(wildcards).items() if key != "description"}
    return {"block": block, "master_seed": PLAN["seed"]}


def users_system(wildcards):
    return list(map(portable, users_files(experiment(wildcards)["system"])))


def users_inferred_system(wildcards):
    return list(map(portable, users_files(experiment(wildcards)["infer"]["system"])))


def users_estimator(wildcards):
    return list(map(portable, users_files(method_of(wildcards)["estimator"])))


def fit_input(wildcards):
    stage = "truth" if method_of(wildcards)["noise_free"] else "noisy"
    return f"{RUN}/{stage}.nc".format(**wildcards)


def fit_files(wildcards):
    targeted = {row["method"] for row in PLAN["targets"] if row["experiment"] == wildcards.name}
    return [
        f"{RUN.format(**wildcards)}/fits/{name}.{batch}.nc"
        for name, method in experiment(wildcards)["methods"].items()
        if wildcards.scores == "scores" or name in targeted
        for batch in range(method["batches"])
    ]


def answer_settings(wildcards):
    family, seeds = wildcards.name, PLAN["robustness"][wildcards.name]["seeds"]
    return {
        "family": family,
        "method": wildcards.method,
        "seeds": seeds,
        "master_seed": PLAN["seed"],
    }


def judge_settings(wildcards):
    plain = PLAN["robustness"][wildcards.name]["plain"]
    return {"family": wildcards.name, "plain": plain, "master_seed": PLAN["seed"]}


def answer_files(wildcards):
    methods = PLAN["robustness"][wildcards.name]["methods"]
    return [f"{RESULTS}/robustness/{wildcards.name}/answers/{method}.nc" for method in methods]


def scores_behind(rows, kind, file):
    return sorted({f"{RESULTS}/{kind}/{row['experiment']}/{file}.nc" for row in rows})


def files_at(name, pattern):
    """A relative path is sought in the working folder, then beside the Snakefile."""
    for folder in (Path(), ROOT):
        with suppress(DataError):
            return expand_paths([folder / Path(pattern).expanduser()])
    refuse(f"datasets.{name}.path: there is no file {pattern!r}")


def dataset_files(name, block):
    if "package" in block:
        try:
            return [packaged_file(block)]
        except DataError as error:
            refuse(f"datasets.{name}.{error}")
    patterns = block["path"] if isinstance(block["path"], list) else [block["path"]]
    return [path for pattern in patterns for path in files_at(name, pattern)]


DATASET_FILES = {name: dataset_files(name, block) for name, block in PLAN["datasets"].items()}


def dataset_input(wildcards):
    """A package's file is no input, as its place changes with the environment's."""
    packaged = "package" in PLAN["datasets"][wildcards.name]
    return [] if packaged else list(map(portable, DATASET_FILES[wildcards.name]))


def run_input(wildcards):
    pattern = PLAN["datasets"][wildcards.name]["path"][int(wildcards.run)]
    return list(map(portable, files_at(wildcards.name, pattern)))


def run_fits(name):
    runs = range(len(PLAN["datasets"][name]["path"]))
    return [f"{RESULTS}/datasets/{name}/runs/{run}.nc" for run in runs]


def sweep_settings(wildcards):
    return {key: PLAN["datasets"][wildcards.name][key] for key in ("parameters", "at")}


def weights_file(wildcards):
    name = PLAN["datasets"][wildcards.name].get("weights", "")
    return [name] * Path(name).is_file()


def packaged_content(wildcards):
    if dataset_input(wildcards):
        return ""
    with DATASET_FILES[wildcards.name][0].open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def dataset_settings(*left_out, **more):
    def settings(wildcards):
        block = PLAN["datasets"][wildcards.name] | more
        return {
            "block": {k: v for k, v in block.items() if k not in ("title", "credit", *left_out)}
        }

    return as_json(settings)
