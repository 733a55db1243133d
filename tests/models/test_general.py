"""The general linear model: against closed forms, and on records that no structure describes."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats
from scipy.signal import butter, lfilter, sosfilt, welch
from signals import (
    DRIVEN,
    GAINS,
    SHAKEN,
    SHAKEN_PAIRS,
    kicked,
    noisy,
    pushed,
    rms,
    shaken,
    shapes,
    with_gaps,
)

import enkf_dmd
from enkf_dmd import DataError, KalmanDMD
from enkf_dmd.core.arrays import match
from enkf_dmd.experiments.robustness.families import draw
from enkf_dmd.models.linear.general.embedding import embedded, halves, without_noise
from enkf_dmd.models.linear.general.grid import Stretch
from enkf_dmd.models.linear.general.past import Past
from enkf_dmd.models.linear.general.system import FIRST_SPREAD, System, recursion
from enkf_dmd.models.linear.statespace.system import system_of, transfer
from enkf_dmd.views.listing import mode_listing

pytestmark = pytest.mark.filterwarnings("ignore::enkf_dmd.FitWarning")


def general(model):
    assert model._model.name == "general"
    return model


def modes(model):
    """The rates and errors of the oscillations that are not background."""
    kept = (np.array(model.result.kinds) != "background") & (np.abs(model.rates.imag) > 0.05)
    kept &= np.abs(model.rates.real) < 0.1 * np.abs(model.rates)
    return model.rates[kept], model.result.rates_std[kept]


def assert_finds(model, truth):
    rates, spread = modes(model)
    assert len(rates) == len(truth)
    errors, spread = rates[match(truth, rates)] - truth, spread[match(truth, rates)]
    assert np.abs(np.column_stack([errors.real, errors.imag]) / spread).max() < 4
    assert spread.max() < 0.008


@given(st.integers(0, 40), st.integers(1, 4))
def test_the_compiled_recursion_is_the_plain_loop(count, size):
    rng = np.random.default_rng(count)
    matrix, pushes = rng.normal(0, 0.4, (size, size)), rng.standard_normal((count + 1, size))
    states = [pushes[0]]
    for push in pushes[1:]:
        states.append(matrix @ states[-1] + push)
    np.testing.assert_allclose(recursion(matrix, pushes[0], pushes[1:]), states, atol=1e-9)


def random_system(real, seed, count=60):
    """With three states, two coordinates and an input; and values and inputs of their own."""
    rng = np.random.default_rng(seed)

    def draw(*shape):
        return rng.standard_normal(shape) + (0 if real else 1j * rng.standard_normal(shape))

    root = np.eye(2) + draw(2, 2) / 4
    system = System(
        transition=draw(3, 3) / 6, input_gain=draw(3, 1), sensing=draw(2, 3) / 2,
        feedthrough=draw(2, 1), gain=draw(3, 2) / 6, offset=draw(2),
        covariance=root @ root.conj().T, centre=draw(3),
    )  # fmt: skip
    return system, draw(count, 2), draw(count, 1)


@given(st.booleans(), st.integers(0, 100))
def test_the_modal_form_has_the_spectrum_of_the_innovations_form(real, seed):
    system, angles = random_system(real, seed)[0], np.linspace(-3, 3, 13)
    signal, noise = without_noise(system, system.noise_floor)
    assert np.all(noise > 0.3 * system.noise_floor)
    modal = system_of(embedded(signal, halves(system, np.arange(3)), noise), True)
    sensing = modal.loadings @ modal.packing.to_complex
    density = transfer(modal, sensing.real if real else sensing, angles, 100).T + noise
    wanted = np.sum(np.abs(system.density_root(angles)) ** 2, axis=2)
    np.testing.assert_allclose(density, wanted, rtol=1e-3)


@pytest.mark.parametrize("real", [True, False])
def test_the_forecasts_variance_is_the_sum_of_the_squared_impulse_responses(real):
    system = random_system(real, 0)[0]
    powers = (np.linalg.matrix_power(system.transition, j) for j in range(5))
    responses = [np.eye(2), *(system.sensing @ each @ system.gain for each in powers)]
    wanted = np.cumsum([np.sum(np.abs(each @ system.root) ** 2) for each in responses])
    np.testing.assert_allclose(system.forecast_variance(np.arange(1, 7)), wanted)


@pytest.mark.parametrize("real", [True, False])
def test_an_unstable_system_is_filtered_without_losing_digits(real):
    """Its free run grows by 60 e-foldings. The settled filter of the innovations form is stable."""
    system, values, inputs = random_system(real, 1, 2000)
    transition = np.diag([np.exp(0.03), 0.5, -0.3])
    gain = transition @ np.linalg.pinv(system.sensing)
    system = replace(system, transition=transition + 0 * gain[0, 0], gain=gain)
    assert np.abs(np.linalg.eigvals(system.predictor)).max() < 0.99
    states = Past(system, Stretch(0, values, inputs)).states
    wanted = system.predicted(values, inputs, system.centre)[:-1]
    np.testing.assert_allclose(states[-500:], wanted[-500:], atol=1e-2)


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_the_filter_and_smoother_are_gaussian_conditioning(real, seed):
    (system, values, inputs), count = random_system(real, seed), 60
    values[3], values[5, 0], values[50, 1] = np.nan, np.nan, np.nan
    powers = [np.linalg.matrix_power(system.transition, k) for k in range(count)]
    impulses = [np.eye(2), *(system.sensing @ each @ system.gain for each in powers)]
    spread = np.block(
        [[impulses[abs(i - j)] * (j <= i) for j in range(count)] for i in range(count)]
    )
    first = np.vstack([system.sensing @ each for each in powers])
    joint = spread @ np.kron(np.eye(count), system.covariance) @ spread.conj().T
    joint += FIRST_SPREAD * first @ first.conj().T
    states = recursion(system.transition, system.centre, inputs @ system.input_gain.T)[:-1]
    mean = (states @ system.sensing.T + system.direct(inputs)).ravel()

    seen, past = ~np.isnan(values).ravel(), Past(system, Stretch(0, values, inputs))
    errors, inverse = (values.ravel() - mean)[seen], linalg.inv(joint[seen][:, seen])
    wanted = mean + joint[:, seen] @ inverse @ errors
    np.testing.assert_allclose(past.filled.values.ravel(), wanted, atol=1e-3)
    left = (joint - joint[:, seen] @ inverse @ joint[seen]).diagonal().real
    np.testing.assert_allclose(past.gap_variance().ravel(), left, atol=1e-3)
    cost = (errors.conj() @ inverse @ errors).real - np.linalg.slogdet(inverse)[1]
    cost = cost / 2 if real else cost - np.log(2) * seen.sum()
    assert past.cost == pytest.approx(cost, rel=1e-4)
    scores = np.zeros(len(seen), values.dtype)
    scores[seen] = inverse @ errors
    later = np.cumsum(scores.reshape(count, 2)[::-1], axis=0)[::-1]
    np.testing.assert_allclose(past.level_scores(), later, atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["plain", "gaps", "complex", "many", "records", "outliers", "stable"]
)
def test_one_force_and_coloured_noise_give_the_true_modes_alone(case):
    data = shaken(2400, 40 if case == "many" else 3, real=case != "complex")
    data = with_gaps(data, 0.05 * (case == "gaps"))
    data[1, [700, 1500]] += 20 * (case == "outliers")
    model = KalmanDMD(growth="stable" if case == "stable" else "free")
    model.fit_many(np.split(data, 4, axis=1)) if case == "records" else model.fit(data)
    assert_finds(
        model if case == "many" else general(model), SHAKEN if case == "complex" else SHAKEN_PAIRS
    )
    assert model.verdict != "poor"
    if case == "outliers":
        assert np.argwhere(model.outliers).tolist() == [[1, 700], [1, 1500]]


@pytest.fixture(scope="module")
def fitted():
    return general(KalmanDMD().fit(shaken(3000)[:, :2000] + [[5], [0], [-2]]))


def test_the_background_is_one_row_and_the_formula_still_gives_the_forecast(fitted):
    kinds = list(mode_listing(fitted._fitted)["kind"])
    assert kinds[:2] == ["driven"] * 2 and kinds[-1].startswith("background")
    assert not any(kind.startswith("background") for kind in kinds[:-1])
    result, times = fitted.result, np.array([2000, 2003, 2020, 2030.5])
    curves = np.exp(np.outer(result.rates, times - result.reference_time))
    formula = result.modes @ (result.amplitudes[:, None] * curves)
    np.testing.assert_allclose(fitted.forecast(times), formula.real, atol=1e-6)
    np.testing.assert_allclose(fitted.forecast([10**7]), [[5], [0], [-2]], atol=0.05)
    assert fitted.plot_summary().axes


def test_its_spectrum_lies_over_welchs(fitted):
    frequencies, measured = welch(shaken(3000)[:, :2000], nperseg=500)
    ratios = measured[:, 2:-1] / fitted.power_spectrum(frequencies[2:-1])
    assert np.mean(ratios) == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_bands_hold_in_a_stream_that_is_saved_on_the_way(fitted, tmp_path):
    data, model, scores = shaken(3000) + [[5], [0], [-2]], pickle.loads(pickle.dumps(fitted)), []
    before = modes(model)[1]
    for start in range(2000, 2980, 20):
        mean, spread = model.forecast(start + np.array([0, 4, 19]), return_std=True)
        scores.append((data[:, start + np.array([0, 4, 19])] - mean) / spread)
        model.update(data[:, start : start + 20])
        if start == 2300:
            model.save(tmp_path / "fit.nc")
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(scores), axis=(0, 1))), 1, atol=0.25)
    assert_finds(model, SHAKEN_PAIRS)
    assert np.all(modes(model)[1] < before) and not model.warnings
    resumed = enkf_dmd.load(tmp_path / "fit.nc").update(data[:, 2320:2980])
    np.testing.assert_allclose(
        resumed.forecast([2990], True), model.forecast([2990], True), atol=1e-8
    )
    assert resumed.result.kinds == model.result.kinds
    # A check of new data is of the last update, and the two streams were cut differently.
    assert resumed.checks["passed"].equals(model.checks["passed"])


@pytest.mark.slow
@pytest.mark.parametrize("sensors", [1, 3])
def test_a_stream_without_history_takes_no_more_memory(sensors, monkeypatch):
    monkeypatch.setattr("enkf_dmd.models.linear.model.WINDOW", 3)  # of readings, which soon fills
    data = lfilter([1, 0, 0.9], 1, shaken(3600, sensors))  # a notch, which no oscillator makes
    model = general(KalmanDMD(keep_history=False).fit(data[:, :2000]))
    size = len(pickle.dumps(model.update(data[:, 2000:2512])))
    assert len(pickle.dumps(model.update(data[:, 2512:3536]))) < size + 500
    assert np.isfinite(model.forecast([3540], return_std=True)).all()


@pytest.mark.slow
def test_data_without_sensor_noise_survive_a_stream_of_another_record():
    data = kicked(700, 6)
    model = general(KalmanDMD().fit(data)).update(data[:, :-271:-1])
    assert np.isfinite(model.forecast([970], return_std=True)).all()


def test_an_update_takes_gaps_and_times_between_the_steps(fitted):
    data, model = shaken(3000) + [[5], [0], [-2]], pickle.loads(pickle.dumps(fitted))
    model.update(data[:, 2003:2010], np.arange(2003, 2010))
    model.update(model.forecast([2010.4]), 2010.4).update(data[:, 2011:2040], np.arange(2011, 2040))
    assert rms(model.forecast([2040])[:, 0] - data[:, 2040]) < 0.3 and not model.warnings
    assert model.reconstructed_data.shape == (3, 2037)
    model.update(data[:, 2900:2950], np.arange(2900, 2950))  # after a long gap
    assert rms(model.forecast([2950])[:, 0] - data[:, 2950]) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize(("real", "history"), [(True, False), (False, True)])
def test_events_and_a_long_gap_outlast_the_new_estimates_of_a_stream(real, history, tmp_path):
    data, times = shaken(2400, real=real) + 2, np.arange(2400.0)
    data[:, 1300:] += [[4], [0], [-3]]
    ringing = 8 * shapes(3, len(SHAKEN))[:, :1] * np.exp(SHAKEN[0] * times[:900])
    data[:, 1500:] += ringing.real if real else ringing
    times[1900:] += 1e5
    model = general(KalmanDMD(keep_history=history).fit(data[:, :1200], times[:1200]))
    model.update(data[:, 1200:2000], times[1200:2000]).save(tmp_path / "fit.nc")
    model = enkf_dmd.load(tmp_path / "fit.nc").update(data[:, 2000:-1], times[2000:-1])
    assert model.events["time"].tolist() == [1300, 1500]
    assert model.events["kind"].tolist() == ["level shift", "onset"]
    assert_finds(model, SHAKEN_PAIRS if real else SHAKEN)
    mean, spread = model.forecast(times[-1:], return_std=True)
    assert np.all(np.abs(mean - data[:, -1:]) < 4 * spread) and spread.max() < 0.4 * rms(
        data[1] - 2
    )
    level = model.forecast(times[-1:] + 2000)[:, 0]
    np.testing.assert_allclose(level, [6, 2, -1], atol=0.3)


def test_apply_finds_the_state_and_the_offset_of_another_record(fitted):
    data = shaken(3000)[:, 2500:2701] + 3
    applied = fitted.apply(data[:, :200])
    np.testing.assert_allclose(applied.rates, fitted.rates)
    assert rms(applied.forecast([200])[:, 0] - data[:, 200]) < 0.3 and applied.verdict != "poor"
    assert fitted.apply(10 * data).verdict == "poor"
    with pytest.raises(DataError, match="whole steps"):
        fitted.apply(data, 0.7 * np.arange(201))


@pytest.mark.slow
def test_a_plant_under_coloured_disturbances_has_its_response():
    inputs = np.random.default_rng(0).standard_normal((2, 1700))
    clean = (shapes(3) @ pushed(GAINS @ inputs)).real
    data = clean + lfilter([1, 1.6, 0.8], [1, -0.7], noisy(0 * clean, 0.03))
    model = general(KalmanDMD().fit(data[:, :1500], inputs=inputs[:, :1500]))
    mean, spread = model.forecast(np.arange(1500, 1700), True, inputs=inputs[:, 1500:])
    assert rms(mean - clean[:, 1500:]) < 0.01 * rms(clean)
    assert rms((mean - data[:, 1500:]) / spread) == pytest.approx(1, abs=0.25)
    turns = np.exp(2j * np.pi * np.array([0.02, 0.08, 0.3]))
    halves = [
        np.einsum(
            "dj,ju,jf->duf",
            pick(shapes(3)),
            pick(GAINS),
            1 / (turns - pick(np.exp(DRIVEN))[:, None]),
        )
        for pick in (np.asarray, np.conj)
    ]
    response, error = model.frequency_response([0.02, 0.08, 0.3], return_std=True)
    assert 0.4 < rms((response - sum(halves) / 2) / error) < 2
    assert model.result.kinds.count("forced") == 4 and model.plot_summary().axes


def test_a_filter_leaves_no_false_modes():
    data = sosfilt(butter(4, 0.25, output="sos"), noisy(kicked(5000, 2, SHAKEN / 3), 0.3))
    assert_finds(general(KalmanDMD().fit(data)), SHAKEN_PAIRS / 3)


@pytest.mark.slow
def test_blows_are_no_outliers_and_no_drift():
    rng, force = np.random.default_rng(3), np.zeros(3000)
    force[rng.choice(2900, 8)] = rng.uniform(1, 4, 8)
    data = noisy((shapes(3) @ pushed([force] * 2, SHAKEN)).real, 0.01)
    assert KalmanDMD().fit(data).events["time"].tolist() == (np.flatnonzero(force) + 1).tolist()
    model = KalmanDMD(driven=True).fit(data)
    assert not model.outliers.any() and model.verdict == "good"
    assert not {"tails", "constancy"} & {*model.checks.index}
    assert_finds(model, SHAKEN_PAIRS)


def test_a_field_keeps_all_the_directions_that_stand_out():
    rates = -0.03 + 1j * np.linspace(0.2, 2.4, 9)
    clean = kicked(901, 80, rates)
    model = general(KalmanDMD().fit(noisy(clean[:, :900], 0.3)))
    rates_found = model.rates[np.array(model.result.kinds) == "driven"]
    assert np.abs(rates[:, None] - rates_found).min(axis=1).max() < 0.03
    assert rms(model.forecast([900])[:, 0] - clean[:, 900]) < 0.4 * rms(clean)


def test_the_log_likelihood_is_that_of_the_innovations(fitted):
    model = fitted._model
    stretch = Stretch(0, np.array(model.values), np.zeros((2000, 0)))
    errors = Past(model.tuner.system, stretch).innovations[100:] @ model.lift.loadings.T
    errors *= model.sensors.units
    each = stats.multivariate_normal(cov=np.cov(errors.T)).logpdf(errors).mean()
    assert fitted.log_likelihood / 2000 == pytest.approx(each, abs=0.02)


RECORDS = {"general": shaken(1200), "driven": noisy(kicked(600), 0.4)}


@pytest.mark.slow
@pytest.mark.parametrize("name", RECORDS)
@settings(max_examples=3)
@given(st.permutations(range(3)), st.floats(-6, 6), st.floats(-50, 50))
def test_the_order_the_unit_and_the_offset_do_not_change_the_modes(name, order, power, offset):
    data = RECORDS[name]
    first, other = (KalmanDMD().fit(x) for x in (data, (data[order] + offset) * 10**power))
    assert first._model.name == other._model.name == name
    (rates, spread), others = modes(first), modes(other)[0]
    assert len(rates) == len(others) == 4
    assert np.abs(others[match(rates, others)] - rates).max() < 0.1 * spread.min()
    j = first.rates.imag.argmax() if name == "driven" else np.abs(first.rates - rates[0]).argmin()
    shape = other.modes[:, np.abs(other.rates - first.rates[j]).argmin()]
    assert abs(np.vdot(first.modes[order, j], shape)) > 0.999


@pytest.mark.slow
def test_the_free_decays_vouch_for_modes_that_one_great_blow_shows():
    case = draw("hammer", 5, 2)
    model = KalmanDMD().fit(case.question.data)
    listed = model.rates[np.array(model.result.kinds) != "background"]
    assert np.all(np.abs(listed[:, None] - case.rates).min(axis=0) < -2 * case.rates.real)


@pytest.mark.slow
def test_a_blow_among_the_first_snapshots_counts_in_the_general_models_noise():
    rng, forces = np.random.default_rng(0), np.zeros((2, 1500))
    forces[0, rng.choice(range(100, 1400), 8)], forces[1, 6] = 1, 1
    data = noisy(lfilter([1, 1.6, 0.8], 1, (shapes(3) @ pushed(forces, SHAKEN)).real), 0.002)
    steps = KalmanDMD(robust=False, driven=True).fit(data).search_steps
    criteria = steps.groupby("change")["criterion"].first()
    assert criteria["the general model"] < criteria["start"]  # which is that of white noise


def test_a_rank_beyond_the_other_models_gives_a_field_the_steady_fit_without_a_search():
    field = np.random.default_rng(0).standard_normal((300, 150)).cumsum(axis=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model, steady = (KalmanDMD(44, driven=driven).fit(field) for driven in (None, False))
    assert model.search_steps["change"].tolist() == ["the steady model"]
    np.testing.assert_allclose(model.rates, steady.rates)
    assert model.verdict != "good"
