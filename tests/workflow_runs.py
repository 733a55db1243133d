"""Run the workflow in a scratch copy of the project, and compare what two runs made."""

import re
import shutil
import subprocess
import sys

import xarray as xr
import yaml
from signals import ROOT

SNAKEMAKE = [sys.executable, "-m", "snakemake"]


def copy_project(folder):
    folder.mkdir(exist_ok=True)
    for name in ("config", "data", "notebooks", "profiles", "src", "workflow"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("Snakefile", "environment.yml"):
        shutil.copy(ROOT / name, folder)
    return folder


def command(project, *arguments, overlay=None):
    (project / "overlay.yaml").write_text(yaml.safe_dump(overlay or {}))
    configs = ["--configfile", "config/small.yaml", "overlay.yaml"]
    return [*SNAKEMAKE, *arguments, *configs]


def snakemake(project, *arguments, overlay=None, check=True):
    line = command(project, *arguments, overlay=overlay)
    done = subprocess.run(
        line, cwd=project, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    assert (done.returncode == 0) == check, done.stdout[-6000:]
    return done.stdout


def planned(project, overlay=None):
    """The files that a run would make now."""
    outputs = re.findall(
        r"^ +output: (.*)", snakemake(project, "-n", overlay=overlay), re.MULTILINE
    )
    return {path.removeprefix("results/small/") for line in outputs for path in line.split(", ")}


def assert_same_numbers(one, other):
    """Every artifact under ``one`` has an identical twin under ``other``."""
    paths = list(one.rglob("*.nc"))
    assert paths
    for path in paths:
        twins = (xr.load_dataset(each) for each in (path, other / path.relative_to(one)))
        xr.testing.assert_identical(*twins)
