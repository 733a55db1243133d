"""Broadband fields: the fit and its band, spectral modes, and a few sensors."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import pyvista
import xarray as xr
from scipy.linalg import qr, solve_discrete_lyapunov
from signals import noisy

import enkf_dmd
from enkf_dmd import DataError, KalmanDMD
from enkf_dmd.cli import main
from enkf_dmd.core.sensors.blocks import SensorBlocks
from enkf_dmd.core.sensors.rest import field_coordinates
from enkf_dmd.experiments.scores.metrics import mode_error
from enkf_dmd.experiments.systems.flows import ginzburg_landau
from enkf_dmd.experiments.systems.truth import SPECTRAL_CYCLES

pytestmark = pytest.mark.xdist_group("flows")

FLOW = ginzburg_landau(40, 2200, (0.2, 0.2), np.random.default_rng(0))
TRUE, FITTED = FLOW.state + 1, 1200
DATA = noisy(TRUE, 0.2 * FLOW.noise_scale)
PROBES = [12, 18, 24, 55, 61]
STORED = Path(__file__).parents[1] / "stored/format_6/fields"


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


def only(rows, values):
    return np.where(np.isin(range(len(values)), rows)[:, None], values, np.nan)


def covered(model, truth):
    mean, spread = model.forecast(np.arange(truth.shape[1]), True, include_noise=False)
    return np.mean(np.abs(mean - truth) < 1.96 * spread)


def wake(count):
    x, t = np.linspace(0, 1, 40)[:, None], np.arange(count)
    return 1 + x + np.sin(3 * x) * np.cos(9 * x - 0.3 * t) + 0.4 * x * np.cos(18 * x - 0.6 * t)


@pytest.fixture(scope="module")
def fitted():
    return KalmanDMD(robust=False).fit(DATA[:, :FITTED])


def test_the_signal_beats_every_truncated_svd_and_its_band_holds(fitted):
    truth, data = TRUE[:, :FITTED], DATA[:, :FITTED]
    left = np.linalg.svd(data, full_matrices=False)[0]
    best = min(rms(left[:, :r] @ left[:, :r].T @ data - truth) for r in range(2, 60))
    assert rms(fitted.reconstructed_data - truth) < best and 0.9 < covered(fitted, truth) < 0.99
    np.testing.assert_allclose(np.median(fitted.noise_std), 0.2 * FLOW.noise_scale, rtol=0.1)


def test_a_broadband_signal_is_not_taken_for_the_noise_of_its_sensors():
    noise = 0.1 * FLOW.noise_scale * np.where(np.arange(80) % 5, 1, 3)
    data = noisy(TRUE, noise[:, None])
    view = field_coordinates(SensorBlocks(lambda: [data], 80, np.arange(2200.0)), None)
    ratios = view.sensors.units * np.sqrt(view.lift.level) / noise
    assert ratios.min() > 0.7 and ratios.max() < 1.7


def test_what_a_model_leaves_out_is_in_its_band_and_its_verdict():
    rng = np.random.default_rng(0)
    series = rng.standard_normal((16, 600))
    series[:, 1:] += 0.7 * series[:, :-1]
    truth = 4 * np.linalg.qr(rng.standard_normal((24, 16)))[0] @ series  # it may follow only 12
    with pytest.warns(enkf_dmd.FitWarning, match="lies in others"):
        model = KalmanDMD(noise=0.3, robust=False).fit(noisy(truth, 0.3))
    assert not model.checks["passed"]["directions"] and covered(model, truth) > 0.85


def test_a_pulse_that_dies_away_is_no_driven_field():
    x, t = np.linspace(0, 1, 60)[:, None], np.arange(150)
    rates = -0.02 * np.arange(1, 6) + 1j * (0.3 + 0.05 * np.arange(5))
    shapes = np.hstack([(-x) ** j * np.exp(7j * x * (1 + j / 4)) * 2**j for j in range(5)])
    model = KalmanDMD().fit(noisy(1 + (shapes @ np.exp(np.outer(rates, t))).real, 0.02))
    assert "driven" not in model.result.kinds and abs(model.rates - rates[0]).min() < 0.003


def test_the_spectral_modes_are_those_of_the_true_system(fitted):
    energies, shapes = fitted.spectral_modes(SPECTRAL_CYCLES, count=2)
    assert energies.shape == (4, 2) and shapes.shape == (80, 4, 2)
    assert mode_error(shapes[:, :2, 0], FLOW.spectral_shapes[:, :2, 0]) < 0.25
    np.testing.assert_allclose(
        fitted.spectral_modes(-SPECTRAL_CYCLES, 2)[1], shapes.conj(), atol=1e-6
    )


@pytest.mark.parametrize("data", [DATA[:, :400], noisy(wake(400), 0.1)], ids=["flow", "wake"])
def test_under_weights_they_are_orthonormal_and_add_up_to_the_spectrum(data):
    weights, step = np.linspace(0, 3, len(data)), 0.25
    model = KalmanDMD(robust=False).fit(data, step * np.arange(400), weights=weights)
    frequencies = np.array([19, 38]) / (400 * step)
    energies, shapes = model.spectral_modes(frequencies, count=90)
    signal = model.power_spectrum(frequencies) - 2 * step * model.noise_std[:, None] ** 2
    np.testing.assert_allclose(energies.sum(axis=1), weights @ signal, rtol=1e-6)
    np.testing.assert_allclose(np.sum(abs(shapes) ** 2 * energies, axis=2), signal, rtol=1e-3)
    own = shapes[:, 0, energies[0] > 1e-6 * energies[0, 0]]
    np.testing.assert_allclose(own.conj().T * weights @ own, np.eye(own.shape[1]), atol=1e-6)
    assert np.all(np.diff(energies) <= 0) and not shapes[..., -1].any()


def test_a_few_sensors_give_the_field_and_its_band(fitted):
    truth, later = TRUE[:, FITTED:], DATA[:, FITTED:]
    probed, design = fitted.apply(only(PROBES, later)), np.vstack([DATA[PROBES], np.ones(2200)])
    regression = DATA[:, :FITTED] @ np.linalg.pinv(design[:, :FITTED]) @ design[:, FITTED:]
    assert rms(probed.reconstructed_data - truth) < 0.95 * rms(regression - truth)
    assert 0.92 < covered(probed, truth) < 0.98 and probed.verdict == "good"


def test_that_estimate_and_its_band_are_those_of_dense_algebra(fitted):
    later = only(PROBES, DATA[:, FITTED : FITTED + 12])
    later[PROBES[0], 4:7] = np.nan
    model = fitted.apply(later)._fitted.model
    system, series = model.tracker.system, model.record()
    turn, prior = system.transition(1.0), [system.start]
    process = system.stationary - turn @ system.stationary @ turn.T
    np.testing.assert_allclose(solve_discrete_lyapunov(turn, process), system.stationary, atol=1e-6)
    while len(prior) < 12:
        prior.append(turn @ prior[-1] @ turn.T + process)
    link = lambda i, j: np.linalg.matrix_power(turn, i - j) @ prior[j] if i >= j else link(j, i).T  # noqa: E731
    joint = np.block(
        [[system.sensing @ link(i, j) @ system.sensing.T for j in range(12)] for i in range(12)]
    )
    seen, size = series.seen.ravel(), len(system.noise)
    total = (joint + np.diag(np.tile(system.noise, 12)))[np.ix_(seen, seen)]
    after = joint - joint[:, seen] @ np.linalg.solve(total, joint[seen])
    found, which = model._smoothing(series.times).covariances()
    for t in (0, 5, 11):
        own = slice(t * size, (t + 1) * size)
        np.testing.assert_allclose(found[which[t]], after[own, own], atol=1e-4 * after.max())


def test_such_a_model_is_saved_and_takes_probes_and_whole_snapshots(fitted, tmp_path):
    later = only(PROBES, DATA[:, FITTED : FITTED + 400])
    fitted.apply(later[:, :60]).save(tmp_path / "fit.nc")
    model, whole = enkf_dmd.load(tmp_path / "fit.nc").update(later[:, 60:]), fitted.apply(later)
    np.testing.assert_allclose(model.forecast([402], True), whole.forecast([402], True), atol=1e-2)
    model.update(DATA[:, FITTED + 400])
    assert rms(model.forecast([400])[:, 0] - TRUE[:, FITTED + 400]) < 0.2 * FLOW.noise_scale
    again, direct = (x.apply(only([20, 60], DATA[:, :50])) for x in (model, fitted))
    np.testing.assert_allclose(again.reconstructed_data, direct.reconstructed_data, atol=1e-6)


@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_one_probe_gives_a_steady_wake(factor):
    truth = factor * wake(300)
    data = truth + factor * noisy(0 * wake(300), 0.05)
    probed = KalmanDMD().fit(data[:, :200]).apply(only([25], data[:, 200:]))
    assert rms(probed.reconstructed_data - truth[:, 200:]) < 0.03 * abs(factor)


def test_a_trend_that_the_probes_cannot_show_is_named():
    drift = np.random.default_rng(0).standard_normal((40, 1)) * np.arange(300) / 100
    data = noisy(wake(300) + drift, 0.05)
    model = KalmanDMD(periods=[2 * np.pi / 0.3]).fit(data)
    with pytest.raises(DataError, match="too few sensors to show the trend"):
        model.apply(only([3], data))


def test_the_best_sensors_beat_random_ones_and_pivoted_qr(fitted):
    def error(rows):
        return rms(fitted.apply(only(rows, DATA[:, FITTED:])).reconstructed_data - TRUE[:, FITTED:])

    centred = DATA[:, :FITTED] - DATA[:, :FITTED].mean(axis=1, keepdims=True)
    left, rng, counts = np.linalg.svd(centred)[0], np.random.default_rng(0), (2, 4, 8)
    ours = np.array([error(fitted.best_sensors(n)) for n in counts])
    pivoted = [error(qr(left[:, :n].T, pivoting=True)[2][:n]) for n in counts]
    assert ours.sum() < sum(pivoted)
    assert all(ours[1] < 0.95 * error(rng.choice(80, 4, replace=False)) for _ in range(4))


def test_the_choice_heeds_labels_weights_and_empty_sensors():
    x = np.linspace(0, 1, 20)[:, None]
    left, right = (np.exp(-30 * (x - c) ** 2) for c in (0.2, 0.8))
    frame = pd.DataFrame(
        noisy(left * np.cos(0.3 * np.arange(200)) + right * np.cos(np.arange(200)), 0.05).T
    )
    frame = frame.add_prefix("s").assign(s15=np.nan)
    for weights, wanted in ((x < 0.5, {"s3", "s4", "s5"}), (x > 0.5, {"s14", "s16"})):
        model = KalmanDMD().fit(frame, weights=weights[:, 0] * 1.0)
        assert set(model.best_sensors(1)) <= wanted
    assert (
        len(set(model.best_sensors(19))) == 19
        and np.isnan(model.spectral_modes([0.1])[1][15]).all()
    )
    with pytest.raises(DataError, match="only 19 sensors have data"):
        model.best_sensors(20)


def test_a_fit_that_was_stored_with_its_probes_opens_and_goes_on():
    model = enkf_dmd.load(STORED / "probed.nc")
    with xr.open_dataset(STORED / "expected.nc") as expected:
        mean, spread = model.forecast(expected["time"].values, True)
        np.testing.assert_allclose([mean, spread], expected.to_array(), rtol=1e-4, atol=1e-4)
    assert np.isfinite(model.update(only([5, 14], mean[:, -1:])).forecast(steps=2)).all()


@pytest.mark.slow
def test_the_command_shows_and_exports_the_spectral_modes_of_each_component(tmp_path):
    values = DATA[:, :500].T.reshape(500, 2, 4, 10)
    field = xr.DataArray(values, {"time": FLOW.times[:500]}, ("time", "component", "y", "x"), "U")
    field.transpose("time", "y", "x", "component").to_netcdf(tmp_path / "flow.nc")
    fit, page, mesh = (str(tmp_path / name) for name in ("fit.nc", "page.html", "modes.vtu"))
    assert main(["fit", str(tmp_path / "flow.nc"), "-o", fit]) == 0
    assert main(["export", fit, "-o", mesh]) == 0
    grid, model = pyvista.read(mesh), enkf_dmd.load(fit)
    energies, shapes = model.spectral_modes(grid.field_data["peak_frequency"])
    assert shapes.dims == ("y", "x", "component", "frequency", "rank")
    np.testing.assert_allclose(grid.field_data["peak_energy"], energies)
    np.testing.assert_allclose(
        grid["U_peak_1_rank_2_real"].ravel(), shapes[..., 0, 1].real.values.ravel(), atol=1e-9
    )
    titles = [axes.get_title("left") for axes in model.plot_modes(1).axes]
    assert list(filter(None, titles)) == ["component 0", "component 1"]
    model.select(1).save_report(page)
    assert "Spectral modes" not in Path(page).read_text()


@pytest.mark.slow
def test_weak_directions_do_not_outweigh_the_season_of_many_stations():
    rng, hour = np.random.default_rng(0), np.arange(3 * 48) / 2 % 24
    peaks = np.exp(-(((hour - np.array([[7], [18]])) / 1.2) ** 2))
    busy = np.exp(np.cumsum(0.04 * rng.standard_normal((30, len(hour))), axis=1))
    counts = rng.poisson(busy * (10 + rng.uniform(50, 400, (30, 2)) @ peaks)) * 1.0
    ahead = KalmanDMD().fit(counts[:, :96]).forecast(steps=48)
    assert rms(ahead - counts[:, 96:]) < 1.3 * rms(counts[:, 48:96] - counts[:, 96:])


def test_the_first_snapshots_of_a_pulse_are_no_outliers():
    x, t = np.linspace(0, 1, 300)[:, None], np.arange(120)
    pulse = np.exp(-30 * x**2 - 0.9 * t) + x**4 * np.exp(-0.03 * t) * np.cos(6 * x - 0.3 * t)
    model = KalmanDMD().fit(noisy(pulse, 0.003))
    assert not model.outliers.any() and abs(model.rates + 0.9).min() < 0.02
