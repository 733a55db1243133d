"""How far one fit is from the truth."""

from dataclasses import dataclass

import numpy as np

from enkf_dmd.core.arrays import Z95, Array, match
from enkf_dmd.experiments.stages.peers import Record
from enkf_dmd.experiments.systems import Truth

LOST = 5  # a mode is lost if its error is more than this many times the bound

SCORES: dict[str, tuple[tuple[str, ...], str]] = {
    "failed": ((), "1 if the method raised an error"),
    "warned": ((), "1 if the fit gave a warning"),
    "seconds": ((), "processor time of the fit"),
    "rule_delay": ((), "delay number that the adaptive rule gives"),
    "eigenvalue": (("mode",), "real part of the eigenvalue matched to each true one"),
    "eigenvalue_error": ((), "RMS error of the discrete-time eigenvalues"),
    "rate_error": ((), "RMS error of the rates"),
    "rate_bound": ((), "Cramér-Rao bound on that error"),
    "error_over_bound": ((), "RMS over the modes of the error divided by its bound"),
    "lost": ((), f"1 if some error is over {LOST} times its bound, or the method failed"),
    "kept_error_over_bound": ((), "error_over_bound, if no mode was lost"),
    "rank_right": ((), "1 if the rank is the true one"),
    "coverage": ((), "share of the 95% intervals of the rates' parts that hold the truth"),
    "error_in_stds": ((), "RMS error of the rates' parts in reported standard deviations"),
    "mode_error": ((), "mean sine of the angle between a mode and the true one"),
    "mode_error_floor": ((), "mode_error of least squares with the true rates"),
    "mode_error_over_floor": ((), "mode_error over mode_error_floor"),
    "spectral_error": ((), "mean sine of the angle between a spectral mode and the true one"),
    "reconstruction_rmse": ((), "RMS norm of the final model's error on the record"),
    "running_rmse": ((), "RMS norm of the running estimate's error on the record"),
    "prediction_rmse": ((), "RMS norm of the error past the record"),
    "reconstruction_rmse_per_entry": ((), "reconstruction_rmse over the root of the sensors"),
    "running_rmse_per_entry": ((), "running_rmse over the root of the sensors"),
    "prediction_rmse_per_entry": ((), "prediction_rmse over the root of the sensors"),
    "fitted_error": ((), "relative error of the final model, from score_from on"),
    "prediction_error": ((), "relative error past the record"),
    "prediction_coverage": ((), "share of the truth past the record inside the 95% band"),
    "tracking_error": ((), "relative error of the running estimate, from score_from on"),
    "local_rate_error": ((), "RMS error of the local rate, from score_from on"),
    "local_rate_coverage": ((), "share of its 95% intervals that hold the truth"),
    "filtered_rate_error": ((), "RMS error of the running rate, from score_from on"),
    "filtered_frequency_error": ((), "mean error of the running frequency, from score_from on"),
    "koopman_error": ((), "relative error of the eigenvalues of the operator from time zero"),
    "filtered_koopman_error": ((), "koopman_error of the running estimate"),
    "misfit": (("time",), "running mean of the squared error of the expected state"),
    "filtered_misfit": (("time",), "running mean of the squared error of the filtered state"),
    "final_misfit": ((), "misfit at the end of the record"),
    "misfit_decay": ((), "final_misfit over the misfit after a tenth of the record"),
    "misfit_growth": ((), "highest misfit in the record's second half, over that in its first"),
}
_COPIED: tuple[str, ...] = ("failed", "warned", "seconds", "rule_delay")


@dataclass(frozen=True)
class Windows:
    """Which (m,) times the method saw, and which count for tracking."""

    seen: Array
    scored: Array


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def matched(true_rates: Array, rates: Array, *arrays: Array) -> list[Array]:
    """``rates`` and ``arrays``, whose first axis is the mode, in the truth's order; else NaN."""
    order = match(true_rates, rates[np.isfinite(rates)])
    return [
        np.concatenate([array, np.full((1, *array.shape[1:]), np.nan)])[order]
        for array in (rates, *arrays)
    ]


def positive_half(rates: Array) -> int:
    """The column of a (m, r) history that turns fastest in the positive sense."""
    return int(np.nan_to_num(rates.imag).mean(axis=0).argmax())


def mode_error(modes: Array, wanted: Array) -> float:
    """The mean sine of the angle between the columns of two (d, ...) arrays; NaN counts as 1."""
    cosines = np.abs(np.sum(modes.conj() * wanted, axis=0))
    cosines /= np.linalg.norm(modes, axis=0) * np.linalg.norm(wanted, axis=0)
    return float(np.mean(np.sqrt(1 - np.minimum(np.nan_to_num(cosines), 1) ** 2)))


def _rate_scores(truth: Truth, true_rates: Array, fit: Record, bound: Array | None) -> Record:
    found = fit.get("rates", np.zeros(0, complex))
    (rates,), step = matched(true_rates, found), np.median(np.diff(truth.times))
    errors = np.nan_to_num(np.abs(rates - true_rates), nan=np.inf)
    eigs = np.exp(rates * step)
    scores = {
        "eigenvalue": eigs.real,
        "eigenvalue_error": _rms(
            np.nan_to_num(np.abs(eigs - np.exp(true_rates * step)), nan=np.inf)
        ),
        "rate_error": _rms(errors),
        "rank_right": np.isfinite(found).sum() == len(true_rates),
    }
    if bound is not None:
        lost, ratio = bool((errors > LOST * bound).any()), _rms(errors / bound)
        scores |= {"rate_bound": _rms(bound), "error_over_bound": ratio, "lost": lost}
        scores["kept_error_over_bound"] = np.nan if lost else ratio
    if "rates_cov" in fit:
        spread = np.sqrt(np.abs(matched(true_rates, found, fit["rates_cov"])[1].diagonal(0, 1, 2)))
        parts = np.column_stack([(rates - true_rates).real, (rates - true_rates).imag])
        # A pair counts once, and a real rate has no frequency to cover.
        counted = np.column_stack([true_rates.imag >= 0, true_rates.imag > 0])
        stds = np.nan_to_num(np.abs(parts / spread)[counted], nan=np.inf)
        scores |= {"coverage": np.mean(stds <= Z95), "error_in_stds": _rms(stds)}
    if "modes" in fit and truth.contributions is not None:
        modes = matched(true_rates, found, fit["modes"][: len(truth.state)].T)[1].T
        scores["mode_error"] = mode_error(modes, truth.contributions)
    return scores


def _state_scores(truth: Truth, fit: Record, windows: Windows) -> Record:
    scores: Record = {}
    sensors, count = truth.state.shape
    squares = {
        key: np.sum(np.abs(fit[key][:sensors] - truth.state) ** 2, axis=0)
        for key in ("fitted", "filtered", "expected")
        if key in fit
    }
    for name, key, window in (
        ("reconstruction_rmse", "fitted", windows.seen),
        ("prediction_rmse", "fitted", ~windows.seen),
        ("running_rmse", "filtered", windows.seen),
    ):
        if key in squares and window.any():
            scores[name] = np.sqrt(squares[key][window].mean())
            scores[f"{name}_per_entry"] = scores[name] / np.sqrt(sensors)
    if "fitted" in squares and (later := ~windows.seen).any():
        size = np.sum(truth.state[:, later] ** 2)
        scores["prediction_error"] = np.sqrt(squares["fitted"][later].sum() / size)
        if "fitted_std" in fit:
            inside = (
                np.abs(fit["fitted"][:sensors] - truth.state) <= Z95 * fit["fitted_std"][:sensors]
            )
            scores["prediction_coverage"] = inside[:, later].mean()
    size = np.sum(truth.state[:, windows.scored] ** 2)
    for name, key in (("fitted_error", "fitted"), ("tracking_error", "filtered")):
        if key in squares:
            scores[name] = np.sqrt(squares[key][windows.scored].sum() / size)
    for name, key in (("misfit", "expected"), ("filtered_misfit", "filtered")):
        if key in squares:
            scores[name] = np.cumsum(squares[key]) / np.arange(1, count + 1)
    if "misfit" in scores:
        running = scores["misfit"][windows.seen]
        scores["final_misfit"] = running[-1]
        scores["misfit_decay"] = running[-1] / running[len(running) // 10]
        earlier, later = np.array_split(running, 2)
        scores["misfit_growth"] = later.max() / earlier.max()
    return scores


def _drift_scores(truth: Truth, true_rates: Array, fit: Record, windows: Windows) -> Record:
    column, scored = positive_half(fit["local_rates"]), windows.scored
    errors = (fit["local_rates"][:, column] - true_rates[:, 0])[scored]
    causal = fit["filtered_rates" if "filtered_rates" in fit else "local_rates"]
    running = (causal[:, column] - true_rates[:, 0])[scored]
    scores = {
        "local_rate_error": _rms(errors),
        "filtered_rate_error": _rms(running),
        "filtered_frequency_error": np.abs(running.imag).mean(),
    }
    if "local_rates_std" in fit:
        parts = np.abs(np.column_stack([errors.real, errors.imag]))
        scores["local_rate_coverage"] = np.mean(
            parts <= Z95 * fit["local_rates_std"][scored, column]
        )
    for prefix in ("", "filtered_"):
        if (key := f"{prefix}koopman_eigs") in fit and truth.koopman_eigs is not None:
            wanted = truth.koopman_eigs[:, 0]
            scores[f"{prefix}koopman_error"] = _rms(fit[key][:, column] - wanted) / _rms(wanted)
    return scores


def is_error(score: str) -> bool:
    """Whether a score is one number that is infinite for a fit that failed."""
    measures = ("error", "rmse", "misfit")
    exempt = ("kept_error_over_bound", "mode_error_floor")
    return any(word in score for word in measures) and not SCORES[score][0] and score not in exempt


def score_fit(truth: Truth, fit: Record, windows: Windows, bound: Array | None) -> Record:
    """Every score that this truth and this record allow. A failure's errors are infinite."""
    scores = {key: fit[key] for key in _COPIED if key in fit}
    with np.errstate(all="ignore"):
        scores |= _state_scores(truth, fit, windows)
        if truth.rates is not None and ("rates" in fit or fit.get("failed")):
            scores |= _rate_scores(truth, truth.rates, fit, bound)
        if truth.local_rates is not None and "local_rates" in fit:
            scores |= _drift_scores(truth, truth.local_rates, fit, windows)
        if truth.spectral_shapes is not None and "spectral_shapes" in fit:
            scores["spectral_error"] = mode_error(fit["spectral_shapes"], truth.spectral_shapes)
    if fit.get("failed"):
        scores |= {key: np.inf for key in scores if is_error(key)}
        scores["kept_error_over_bound"] = np.nan
    return scores
