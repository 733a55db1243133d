"""The stages of an experiment, run in this process."""

import numpy as np
import pytest
import xarray as xr

from enkf_dmd import DataError, ExactDMD
from enkf_dmd.experiments.config.experiment import complete_experiment
from enkf_dmd.experiments.figures import grid, series
from enkf_dmd.experiments.figures.publish import readable
from enkf_dmd.experiments.scores import tables
from enkf_dmd.experiments.scores.saved import SavedExperiment
from enkf_dmd.experiments.stages.fitting import write_fits
from enkf_dmd.experiments.stages.inference import squared_distance, write_inference
from enkf_dmd.experiments.stages.scoring import write_scores
from enkf_dmd.experiments.stages.synthetic import inferred, write_noisy, write_truth
from enkf_dmd.experiments.systems import slow_manifold

ODE = {"mu": -0.01, "lam": -0.5, "dt": 1, "t_end": 60}


def decays(count=1, steps=20, rng=None):
    times, rates = np.arange(steps), -0.1 * np.arange(1, count + 1) - 0.01 * rng.random()
    return {"times": times, "state": np.exp(np.outer(rates, times)), "rates": rates}


def offset(data, times, by=0.0, noise=None):
    if by < 0:
        raise KeyError("no such offset")
    return {"rates": [-(noise or 0)], "predict": lambda _: data + by}


def run(folder, **block):
    usual = {"system": "test_stages:decays", "noise": 0.0, "seeds": 2}
    block, fits = complete_experiment("mine", usual | block, "mine"), {}
    truth, noisy = folder / "truth.nc", folder / "noisy.nc"
    systems = [entry for entry in block["vary"] if "system" in entry]
    write_truth("mine", block | {"vary": systems}, 0, truth)
    write_noisy("mine", block, 0, truth, noisy)
    (folder / "fits").mkdir()
    for name, method in block["methods"].items():
        fits[name] = [folder / f"fits/{name}.{batch}.nc" for batch in range(method["batches"])]
        for batch, path in enumerate(fits[name]):
            write_fits("mine", method, batch, 0, truth if method["noise_free"] else noisy, path)
    write_scores(block, 0, truth, noisy, fits, folder / "scores.nc")
    return SavedExperiment(folder)


@pytest.fixture(scope="module")
def crossed(tmp_path_factory):
    vary = [{"system": "count", "values": [1, 2]}, {"setting": "by", "values": [0.0, 3.0]}]
    methods = {
        "theirs": {"estimator": "test_stages:offset", "known_noise": True},
        "dmd": {"estimator": "ExactDMD"},
        "clean": {"estimator": "ExactDMD", "noise_free": True},
    }
    folder = tmp_path_factory.mktemp("mine")
    return run(folder, noise=[0.0, 0.01], vary=vary, methods=methods, shown=["dmd"])


def test_each_run_of_a_grid_has_its_own_system_settings_and_noise(crossed):
    scores = crossed.scores.set_index(level=["noise", "count", "by"]).unstack()
    theirs, dmd, clean = (scores.sel({"method": name}) for name in crossed.methods)
    errors = theirs["reconstruction_rmse"].sel(noise=0)
    np.testing.assert_allclose(
        errors, (errors["by"] * errors["count"] ** 0.5).broadcast_like(errors)
    )
    told = -np.log(theirs["eigenvalue"].sel(count=1).isel(mode=0))
    np.testing.assert_allclose(told, told["noise"].broadcast_like(told), atol=1e-12)
    assert dmd["rate_error"].sel(noise=0).max() < 1e-9 < dmd["rate_error"].sel(noise=0.01).min()
    assert clean["rate_error"].isel(seed=0).max(skipna=False) < 1e-9
    assert len(set(dmd["eigenvalue"].sel(noise=0, count=1, by=0).isel(mode=0).values)) == 2


def test_a_baseline_is_fitted_once_and_stands_beside_every_value(crossed):
    assert xr.load_dataset(crossed.folder / "fits/dmd.0.nc").sizes["run"] == 2 * 2 * 2
    assert (
        crossed.values("rate_error", "dmd", 5).tolist()
        == crossed.values("rate_error", "dmd", 4).tolist()
    )
    table = tables.summary([crossed])
    assert table.groupby("method", sort=False)["by"].agg(["size", "count"]).values.tolist() == [
        [8, 8],
        [4, 0],
        [2, 0],
    ]
    low, high = sorted(crossed.values("rate_error", "dmd", 4))
    row = table.query("noise == 0.01 and count == 1 and method == 'ExactDMD, dmd'")
    assert row[["rate error (5%)", "rate error (95%)"]].values.tolist() == [[low, high]]
    assert readable(row)["rate error (median)"].item().endswith(f"({low:.3g} to {high:.3g})")
    panels = {(axes.get_xlabel(), axes.get_ylabel()) for axes in grid.scores(crossed).axes}
    assert panels >= {("noise level", "rate error"), ("count", ""), ("by", "")}


def test_a_figure_shows_the_level_the_seed_and_the_methods_that_are_asked_for(crossed):
    def drawn(run):
        return {
            line.get_label(): line.get_ydata() for line in series.trajectories(run).axes[0].lines
        }

    assert list(drawn(crossed.as_in_the_paper())) == ["noisy data", "truth", "ExactDMD, dmd"]
    assert "ExactDMD, dmd" not in drawn(crossed.others())
    found = drawn(SavedExperiment(crossed.folder, 5, 1, "theirs").as_in_the_paper())
    data = xr.load_dataset(crossed.folder / "noisy.nc")["data"][5, 1, 0]
    np.testing.assert_allclose(found["test_stages:offset"], data + 3)
    for wrong in ({"level": 8}, {"seed": -1}, {"methods": ["absent"]}):
        with pytest.raises(DataError, match="must be a number from 0|no method"):
            SavedExperiment(crossed.folder, **wrong)


@pytest.mark.parametrize("batches", [1, 4])
def test_a_failure_is_an_infinite_error_however_the_runs_are_batched(tmp_path, batches):
    methods = {"theirs": {"estimator": "test_stages:offset", "batches": batches}}
    found = run(tmp_path, vary={"setting": "by", "values": [-1, 1]}, methods=methods)
    assert found.failures("theirs") == (2, 4)
    assert found.values("fitted_error", "theirs", 0).tolist() == [np.inf] * 2


@pytest.mark.parametrize("batches", [1, 2])
def test_a_method_that_always_fails_fails_its_job(tmp_path, capsys, batches):
    method = {"estimator": "test_stages:offset", "settings": {"by": -1}, "batches": batches}
    with pytest.raises(DataError, match="failed in every run.*no such offset"):
        run(tmp_path, methods={"theirs": method})
    assert "Traceback" in capsys.readouterr().out and not list(tmp_path.glob("fits/*"))


def test_levels_with_other_times_are_refused(tmp_path):
    with pytest.raises(DataError, match="changes the times"):
        run(tmp_path, vary={"system": "steps", "values": [20, 30]}, methods={})


def test_the_floor_of_the_modes_is_that_of_least_squares(tmp_path):
    """A unit wave on d cells gets from noise s, over m snapshots, a tangent of 2 s sqrt(d / m)."""
    wave = {"index": [1, 2], "damping": 0, "frequency": np.pi / 5, "initial": 16}
    system = {"size": 16, "modes": [wave], "dt": 1, "t_end": 99}
    methods = {"dmd": {"estimator": "ExactDMD", "settings": {"rank": 2}}}
    found = run(
        tmp_path, system="fourier", parameters=system, noise=0.5, record=["modes"], methods=methods
    )
    floor = np.sin(np.arctan(2 * 0.5 / 16 * np.sqrt(256 / 100)))
    np.testing.assert_allclose(found.values("mode_error_floor", "dmd", 0), floor, rtol=0.1)
    assert found.values("mode_error_over_floor", "dmd", 0) == pytest.approx([1, 1], abs=0.1)


def test_a_distance_is_mahalanobiss_whatever_a_few_stray_runs_do():
    sample = np.random.default_rng(0).normal(0, [1, 3], (4000, 2))
    sample[:40] += 100
    assert squared_distance(np.array([2, 3]), sample) == pytest.approx(5, rel=0.1)


def test_a_start_is_found_from_one_run_of_the_baseline(tmp_path):
    truth = slow_manifold(initial=(2, -1), **ODE)
    data = truth.state + np.random.default_rng(5).normal(0, 0.1, truth.state.shape)
    model = ExactDMD(3).fit(data[:, :41])
    squares = (model.forecast(truth.times) - truth.state) ** 2
    block = {"name": "initial", "candidates": [[1, 2, 4], [-1, 4]], "system": "slow_manifold"}
    block |= {"parameters": ODE, "noise": 0.1, "fit_until": 40, "seeds": 100}
    block["eigenvalues"] = np.sort(model.eigs.real)[::-1]
    block["rmse"] = [squares[:, :41].mean() ** 0.5, squares[:, 41:].mean() ** 0.5]
    write_inference("mine", block, 0, tmp_path / "inference.nc")
    assert inferred(tmp_path / "inference.nc") == {"initial": [2, -1]}
