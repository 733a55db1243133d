"""The linear model: a sum of terms, each of a registered kind, with one filter for them all.

    y(t)     = Σ_g c_g f_g(t) + Re Σ_h ℓ_h a_h(t) + v(t)      regressors f, amplitudes a, noise v
    a_h(t+1) = exp(ω_h) a_h(t) + b_h · u(t) + w_h(t)          inputs u, process noise w

The equations' numbers are those of docs/models.md.

| equation | what | where |
|---|---|---|
| (S1) | the regressors | `statespace.design.Design.curves` |
| (S1), (S2) | the amplitudes as matrices | `statespace.system.system_of` |
| (S2) | the response to the inputs | `statespace.forcing.forced_amplitudes` |
| (S3) | one step of any length | `statespace.kernels.covariance_pass` |
| (S4) | the likelihood, with c integrated out | `statespace.likelihood.Trial` |
| (S5) | the penalised criterion | `structural.criterion.criterion`, `structural.penalties` |
| (S6) | the Fisher information | `statespace.parameters.Parameters.derivatives`, `errors` |
| (2) | what an event would gain at each time | `structural.jumps.Jumps` |
| (S7) | a forecast's variance | `model.LinearModel.signal_variance` |

`components` has a file for each kind of term, and `component` says what such a file provides.
There are two ways to find the terms: `structural` searches among the kinds, and `general` takes
them from a subspace estimate. Each gives a `model` and its `tuner`. In a stream the `tracker`
carries that model on, and `late_events` prepares it for an event. `restart` takes it to another
record, `backtest` forecasts the end of its own, and `lattice` has what a model needs that exists
only at whole steps. `moving` lets the rates of either model change slowly, and watches a stream
for such changes.
"""

from enkf_dmd.models.linear import components

__all__ = ["components"]
