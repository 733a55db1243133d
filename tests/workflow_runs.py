"""Run the workflow in a scratch copy of the project, and compare what two runs made."""

import re
import shutil
import subprocess
import sys
from functools import cache

import xarray as xr
import yaml
from signals import ROOT, kicked, noisy

from enkf_dmd import KalmanDMD, NonlinearDMD

SNAKEMAKE = [sys.executable, "-m", "snakemake"]


@cache
def compile_loops():
    """Once, so that each copy of the source brings its machine code with it."""
    data = noisy(kicked(60, 2), 0.3)
    KalmanDMD(driven=True).fit(data).forecast([1.5], True)
    KalmanDMD(2, time_varying=True).fit(data).rate_history()
    NonlinearDMD(degree=1).fit(data).forecast([70], True)


def copy_project(folder):
    compile_loops()
    folder.mkdir(exist_ok=True)
    for name in ("config", "data", "notebooks", "profiles", "src", "workflow"):
        shutil.copytree(ROOT / name, folder / name)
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
