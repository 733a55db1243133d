"""What sensors do to a signal: they saturate, round, and err by more at some times."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from signals import PAIRS, RATES, kicked, noisy, rate_errors, rms, uneven_times, waves, z_scores

import enkf_dmd
from enkf_dmd import DataError, KalmanDMD

pytestmark = pytest.mark.filterwarnings("ignore::enkf_dmd.FitWarning")

T = np.arange(500.0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("low", "high", "sensors"), [(-1, 1, 2), (-np.inf, 0.8, 1), (-1.5, 1.5, 300)]
)
def test_clipped_values_are_gaps_and_are_counted(low, high, sensors, tmp_path):
    values = np.clip(noisy(waves(T, sensors), 0.05), low, high)
    clipped = np.isin(values, [low, high])
    model = KalmanDMD().fit(values[:, :300])
    assert np.abs(z_scores(model)).max() < 4 and not model.warnings
    assert model.notes == [
        f"{clipped[:, :300].sum()} values were clipped at a sensor's limit, and taken as gaps"
    ]
    assert model.reconstructed_data.max() > 1.2 * high
    model.save(tmp_path / "fit.nc")
    model = enkf_dmd.load(tmp_path / "fit.nc")
    assert model.apply(values[:, :50]).notes[0].startswith(f"{clipped[:, :50].sum()} values")
    model.update(np.where(values.max(axis=1) == high, high, np.nan))
    assert not model.outliers.any() and len(model.notes) == 1


@pytest.mark.parametrize(
    "values",
    [
        np.cos(2 * np.pi * T / 20),  # each value comes back, the highest too
        np.round(20 * np.cos(0.3 * T)),
        np.round(5 + 30 * np.exp(-T / 40)),  # it comes to rest
        np.maximum(noisy(np.cos(2 * np.pi * T / 24), 0.1), 0),  # sunshine
        np.round(noisy(kicked(500, 1), 0.2), 1),
    ],
)
def test_repeated_values_are_not_always_clipped(values):
    assert not KalmanDMD().fit(values).notes


@pytest.mark.parametrize(
    ("rates", "step", "noise"),
    [
        (RATES, 0.5, 0),
        (RATES[:1], 0.3, 0.02),
        (1j * RATES.imag[:1], 0.5, 0.03),
        (RATES * 3, 0.2, 0),
    ],
)
def test_coarse_steps_give_no_false_modes(rates, step, noise):
    values = step * np.round(noisy(waves(T, 2, rates), noise) / step)
    model = KalmanDMD().fit(values)
    assert np.abs(rate_errors(model, np.append(rates, rates.conj()))).max() < 2e-3
    assert not model.outliers.any()


def bound(times, sensors, errors):
    """Cramér and Rao's for the rates, by differences of the signal."""
    curves = np.exp(np.outer(RATES, times))
    linear = [np.kron(np.eye(sensors), part(curves)) for part in (np.real, np.imag)]
    moves = [1e-7 * unit * own for unit in (1, 1j) for own in np.eye(2)]
    slopes = [
        (waves(times, sensors, RATES + x) - waves(times, sensors)).ravel() / 1e-7 for x in moves
    ]
    rows = np.vstack([slopes, *linear]) / np.broadcast_to(errors, (sensors, len(times))).ravel()
    return np.sqrt(np.linalg.inv(rows @ rows.T).diagonal()[:4]).reshape(2, 2).T


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sensors", "rows", "even"),
    [(1, 1, False), (3, 3, True), (150, 150, True), (40, 1, True)],
)
def test_errors_of_single_values_bring_the_rates_to_their_bound(sensors, rows, even):
    times = T[:200] if even else uneven_times(200)
    errors = np.random.default_rng(5).choice([0.1, 1.0], (rows, 200))
    values = waves(times, sensors) + errors * noisy(np.zeros((sensors, 200)), 1)
    model = KalmanDMD().fit(values, times, errors=errors.squeeze())
    own = [np.abs(model.rates - rate).argmin() for rate in RATES]
    assert model.result.rates_std[own] == pytest.approx(bound(times, sensors, errors), rel=0.25)
    assert np.abs(z_scores(model, PAIRS)).max() < 4 and not model.outliers.any()
    assert not [note for note in model.notes if "scatter" in note]


@pytest.mark.slow
def test_errors_go_by_name_and_on_in_a_saved_stream(tmp_path):
    errors = np.random.default_rng(5).choice([0.05, 0.5], 500)
    values = waves(T, 1)[0] + 2 * errors * noisy(np.zeros(500), 1)
    frame = pd.DataFrame({"time": T, "flux": values, "error": errors}).sample(
        frac=1, random_state=0
    )
    early, late = frame[frame["time"] < 300], frame[frame["time"] >= 300]
    model = KalmanDMD().fit(early, "time", errors="error")
    assert "scatter 2" in model.notes[0] or "scatter 1.9" in model.notes[0]
    labelled = [xr.DataArray(x[:300], {"time": T[:300]}) for x in (values, errors)]
    np.testing.assert_allclose(
        KalmanDMD().fit(labelled[0], errors=labelled[1][::-1]).rates, model.rates
    )
    model.save(tmp_path / "fit.nc")
    model = enkf_dmd.load(tmp_path / "fit.nc").update(late.set_index("time"), errors="error")
    assert np.abs(z_scores(model)).max() < 4 and not model.outliers.any(axis=None)
    other = model.apply(values[:100], errors=errors[:100])
    assert rms(other.reconstructed_data.values.T - waves(T[:100], 1)) < 0.06
    both = KalmanDMD().fit_many([values[:250], values[250:]], errors=[errors[:250], errors[250:]])
    assert np.abs(z_scores(both)).max() < 4


@pytest.mark.parametrize(
    ("settings", "errors", "message"),
    [
        ({}, np.ones(7), r"shape \(7,\)"),
        ({}, np.arange(50.0), "at 0 is 0; each value needs"),
        ({}, "sigma", "no column 'sigma' to take as errors"),
        ({"noise": 0.1}, np.ones(50), "errors or noise"),
        ({"time_varying": True, "mode_drift": 1}, np.ones(50), "mode_drift does not go with"),
    ],
)
def test_bad_errors_are_refused(settings, errors, message):
    with pytest.raises(DataError, match=message):
        KalmanDMD(**settings).fit(noisy(waves(T[:50], 2), 0.1), errors=errors)


def test_an_update_takes_no_errors_if_the_fit_had_none():
    with pytest.raises(DataError, match="fitted without errors"):
        KalmanDMD().fit(noisy(waves(T[:50], 2), 0.1)).update(np.ones(2), errors=np.ones(2))
