from pathlib import Path

from snakemake.utils import min_version

min_version("9.0")


configfile: Path(workflow.basedir, "config", "config.yaml")


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/pages.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/fit.smk"
include: "workflow/rules/score.smk"
include: "workflow/rules/datasets.smk"
include: "workflow/rules/render.smk"


localrules:
    all,
    study,
    targets,


rule all:
    """The paper's figures and tables, the scorecard, and a report on each data set."""
    default_target: True
    input:
        f"{RESULTS}/index.html",


rule study:
    """Our estimators against PyDMD and odmd, over many seeds."""
    input:
        f"{RESULTS}/study.html",


rule targets:
    """The part of the study that tests KalmanDMD's own targets; it needs no peer."""
    input:
        f"{RESULTS}/targets.csv",
