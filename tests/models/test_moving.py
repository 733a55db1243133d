"""Rates that move in the linear model: its filter, its curves, its fits and its streams."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from signals import ROOT, noisy, rms, shapes, with_gaps

import enkf_dmd
from enkf_dmd import FitWarning, KalmanDMD
from enkf_dmd.data.rate_log import RateLog
from enkf_dmd.experiments.systems.kept_going import monitored_spring
from enkf_dmd.models.linear.components.drift import Drift
from enkf_dmd.models.linear.components.oscillator import Oscillator
from enkf_dmd.models.linear.moving import kernels
from enkf_dmd.models.linear.moving.curves import Curve
from enkf_dmd.models.linear.statespace.likelihood import Trial
from enkf_dmd.models.linear.statespace.parameters import Parameters
from enkf_dmd.models.linear.statespace.series import Series
from enkf_dmd.models.linear.statespace.structure import Structure

T = np.arange(6000)
STILL = np.array([[0.4], [1.1]]) * (1j - 0.02) * np.ones(len(T))
WANDERING = STILL * (1 + 0.04 * np.sin(T / 600))
CRACKED = STILL * np.where(T >= 4000, [[1], [0.94]], 1)


def moving(rates, pushes=None, seed=0):
    """Three sensors on modes with (r, m) rates, under random (r, m) pushes by default."""
    if pushes is None:
        pushes = np.random.default_rng([seed, 31]).standard_normal((*rates.shape, 2)) @ [1, 1j]
    amplitudes, turns = pushes + 0j, np.exp(rates)
    for step in range(1, rates.shape[1]):
        amplitudes[:, step] += turns[:, step] * amplitudes[:, step - 1]
    clean = (shapes(3, len(rates)) @ amplitudes).real
    return noisy(clean, 0.2 * clean.std(), seed)


def misses(model, truth):
    """Of the history (m, r): in half-widths, and the share of its parts within three errors."""
    rates, spread = model.rate_history(return_std=True)
    own = np.abs(rates.mean(axis=0)[:, None] - truth.mean(axis=1)).argmin(axis=0)
    errors = rates[:, own] - truth.T
    parts = np.abs(np.stack([errors.real, errors.imag], axis=-1))
    return rms(errors / truth.T.real), np.mean(parts < 3 * spread[:, own])


def test_the_filter_under_a_course_has_the_gaussian_density_and_its_gradient():
    times, values = np.arange(30.0), noisy(np.zeros((30, 1)), 1)
    shifts, logarithms = np.array([-0.1 + 0.3j, 0.05 - 0.1j, 0]), np.array([0.5, -0.2, 0.3])
    mode = Oscillator(-0.1 + 0.5j, np.array([0.7 + 0j]))
    drift = Drift(
        np.array([10.0, 20]), np.c_[shifts, 0 * shifts], np.c_[logarithms, 0 * logarithms]
    )
    trial = Trial(Series(times, values, True), Structure(np.ones(1), True).adding(mode, drift))

    turns, sizes = np.exp(mode.rate + shifts.repeat(10)), np.exp(logarithms.repeat(10))
    sizes[0] = np.sqrt(mode.variance)
    effects = np.array(
        [[np.prod(turns[j + 1 : i + 1]) * (j <= i) for j in range(30)] for i in range(30)]
    )
    covariance = 0.49 * (effects * sizes**2 @ effects.conj().T).real + np.eye(30)
    density = stats.multivariate_normal(cov=covariance).logpdf(values[:, 0])
    assert trial.cost + 15 * np.log(2 * np.pi) == pytest.approx(-density, abs=1e-3)

    parameters = Parameters(trial)
    moved = (parameters.structure(parameters.vector + x) for x in 1e-6 * np.eye(5))
    slopes = [(Trial(trial.series, each).cost - trial.cost) / 1e-6 for each in moved]
    np.testing.assert_allclose(parameters.derivatives().gradient, slopes, rtol=0.01, atol=0.01)


@given(st.integers(0, 1000), st.floats(0, 2), st.floats(0, 2))
def test_the_smoother_of_a_curve_is_the_regression_on_its_covariance(seed, walk, bend):
    rng = np.random.default_rng(seed)
    gaps, readings, information = rng.uniform(0.2, 2, (3, 8)) * [[1], [3], [1]]
    jumps, times = 9.0 * np.isin(range(8), [0, 5]), np.cumsum(gaps)
    early, late = np.minimum.outer(times, times), np.maximum.outer(times, times)
    steps = np.tri(8)
    prior = walk * early + steps * jumps @ steps.T
    prior += bend * (8 * early * late + early**2 * (late / 2 - early / 6))
    total = prior + np.diag(1 / information)
    (likelihood,), found = kernels.smooth(
        gaps, readings, information, jumps, np.array([[walk, bend]])
    )
    found, gain = found[:, :, 0], prior @ np.linalg.inv(total)
    density = stats.multivariate_normal(cov=total).logpdf(readings)
    assert likelihood + np.log(information / (2 * np.pi)).sum() / 2 == pytest.approx(density)
    np.testing.assert_allclose(
        found[0], [gain @ readings, np.diag(prior - gain @ prior)], atol=1e-7
    )
    for kind, effects in enumerate((steps, steps * (times[:, None] - times))):
        whitened = np.linalg.solve(total, effects)
        wanted = (
            readings @ whitened,
            np.sum(effects * whitened, 0),
            effects[-1] - gain[-1] @ effects,
        )
        np.testing.assert_allclose(found[2:, kind], wanted, atol=1e-7)


def test_a_curve_tells_a_jump_from_a_swing_and_from_nothing():
    times, ones = np.arange(150.0), np.ones(150)
    shapes = {"none": 0 * times, "swing": 2 * np.sin(times / 15), "jump": 2.0 * (times >= 90)}
    found = {
        name: [Curve.through(times, noisy(own, 1, seed), ones, 2) for seed in range(20)]
        for name, own in shapes.items()
    }
    counts = {name: sum(len(x.jumps) for x in each) for name, each in found.items()}
    assert counts["none"] + counts["swing"] <= 1 and 19 <= counts["jump"] <= 21
    assert np.median([x.jumps[0][:2] for x in found["jump"] if x.jumps], 0) == pytest.approx(
        [90, 2], abs=0.5
    )
    assert min(x.constant for x in found["none"]) > 1e-3 > max(x.constant for x in found["swing"])
    for name, each in found.items():
        errors = [(x.smoothed[0] - shapes[name]) / np.sqrt(x.smoothed[1]) for x in each]
        assert np.mean(np.abs(errors) < 2) > 0.92, name


@pytest.mark.slow
def test_wandering_modes_are_followed_beside_a_known_line_a_shift_and_gaps():
    data = moving(WANDERING) + 9 * np.cos(2 * np.pi * T / 40) + 20 * (T >= 1000)
    model = KalmanDMD(time_varying=True, periods=[40]).fit(with_gaps(data, 0.02))
    error, covered = misses(model, WANDERING)
    assert error < 0.6 and covered > 0.9 and model.verdict == "good"  # constant rates have 1.4
    assert model.events[["time", "kind"]].values.tolist() == [[1000, "level shift"]]
    assert sorted(model.table()["kind"]) == ["driven", "driven", "offset", "steady"]
    assert np.all(model.drift_std[np.array(model.result.kinds) == "driven", 1] > 0)


@pytest.mark.slow
def test_a_stronger_wind_is_no_loss_of_damping():
    gusts = np.random.default_rng(0).standard_normal((*STILL.shape, 2)) @ [1, 1j]
    model = KalmanDMD(time_varying=True).fit(
        moving(STILL, gusts * np.where(T < 3000, 1, [[4], [2]]))
    )
    error, covered = misses(model, STILL)
    assert error < 0.3 and covered > 0.95 and model.events.empty


@pytest.mark.slow
def test_a_velocity_beside_its_position_does_not_pin_the_damping():
    truth = monitored_spring(8000, [0.6, 0.7], 0.05, np.random.default_rng(0), fading=0.8)
    model = KalmanDMD(time_varying=True).fit(noisy(truth.state, 0.1 * truth.noise_scale))
    early, late = model.history().query("row == 1")["damping_ratio"].iloc[[20, -10]]
    assert early > 2 * late  # truly 0.05 and 0.01; pinned, both are near 0.03


@pytest.mark.slow
def test_a_plant_that_ages_is_followed_far_more_closely():
    rates, inputs = WANDERING[:, :3000] - 0.02, noisy(np.zeros(3000), 1, 5)
    data = moving(rates, np.outer([1, 1j], np.r_[0, inputs[:-1]]))
    error, covered = misses(KalmanDMD(time_varying=True).fit(data, inputs=inputs), rates)
    assert error < 0.08 and covered > 0.85


@pytest.mark.slow
def test_a_machine_that_starts_near_a_mode_is_a_line():
    rates = np.full((1, 12_000), 0.5 * (1j - 0.06))
    steps, pushes = np.arange(12_000), np.random.default_rng(0).standard_normal((1, 12_000, 2))
    pushes = pushes @ [1, 1j] + 0.5 * np.exp(0.505j * steps) * (steps > 5000)
    table = KalmanDMD(time_varying=True).fit(moving(rates, pushes)).table().set_index("kind")
    assert sorted(table.index) == ["driven", "steady"]
    assert table.loc["driven", "damping_ratio"] == pytest.approx(0.06, rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("first", [6000, 3000])
def test_a_crack_is_an_event_in_a_fit_and_in_a_saved_stream(first, tmp_path):
    data, model = moving(CRACKED), KalmanDMD(time_varying=True, keep_history=first == 6000)
    model.fit(data[:, :first]).save(tmp_path / "fit.nc")
    for part in np.split(data[:, first:], 3, axis=1):
        model.update(part)
        enkf_dmd.load(tmp_path / "fit.nc").update(part).save(tmp_path / "fit.nc")
    (event,), history = model.events.itertuples(), model.history()
    assert (event.kind, event.quantity) == ("rate change", "frequency")
    assert abs(event.time - 4000) < 150 and abs(event.size + 0.066 / 2 / np.pi) < 4 * event.size_std
    own = history[history["row"] == event.row]["frequency"].to_numpy() * 2 * np.pi
    assert own[[0, -1]] == pytest.approx([1.1, 1.034], abs=0.015)
    assert own[-1] == pytest.approx(2 * np.pi * model.table().loc[event.row, "frequency"])
    resumed = enkf_dmd.load(tmp_path / "fit.nc")
    assert resumed.events["time"].tolist() == [event.time]
    np.testing.assert_allclose(resumed.history(), history, rtol=1e-5)


@pytest.mark.slow
def test_constant_rates_notice_a_change_in_hourly_files_and_recover():
    model, rates = KalmanDMD().fit(moving(np.tile(STILL, 3))), STILL[:, :1500]
    assert model.update(moving(rates, seed=1), 1e5 + T[:1500]).verdict == "good"
    with pytest.warns(FitWarning, match="0.17.* now has a lower frequency.*time_varying=True"):
        model.update(moving(rates * [[1], [0.97]], seed=2), 2e5 + T[:1500])
    assert not model.checks.loc["constancy of new data", "passed"]
    model.update(moving(STILL, seed=3), 3e5 + T)
    assert model.verdict == "good" and not model.warnings


@pytest.mark.slow
def test_a_chirp_and_a_bending_decay_stay_with_the_drifting_filter():
    size = np.exp(-T[:2000] / 700)
    for clean in (
        np.cos(0.3 * T[:2000] + 1e-4 * T[:2000] ** 2),
        size * np.cos(np.cumsum(0.3 - 0.03 * size)),
    ):
        model = KalmanDMD(time_varying=True).fit(noisy(clean, 0.02))
        assert model.table().loc[1, "kind"] == "drifting" and model.verdict != "poor"
        assert model.table().loc[1, "share"] > 0.95


def test_a_log_of_the_rates_keeps_its_ends_and_its_latest_entries():
    steps = np.arange(10_000.0)
    log = RateLog(steps, steps[:, None] + 0j, np.zeros((10_000, 1, 2))).thinned()
    assert len(log.steps) <= 2048 and log.steps[0] == 0 and np.all(log.rates[:, 0] == log.steps)
    assert np.array_equal(log.steps[-1000:], steps[-1000:])


@pytest.mark.parametrize("name", ["moving", "watched"])
def test_a_stored_stream_keeps_its_events_and_goes_on(name):
    model = enkf_dmd.load(ROOT / f"tests/stored/format_6/streams/{name}.nc")
    for _ in range(2):
        (event,) = model.events.itertuples()
        assert event.kind == "rate change" and abs(event.time - 4000) < 300
        model.update(moving(CRACKED[:, -500:], seed=1), model.future_times(1000)[500:] + 1e4)
