import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from signals import PAIRS, RATES, last_bit_changed, noisy, rate_errors, rms, waves

from enkf_dmd import DataError, EnKFDMD, ExactDMD, load
from enkf_dmd.experiments import systems
from enkf_dmd.models.enkf.analysis import add_process_noise, enkf_analysis, etkf_analysis
from enkf_dmd.models.enkf.delay import choose_delay


def kalman_analysis(mean, covariance, sensing, observation, noise):
    spread = sensing @ covariance @ sensing.T + noise**2 * np.eye(len(sensing))
    gain = covariance @ sensing.T @ np.linalg.inv(spread)
    return mean + gain @ (observation - sensing @ mean), covariance - gain @ sensing @ covariance


@given(
    seed=st.integers(0, 1000),
    observed=st.sampled_from([1, 4, 40]),
    process=st.sampled_from([0, 0.3]),
)
def test_etkf_equals_the_kalman_filter(seed, observed, process):
    rng = np.random.default_rng(seed)
    members, std = rng.standard_normal((7, 6)), process * rng.random(6)
    mean, covariance = members.mean(axis=0), np.cov(members.T)
    for _ in range(10):
        sensing, observation = rng.standard_normal((observed, 6)), rng.standard_normal(observed)
        members = add_process_noise(
            etkf_analysis(members, members @ sensing.T, observation, 0.5), std
        )
        mean, covariance = kalman_analysis(mean, covariance, sensing, observation, 0.5)
        covariance += np.diag(std**2)
    np.testing.assert_allclose(members.mean(axis=0), mean, rtol=0, atol=1e-10)
    np.testing.assert_allclose(np.cov(members.T), covariance, rtol=0, atol=1e-10)


def test_perturbed_observations_approach_the_kalman_filter():
    rng = np.random.default_rng(0)
    members, sensing, observation = (
        rng.standard_normal((20000, 3)),
        rng.standard_normal((2, 3)),
        [1, -1],
    )
    mean, covariance = kalman_analysis(
        members.mean(axis=0), np.cov(members.T), sensing, observation, 0.7
    )
    members = enkf_analysis(members, members @ sensing.T, observation, 0.7, rng)
    np.testing.assert_allclose(members.mean(axis=0), mean, atol=0.02)
    np.testing.assert_allclose(np.cov(members.T), covariance, atol=0.02)


def test_a_small_ensemble_gets_the_part_of_q_in_its_span():
    members, std = np.random.default_rng(0).standard_normal((4, 9)), np.linspace(0.1, 1, 9)
    span = np.linalg.pinv(members - members.mean(axis=0), 1e-10) @ (members - members.mean(axis=0))
    added = np.cov(add_process_noise(members, std).T) - np.cov(members.T)
    np.testing.assert_allclose(added, span @ np.diag(std**2) @ span, atol=1e-12)


def test_the_delay_rule_stops_at_once_on_clean_data_and_at_its_cap_on_noise():
    assert choose_delay(waves(np.arange(40)), 4, 1e-6, 20)[0] == 6
    assert choose_delay(noisy(waves(np.arange(40)), 1), 4, 1e-6, 20)[0] == 20


@pytest.mark.slow
@pytest.mark.parametrize("analysis", ["etkf", "enkf"])
@pytest.mark.parametrize(("real", "sensors"), [(True, 10), (False, 5), (True, 100)])
def test_the_filter_improves_on_its_start(analysis, real, sensors):
    truth, errors = PAIRS if real else RATES, []
    for seed in range(3):
        data = noisy(waves(np.arange(100), sensors, real=real), 0.06 * sensors**0.5, seed)
        models = EnKFDMD(len(truth), analysis=analysis, delay=2), ExactDMD(len(truth))
        errors.append([rms(rate_errors(model.fit(data), truth)) for model in models])
    filtered, start = np.median(errors, axis=0)
    assert filtered < start / 2


def test_the_posterior_is_that_of_the_members():
    model = EnKFDMD(4, 0.1).fit(noisy(waves(np.arange(40)), 0.1))
    modes, eigs, _ = model.posterior_members()
    np.testing.assert_allclose(eigs.mean(axis=0), model.eigs)
    for mode in range(4):
        np.testing.assert_allclose(
            model.eigs_cov[mode], np.cov(eigs[:, mode].real, eigs[:, mode].imag)
        )
        entry = modes[:, 2, mode] / np.linalg.norm(modes[:, :, mode].mean(axis=0))
        np.testing.assert_allclose(model.modes_cov[2, mode], np.cov(entry.real, entry.imag))
        rates = np.log(eigs[:, mode])
        np.testing.assert_allclose(model.rates_cov[mode], np.cov(rates.real, rates.imag), rtol=0.02)


@pytest.mark.parametrize("analysis", ["etkf", "enkf"])
def test_inflation_compounds_where_the_data_say_nothing(analysis):
    data, settings = waves(np.arange(11)), {"analysis": analysis, "delay": 0}
    plain, inflated = (
        EnKFDMD(4, 1e12, inflation=factor, **settings).fit(data) for factor in (1, 1.1)
    )
    np.testing.assert_allclose(inflated.eigs, plain.eigs, atol=1e-8)
    np.testing.assert_allclose(inflated.eigs_cov, 1.1 ** (2 * 10) * plain.eigs_cov, rtol=1e-5)


def test_a_saved_filter_goes_on_with_its_inflation(tmp_path):
    data = noisy(waves(np.arange(60)), 0.1)
    kept, plain = (EnKFDMD(4, 0.1, inflation=factor).fit(data[:, :40]) for factor in (1.05, 1))
    kept.save(tmp_path / "fit.nc")
    loaded = load(tmp_path / "fit.nc")
    for model in (kept, plain, loaded):
        model.update(data[:, 40:])
    np.testing.assert_allclose(loaded.eigs_cov, kept.eigs_cov)
    assert np.trace(kept.eigs_cov[0]) > 1.2 * np.trace(plain.eigs_cov[0])


@pytest.mark.parametrize("inflation", [0.05, 0, -1, np.nan, np.inf, "much", None, [1, 2]])
def test_an_inflation_that_is_no_such_factor_is_refused(inflation):
    with pytest.raises(DataError, match="inflation"):
        EnKFDMD(inflation=inflation)


def test_a_random_walk_follows_the_non_autonomous_system():
    truth = systems.modulated_rotation(1, 2, (1, 1), 0.01, 6)
    data = noisy(truth.state, 0.1)
    model = EnKFDMD(2, 0.1, time_varying=True, delay=3).fit(data, truth.times)
    assert rms(model.reconstructed_data - truth.state) < 0.8 * rms(data - truth.state)
    assert rms(model.koopman_eigs() - truth.koopman_eigs) < 0.25 * rms(truth.koopman_eigs)


@pytest.mark.slow
@pytest.mark.parametrize("analysis", ["etkf", "enkf"])
@pytest.mark.parametrize("compression", ["svd", "gaussian"])
@pytest.mark.parametrize(("real", "time_varying"), [(True, False), (True, True), (False, False)])
def test_rounding_in_the_data_does_not_move_the_rates(analysis, compression, real, time_varying):
    rates = np.array([-0.004 + 0.35j, -0.002 + 0.9j, -0.003 + 1.4j])
    data = noisy(waves(np.arange(60), 400, rates, real=real), 0.3)
    settings = {"analysis": analysis, "compression": compression, "delay": 4}
    model = EnKFDMD(6 if real else 3, 0.3, time_varying, **settings)
    first = model.fit(data).rates
    for seed in range(2):
        assert np.abs(model.fit(last_bit_changed(data, seed)).rates - first).max() < 1e-7
