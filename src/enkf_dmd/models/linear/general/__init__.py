"""The general fit: a system in innovations form. It assumes little, and needs no search.

    x(t+1) = A x(t) + B u(t) + K e(t)
    y(t)   = C x(t) + D u(t) + offset + e(t)   e is white, with any covariance

The equations' numbers are those of docs/models.md.

| equation | what | where |
|---|---|---|
| (G1) | the matrices | `system.System` |
| | their estimate | `core.estimates.subspace.CanonicalVariates`, `realisation.system_of` |
| (G2) | the likelihood, and values for the gaps | `past.Past` |
| | steps towards its maximum | `refinement.refined` |
| (G3) | the lags and the order | `selection.penalty`, `selection.first_estimate` |
| (G4) | error bars; which poles are modes | `poles.Poles.of` |
| | what those add to a forecast's variance | `subspace.Subspace.forecast_covariance` |
| | the system as terms of the linear model | `embedding.embedded` |

`grid` puts the record on whole steps, `imprecise` takes out values with large errors, `jumps` finds
level shifts, and `drift` tests whether the modes stay the same. `fit` makes a `model` of all that,
which `subspace` estimates anew in a stream.
"""
