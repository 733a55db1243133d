import numpy as np
import pytest
from scipy.integrate import solve_ivp

from enkf_dmd.experiments import systems
from enkf_dmd.experiments.scores.bounds import rate_bound


def integrate(slope, start, times):
    return solve_ivp(slope, times[[0, -1]], start, "DOP853", times, rtol=1e-11, atol=1e-12).y


def test_ode_matches_numerical_integration():
    truth = systems.slow_manifold(-0.01, -0.5, (2, -1), 1, 50)
    x1, x2 = integrate(lambda _, x: [-0.01 * x[0], -0.5 * (x[1] - x[0] ** 2)], [2, -1], truth.times)
    np.testing.assert_allclose(truth.state, [x1, x2, x1**2], atol=1e-8)


@pytest.mark.parametrize("frequency", [0, 1, 1 / 3])
def test_rotation_matches_numerical_integration(frequency):
    truth = systems.modulated_rotation(frequency, 2, (1, 1), 0.1, 5)

    def slope(time, x):
        return np.cos(frequency * time) * x + 2 * np.array([x[1], -x[0]])

    np.testing.assert_allclose(truth.state, integrate(slope, [1, 1], truth.times), atol=1e-7)
    flow = np.column_stack([integrate(slope, unit, truth.times)[:, -1] for unit in np.eye(2)])
    np.testing.assert_allclose(np.sort(np.linalg.eigvals(flow)), np.sort(truth.koopman_eigs[-1]))


def test_fourier_is_a_plane_wave_and_its_noise_is_scaled_like_the_transform():
    mode = {"index": (3, 2), "damping": -0.1, "frequency": 5, "initial": 0.7}
    truth = systems.fourier(64, [mode], 0.1, 1)
    rows, columns = np.indices((64, 64))
    wave = 0.7 / 64**2 * np.exp(-0.1) * np.cos(2 * np.pi * (3 * rows + 2 * columns) / 64 + 5)
    np.testing.assert_allclose(truth.state[:, -1], wave.ravel(), atol=1e-15)
    noise = np.fft.ifft2(np.random.default_rng(0).standard_normal((64, 64, 2)) @ [1, 1j]).real
    assert noise.std() == pytest.approx(truth.noise_scale, rel=0.05)


@pytest.mark.slow
def test_allen_cahn_converges_at_second_order():
    fields = [
        systems.allen_cahn(0.1, 1, 1, 0.05, cells, 1, 3).state[:, -1].reshape(cells, cells)
        for cells in (25, 50, 100, 200)
    ]
    gaps = [
        np.sqrt(np.mean((fine[1::2, 1::2] - coarse) ** 2))
        for coarse, fine in zip(fields, fields[1:], strict=False)
    ]
    assert np.log2(gaps[1] / gaps[2]) == pytest.approx(2, abs=0.15)


def test_allen_cahn_diffusion_matches_the_series_for_the_mixed_boundary():
    x, numbers = 2 * np.pi * np.arange(1, 81) / 80, (np.arange(200) + 0.5) / 2
    weights = np.cos(np.pi * np.arange(200)) / (numbers**2 - 1) / np.pi  # of sin(x)
    profile = np.sin(np.outer(x, numbers)) @ (weights * np.exp(-0.1 * numbers**2 * 2))
    field = systems.allen_cahn(0.1, 0, 1, 1.0, 80, 1, 2).state[:, -1]
    np.testing.assert_allclose(field, np.outer(profile, profile).ravel(), atol=3e-3)


@pytest.mark.parametrize(
    ("mu", "sign", "integral"), [(1, 1, 3), (1, -1, -3), ("sin", 1, 1 - np.cos(3))]
)
def test_allen_cahn_reaction_matches_the_closed_form(mu, sign, integral):
    start, *_, end = systems.allen_cahn(0, mu, sign, 0.5, 8, 1, 3).state.T
    expected = start / np.sqrt(start**2 + (1 - start**2) * np.exp(-2 * integral))
    np.testing.assert_allclose(end, expected, atol=1e-8)


def test_the_bound_matches_the_formula_for_one_sinusoid():
    bound = rate_bound(np.arange(1000.0), np.array([1j, -1j]), np.array([[1.5, 1.5]]), 0.5)
    np.testing.assert_allclose(bound, np.sqrt(2 * 24 * 0.5**2 / (3**2 * 1000**3)), rtol=0.01)
