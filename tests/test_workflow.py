import os
import re
import signal
import subprocess
import time

import netCDF4
import numpy as np
import pandas as pd
import pytest
from signals import noisy, waves
from workflow_runs import assert_same_numbers, command, copy_project, planned, snakemake

shares_a_run = pytest.mark.xdist_group("workflow")


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = copy_project(tmp_path_factory.mktemp("project"))
    snakemake(folder, "all", "study", "--cores", "8")
    return folder


@shares_a_run
def test_every_figure_and_table_is_made_and_shown(project):
    results = project / "results/small"
    wanted = [f"figures/figure_{n:02d}.{kind}" for n in range(1, 13) for kind in ("png", "pdf")]
    wanted += [f"tables/table_{n}.{kind}" for n in (1, 2, 3) for kind in ("csv", "tex")]
    links = set(re.findall(r'(?:href|src)="([^"]+)"', (results / "index.html").read_text("utf-8")))
    assert {*wanted, "scorecard.csv", "figures/sst_summary.png"} <= links
    assert all((results / link).stat().st_size for link in links)
    clean = pd.read_csv(results / "tables/table_1.csv")["DMD, noise-free"]
    assert clean.tolist() == pytest.approx(np.exp([-0.01, -0.02, -0.5]), abs=1e-6)
    assert set(pd.read_csv(results / "scorecard.csv")["verdict"]) == {"reproduced", "partly", "not"}


@shares_a_run
def test_the_sea_surface_forecast_stands_beside_the_known_baselines(project):
    table = pd.read_csv(project / "results/small/tables/sst_scores.csv", index_col=0)["RMSE [K]"]
    assert table[["persistence", "climatology"]].tolist() == pytest.approx([1.61, 1.02], abs=0.01)
    assert table["KalmanDMD"] < table["persistence"]


@shares_a_run
def test_the_study_has_a_row_for_each_method_and_level(project):
    table = pd.read_csv(project / "results/small/tables/study.csv")
    assert table.groupby("case")["runs"].sum().to_dict() == {
        "chirp": 4,
        "ensemble_size": 6,
        "ode": 16,
    }


@shares_a_run
def test_artifacts_describe_themselves(project):
    for path in project.glob("results/**/*.nc"):
        with netCDF4.Dataset(path) as file:
            assert {"format_version", "package_version", "parameters", "seed"} <= set(
                file.ncattrs()
            )
            for name, variable in file.variables.items():
                assert {"long_name", "units"} <= set(variable.ncattrs()), (path, name)


@shares_a_run
def test_only_what_changed_is_rerun(project):
    assert not planned(project)
    change = {"experiments": {"cos_t": {"methods": {"enkf": {"settings": {"delay": 3}}}}}}
    assert {path for path in planned(project, change) if path.endswith((".nc", ".png"))} == {
        "experiments/cos_t/fits/enkf.0.nc",
        "experiments/cos_t/scores.nc",
        "figures/figure_07.png",
        "figures/figure_08.png",
    }
    code = project / "src/enkf_dmd/numerics/ensemble.py"
    text, status = code.read_text(), code.stat()
    code.write_text(text + "\n")
    again = planned(project)
    code.write_text(text)
    os.utime(code, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert "experiments/ode/fits/enkf.0.nc" in again
    assert not [path for path in again if path.endswith(("truth.nc", "noisy.nc"))]


@shares_a_run
def test_a_killed_run_on_one_core_resumes_to_the_same_numbers(project, tmp_path):
    other, target = copy_project(tmp_path), "results/small/experiments/cos_t/scores.nc"
    line = command(other, target, "--cores", "1")
    with subprocess.Popen(
        line, cwd=other, start_new_session=True, stderr=subprocess.DEVNULL
    ) as run:
        while not list(other.glob("results/small/logs/*/*/fit_*")):
            assert run.poll() is None
            time.sleep(0.02)
        os.killpg(run.pid, signal.SIGKILL)
    assert not (other / target).exists()
    snakemake(other, "--unlock")
    snakemake(other, target, "--cores", "1", "--rerun-incomplete")
    assert_same_numbers(other / "results", project / "results")


@shares_a_run
def test_the_report_has_captions(project):
    snakemake(project, "--report", "report.html")
    assert "The delay rule lengthens" in (project / "report.html").read_text("utf-8")


def test_a_new_experiment_and_a_users_file_need_only_config(tmp_path):
    project = copy_project(tmp_path)
    np.save(project / "my data.npy", noisy(waves(np.arange(120)), 0.1))
    mine = {
        "system": "chirp",
        "parameters": {"first_angle": 0.2, "last_angle": 0.3, "steps": 50},
        "noise": 0.1,
        "seeds": 2,
        "methods": {"k": {"estimator": "KalmanDMD"}},
    }
    overlay = {"experiments": {"mine": mine}, "datasets": {"waves": "my data.npy"}}
    snakemake(project, "render_mine", "render_dataset_waves", "--cores", "2", overlay=overlay)
    assert (project / "results/small/figures/mine.png").exists()
    scores = pd.read_csv(project / "results/small/tables/waves_scores.csv", index_col=0)["RMSE"]
    assert scores["KalmanDMD"] < 0.13 < scores["persistence"]


def ode(**block):
    return {"experiments": {"ode": block}}


@pytest.mark.parametrize(
    ("overlay", "named"),
    [
        (ode(niose=0.1), "experiments.ode: .*'niose'"),
        (ode(noise=-1), "experiments.ode.noise: -1"),
        (ode(parameters={"lamda": 1}), "experiments.ode.parameters: 'lamda'"),
        (ode(methods={"enkf": {"settings": {"ensemble_size": 1}}}), "enkf.settings: ensemble_size"),
        ({"datasets": {"mine": "absent.csv"}}, "datasets.mine.path: .*absent.csv"),
    ],
)
def test_a_bad_config_is_named_before_any_job(tmp_path, overlay, named):
    message = snakemake(copy_project(tmp_path), "--cores", "1", overlay=overlay, check=False)
    assert re.search(named, message) and "Traceback" not in message
    assert not (tmp_path / "results").exists()
