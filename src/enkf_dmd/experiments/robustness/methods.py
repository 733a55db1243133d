"""Our estimator and the peers, as functions from a question to an answer.

An answer has ``rates`` or a ``forecast``, and perhaps ``rates_std`` and a ``verdict``.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from enkf_dmd.core.judging.verdict import VERDICTS
from enkf_dmd.core.result import BACKGROUND
from enkf_dmd.core.spectrum import log_eigenvalues
from enkf_dmd.estimators.kalman import KalmanDMD
from enkf_dmd.experiments.robustness import plain
from enkf_dmd.experiments.robustness.cases import Question
from enkf_dmd.experiments.stages.peers import Record, delayed, pydmd_optimized

_BLOCK_ROWS, _HIGHEST_ORDER = 30, 50  # of pyOMA2: well above the 18 states of the largest family
_MEDIAN_SIZE = 0.6745  # of Gaussian noise, in standard deviations


def kalman(question: Question) -> Record:
    """At its defaults, but for known periods and inputs."""
    count, inputs = question.data.shape[1], question.inputs
    model = KalmanDMD(periods=question.periods or None)
    result = model.fit(question.data, inputs=None if inputs is None else inputs[:, :count]).result
    listed = np.array(result.kinds, str) != BACKGROUND
    assert result.rates_std is not None
    answer: Record = {"rates": result.rates[listed], "rates_std": result.rates_std[listed]}
    if question.horizon:
        plan = None if inputs is None else inputs[:, count:]
        answer = {"forecast": model.forecast(count + np.arange(question.horizon), inputs=plan)}
    told = any("time_varying" in text for text in model.warnings)
    return answer | {"verdict": VERDICTS.index(model.verdict), "names_drift": told}


def pyoma2_automatic(question: Question) -> Record:
    """Covariance-driven subspace identification, with the poles clustered as by Neu et al."""
    settings = import_module("pyoma2.algorithms.data.run_params")
    method = import_module("pyoma2.algorithms.ssi").SSI(
        name="ssi", method="cov", br=_BLOCK_ROWS, ordmax=_HIGHEST_ORDER, step=2
    )
    setup = import_module("pyoma2.setup.single").SingleSetup(plain.bridged(question).T, fs=1.0)
    setup.add_algorithms(method)
    setup.run_by_name("ssi")
    method.add_clustering(settings.Clustering(name="automatic", quick="Neu"))
    method.run_clustering("automatic")
    found = method.result.clustering_results["automatic"]
    ratios = np.asarray(found.Xi, float)
    return {
        "rates": 2 * np.pi * np.asarray(found.Fn, float) * (1j * np.sqrt(1 - ratios**2) - ratios)
    }


def pydmd_subspace(question: Question) -> Record:
    """Subspace DMD at the true rank. Few sensors are stacked up to that many rows."""
    from pydmd import SubspaceDMD

    assert question.rank is not None
    data = delayed(plain.bridged(question), question.rank)
    model: Any = SubspaceDMD(svd_rank=question.rank)
    model.fit(data)
    if not question.horizon:
        return {"rates": log_eigenvalues(model.eigs)}
    amplitudes = np.linalg.lstsq(model.modes, data[:, -1], rcond=None)[0]
    curves = model.eigs[:, None] ** np.arange(1, question.horizon + 1)
    return {"forecast": (model.modes * amplitudes @ curves)[-len(question.data) :].real}


def pydmd_robust(question: Question) -> Record:
    """Variable projection at the true rank, on the sensors themselves, with a robust loss."""
    from pydmd import VarProDMD
    from pydmd.varprodmd import OPT_DEF_ARGS

    data = question.data
    spread = np.median(np.abs(data - np.median(data))) / _MEDIAN_SIZE
    options = {**OPT_DEF_ARGS, "loss": "soft_l1", "f_scale": spread, "max_nfev": 100}
    model: Any = VarProDMD(svd_rank=question.rank, exact=True, optargs=options)
    model.fit(data, np.arange(float(data.shape[1])))
    return {"rates": model.eigs}


def pydmd_bop(question: Question) -> Record:
    """Optimized DMD at the true rank, or else at its own, from total-least-squares DMD."""
    from pydmd.utils import compute_rank

    count = question.data.shape[1]
    rank = question.rank or int(compute_rank(question.data, 0))
    found = pydmd_optimized(question.data, np.arange(float(count)), rank, warm_start=True)
    if question.horizon:
        return {"forecast": found["predict"](count + np.arange(question.horizon))}
    return {"rates": found["rates"]}


def statsmodels_smoothing(question: Question) -> Record:
    """Exponential smoothing that is told the season of twelve: Akaike's choice of six forms."""
    from statsmodels.tsa.holtwinters import ExponentialSmoothing

    fits = [
        ExponentialSmoothing(
            question.data[0], trend, bool(trend), season, seasonal_periods=12
        ).fit()
        for trend in (None, "add")
        for season in (None, "add", "mul")
    ]
    return {"forecast": min(fits, key=lambda fit: fit.aicc).forecast(question.horizon)[None]}


class Method(NamedTuple):
    """How it is named on the page, and how it answers."""

    label: str
    answer: Callable[[Question], Record]


METHODS = {
    "kalman": Method("KalmanDMD", kalman),
    "subspace": Method("plain subspace identification", plain.subspace),
    "inverse_model": Method("plain linear inverse model", plain.inverse_model),
    "dmd": Method("plain DMD", plain.dmd),
    "autoregression": Method("plain autoregression", plain.autoregression),
    "mean_cycle": Method("plain mean cycle", plain.mean_cycle),
    "pyoma2_automatic": Method("pyOMA2 automatic SSI", pyoma2_automatic),
    "pydmd_subspace": Method("PyDMD SubspaceDMD", pydmd_subspace),
    "pydmd_robust": Method("PyDMD robust VarProDMD", pydmd_robust),
    "pydmd_bop": Method("PyDMD BOPDMD", pydmd_bop),
    "statsmodels_smoothing": Method("statsmodels exponential smoothing", statsmodels_smoothing),
}
