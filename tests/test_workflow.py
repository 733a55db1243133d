import os
import re
import shutil
import signal
import subprocess
import sys
import time

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from browser import browser_tab, faults
from scipy.signal import lfilter
from signals import ROOT, noisy, waves
from workflow_runs import (
    SNAKEMAKE,
    assert_same_numbers,
    command,
    copy_project,
    planned,
    snakemake,
)

from enkf_dmd import load

pytestmark = pytest.mark.slow
shares_a_run = pytest.mark.xdist_group("workflow")


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = copy_project(tmp_path_factory.mktemp("project"))
    snakemake(folder, "all", "study", "robustness", "--cores", "8")
    return folder


@shares_a_run
def test_every_figure_and_table_is_made_and_shown(project):
    results = project / "results/small"
    wanted = [f"figures/figure_{n:02d}.{kind}" for n in range(1, 13) for kind in ("png", "pdf")]
    wanted += [f"tables/table_{n}.{kind}" for n in (1, 2, 3) for kind in ("csv", "tex")]
    links = set(re.findall(r'(?:href|src)="([^"]+)"', (results / "index.html").read_text("utf-8")))
    assert {*wanted, "scorecard.csv", "scorecard.html", "datasets.html"} <= links
    assert all((results / link).stat().st_size for link in links if link[0] != "#")
    assert "figures/sst_summary.png" in (results / "datasets.html").read_text("utf-8")
    clean = pd.read_csv(results / "tables/table_1.csv")["DMD, noise-free"]
    assert clean.tolist() == pytest.approx(np.exp([-0.01, -0.02, -0.5]), abs=1e-6)
    assert set(pd.read_csv(results / "scorecard.csv")["verdict"]) == {"reproduced", "partly", "not"}


@shares_a_run
def test_the_pages_work_in_a_wide_and_a_narrow_browser(project, tmp_path):
    results, broken = project / "results/small", tmp_path / "broken.html"
    broken.write_text('<img src="no.png"><a href="no.csv" style="margin: 99em">a</a><a href="#b">')
    with browser_tab() as tab:
        assert len(faults(tab, broken, 360)) == 4
        for page in ("scorecard", "datasets", "study", "robustness", "index"):
            for width in (360, 1280):
                assert not faults(tab, results / f"{page}.html", width), (page, width)
        assert tab.locator("img").count() >= 12
        last = tab.locator(".summary").last.bounding_box()
        assert last["y"] + last["height"] < 800  # the conclusion is on the first screen


@shares_a_run
def test_the_page_has_the_scores_verdicts_the_papers_numbers_and_its_provenance(project):
    results = project / "results/small"
    text, card = (results / "index.html").read_text("utf-8"), pd.read_csv(results / "scorecard.csv")
    verdicts = card.groupby("statement")["verdict"].agg(set)
    full, none = (sum(each == {word} for each in verdicts) for word in ("reproduced", "not"))
    assert f"{len(verdicts)} claims of the paper. We reproduce {full} in full" in text
    assert f"we do not reproduce {none}." in text
    assert text.count('class="claim"') == len(verdicts)
    for number, printed in ((1, ["0.7821", "0.9584"]), (2, ["0.1210", "0.0355"])):
        tex = (results / f"tables/table_{number}.tex").read_text("utf-8")
        assert all(f"<td>{each}</td>" in text and each in tex for each in printed)
    for fact in ("1729", f"numpy {np.__version__}", "snakemake all study robustness", "not a git"):
        assert fact in text[text.index('id="provenance"') :]


@shares_a_run
def test_the_sea_surface_forecast_stands_beside_the_known_baselines(project):
    table = pd.read_csv(project / "results/small/tables/sst_scores.csv", index_col=0)["RMSE [K]"]
    assert table[["persistence", "climatology"]].tolist() == pytest.approx([1.61, 1.02], abs=0.01)
    assert table["KalmanDMD"] < table["persistence"]


@shares_a_run
def test_the_study_has_a_row_for_each_method_and_level(project):
    table = pd.read_csv(project / "results/small/tables/study.csv")
    assert table.groupby("case")["runs"].sum().to_dict() == {
        "chirp": 6,
        "driven": 2,
        "ensemble_size": 6,
        "forced": 2,
        "ode": 16,
    }


@shares_a_run
def test_the_robustness_table_counts_good_fits_and_wrong_verdicts(project):
    table = pd.read_csv(project / "results/small/tables/robustness.csv", index_col=[0, 1])
    counts = ["records", "good", "failed", "bad, but called good"]
    assert table.loc[("spikes", "KalmanDMD"), counts].tolist() == [2, 2, 0, 0]
    assert table.loc["m3_monthly"].index.tolist() == ["KalmanDMD", "plain autoregression"]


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
        "figures/beside_figure_07.png",
        "figures/beside_figure_08.png",
    }


@shares_a_run
def test_a_change_to_a_filter_reruns_its_fits_and_one_to_a_reader_or_a_view_none(project, tmp_path):
    copy = shutil.copytree(project, tmp_path / "copy")

    def replace(file, old, new):
        path = copy / "src/enkf_dmd" / file
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    replace("files/readers/codes.py", "\nimport", "\nNEW = 1\nimport")
    replace("views/text.py", "\ndef", "\nNEW = 1\ndef")
    replace("core/estimates/dmd.py", '"""Exact DMD', '"""A new docstring on exact DMD')
    replace("models/enkf/analysis.py", "1e-13", "1e-12")
    again = {path for path in planned(copy) if path.startswith("experiments/")}
    fits = {path for path in again if "/fits/" in path}
    assert "experiments/ode/fits/enkf.0.nc" in fits and all("/enkf" in path for path in fits)
    assert all(path.endswith("scores.nc") for path in again - fits)


@shares_a_run
def test_a_fields_artifacts_have_x_and_y(project):
    folder = project / "results/small/experiments/allen_cahn"
    for name, key in (("truth", "state"), ("noisy", "data"), ("fits/svd.0", "fitted")):
        assert {"x", "y"} <= set(xr.load_dataset(folder / f"{name}.nc")[key].coords)
    start = xr.load_dataset(folder / "truth.nc")["state"].isel(system=0, time=0)
    np.testing.assert_allclose(start, 0.05 * np.sin(start["x"]) * np.sin(start["y"]), atol=1e-12)


@shares_a_run
def test_a_notebook_shows_the_methods_that_it_is_given(project, tmp_path):
    folder = project / "results/small/experiments/ode"
    outputs = {"eigenvalues": str(tmp_path / "table")}
    given = {"folder": str(folder), "level": 0, "seed": 3, "methods": "kalman", "outputs": outputs}
    script = f"execute(Path({str(ROOT / 'notebooks/ode.ipynb')!r}), {given!r}, Path('out.ipynb'))"
    imports = "from pathlib import Path; from enkf_dmd.experiments.stages.notebook import execute"
    subprocess.run([sys.executable, "-c", f"{imports}; {script}"], cwd=tmp_path, check=True)
    columns = {name.split(",")[0] for name in pd.read_csv(tmp_path / "table.csv")}
    assert columns == {"true", "KalmanDMD (ours)"}


@shares_a_run
def test_a_copied_or_moved_checkout_reruns_nothing(project, tmp_path):
    copy = shutil.copytree(project, tmp_path / "copy", copy_function=shutil.copy)
    # The worst order of copying: everything is newer than what was made from it.
    for age, path in enumerate(sorted(project.rglob("*"), key=lambda path: path.stat().st_mtime)):
        os.utime(copy / path.relative_to(project), (time.time() - age,) * 2)
    assert not planned(copy)
    assert not planned(copy.rename(tmp_path / "moved"))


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


def test_users_data_run_alone(tmp_path):
    project, results = copy_project(tmp_path), tmp_path / "results/small"
    np.save(project / "my 'data'.npy", noisy(waves(np.arange(120)), 0.1))
    mine = {"path": "my 'data'.npy", "title": "$(touch run) {x}"}
    for run in range(3):
        np.save(
            project / f"run{run}.npy",
            noisy(waves(np.arange(120), 6, np.array([0.3j + 0.05j * run])), 0.1),
        )
    runs = {
        "path": [f"run{run}.npy" for run in range(3)],
        "parameters": {"Re": [1, 2, 3]},
        "at": 2.5,
    }
    overlay = {"datasets": {"waves": mine, "flow": runs, "sst": None}}
    snakemake(project, "datasets", "--cores", "2", overlay=overlay)
    scores = pd.read_csv(results / "tables/waves_scores.csv", index_col=0)["RMSE"]
    assert scores["KalmanDMD"] < 0.13 < scores["persistence"]
    assert abs(load(results / "datasets/flow/interpolated.nc").rates - 0.375j).min() < 1e-3
    assert pd.read_csv(results / "tables/flow_runs.csv")["Re"].tolist() == [1, 2, 3]
    assert not (results / "experiments").exists() and not (project / "run").exists()
    snakemake(project, "--cores", "2", overlay=overlay | {"experiments": None})
    for page in ("datasets.html", "index.html"):
        text = (results / page).read_text("utf-8")
        assert "flow_sweep.png" in text
        assert "waves_summary.png" in text and mine["title"] in text and "Scorecard" not in text


def test_a_data_set_takes_several_files_inputs_and_what_the_user_knows(tmp_path):
    project, rng = copy_project(tmp_path), np.random.default_rng(0)
    for run in range(2):
        push = rng.normal(size=60)
        response = lfilter([0, 1], [1, -1.5, 0.8], push) + rng.normal(0, 0.05, 60)
        pd.DataFrame({"push": push, "y": response}).to_csv(project / f"run{run}.csv", index=False)
    rig = {"path": "run*.csv", "separate_records": True, "inputs": ["push"], "growth": "stable"}
    target = "results/small/datasets/rig/backtest.nc"
    snakemake(project, target, "--cores", "1", overlay={"datasets": {"rig": rig | {"dt": 0.5}}})
    errors = xr.load_dataset(project / target)["squared_error"].mean("time")
    ours, naive = (errors.sel({"method": name}).item() for name in ("KalmanDMD", "persistence"))
    assert ours < 0.1**2 < naive


USERS_CODE = """
import numpy as np
from helper import START

def decay(rate, size=2.0):
    times = np.arange(30.0)
    return {"times": times, "state": size * np.exp(rate * times), "rates": [rate]}

def guess(data, times, rate):
    return {"rates": [rate], "predict": lambda t: START * np.exp(-0.1 * t)}

def fussy(data, times, noise):
    if noise > 0.05:
        raise IndexError("too noisy")
    return {"rates": [-0.1 - noise]}

def broken(data, times):
    raise ValueError("not written yet")
"""


def test_a_users_study_needs_only_config(tmp_path):
    project, results = copy_project(tmp_path), tmp_path / "results/small"
    (project / "lab.py").write_text(USERS_CODE)
    (project / "helper.py").write_text("START = 2.2")
    methods = {
        "theirs": {"estimator": "lab:guess"},
        "fussy": {"estimator": "lab:fussy", "known_noise": True},
        "ours": {"estimator": "KalmanDMD"},
    }
    mine = {"system": "lab:decay", "parameters": {"rate": -0.1}, "noise": [0.01, 0.1], "seeds": 2}
    mine |= {"vary": [{"setting": "rate", "values": [-0.13, -0.15]}], "methods": methods}
    overlay = {"only": ["mine"], "experiments": {"mine": mine}}
    snakemake(project, "--cores", "2", overlay=overlay)
    table = pd.read_csv(results / "tables/mine.csv", index_col="method").query("noise == 0.01")
    errors = table[["rate", "rate error (median)", "fitted error (median)"]]
    np.testing.assert_allclose(errors.loc["lab:guess"], [[-0.13, 0.03, 0.1], [-0.15, 0.05, 0.1]])
    np.testing.assert_allclose(errors.loc["lab:fussy"], [np.nan, 0.01, np.nan])
    assert errors.loc["KalmanDMD (ours)"].max() < 0.01
    page = (results / "index.html").read_text("utf-8")
    assert "lab:fussy failed in 2 of its 4 runs" in page and "mine_grid.png" in page
    assert not re.search(r"\bpaper\b|reproduce\b", page)
    assert [path.name for path in (results / "experiments").iterdir()] == ["mine"]

    (project / "helper.py").write_text("START = 2.0")
    assert "experiments/mine/fits/theirs.0.nc" in planned(project, overlay)

    methods["theirs"] = {"estimator": "lab:broken"}
    del mine["vary"]
    target = "results/small/experiments/mine/fits/theirs.0.nc"
    message = snakemake(project, target, "--cores", "1", overlay=overlay, check=False)
    assert "lab:broken failed in every run" in message and not (project / target).exists()
    log = (results / "logs/experiments/mine/fit_theirs.0.log").read_text("utf-8")
    assert 'raise ValueError("not written yet")' in log


CALLER = """
module enkf:
    snakefile: {snakefile!r}
    config: config["enkf"]

use rule * from enkf as enkf_*

rule mine:
    default_target: True
    input: "out/tables/table_1.csv"
"""


def test_another_workflow_imports_this_one_and_sets_its_config_on_the_command_line(tmp_path):
    (tmp_path / "Snakefile").write_text(CALLER.format(snakefile=str(ROOT / "Snakefile")))
    methods = "methods: {enkf_walk: null, kalman: null, nonlinear: null}"
    ode = f"{{seeds: 2, noise: 1e-2, title: 12, parameters: {{initial: [2, -1]}}, {methods}}}"
    setting = f"enkf={{results: out, experiments: {{ode: {ode}}}}}"
    subprocess.run([*SNAKEMAKE, "--cores", "2", "--config", setting], cwd=tmp_path, check=True)
    scores = xr.load_dataset(tmp_path / "out/experiments/ode/scores.nc")
    assert scores.sizes["seed"] == 2 and scores["noise"].item() == 0.01
    assert (tmp_path / "out/figures/figure_01.png").exists()


def test_a_bad_config_is_named_before_any_job(tmp_path):
    overlay = {"datasets": {"mine": "absent.csv"}}
    message = snakemake(copy_project(tmp_path), "--cores", "1", overlay=overlay, check=False)
    assert re.search("datasets.mine.path: .*absent.csv", message) and "Traceback" not in message
    assert not (tmp_path / "results").exists()


def test_a_dry_run_of_the_whole_reproduction_is_short(tmp_path):
    line = [*SNAKEMAKE, "-n", "--config", "experiments={ode: {seeds: 3}}"]
    done = subprocess.run(line, cwd=copy_project(tmp_path), check=True, capture_output=True)
    assert b"rule infer" in done.stdout + done.stderr and len(done.stdout + done.stderr) < 150_000
