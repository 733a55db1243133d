"""A polynomial vector field on a few coordinates, by the likelihood of an extended Kalman filter.

    dx/dt = W Θ(x) + w(t)        y(t) = G(x(t)) + v(t)        monomials Θ, noises w and v

The equations' numbers are those of docs/nonlinear.md.

| equation | what | where |
|---|---|---|
| (N1) | the monomials, and the flow | `polynomial.Monomials`, `kernels.advance` |
| (N2) | the coordinates, and the way back to the sensors | `observation.Observation` |
| (N3) | the likelihood | `filter.Trial`, `kernels.filter_pass` |
| (N4) | a step in the coefficients | `descent.tuned` |
| (N5) | the choice of terms | `subsets.best_subsets`, `search.best_field` |
| (N6) | the Koopman expansion about a fixed point | `fixed_point.FixedPoint` |
| (N7) | the same about a limit cycle | `limit_cycle.LimitCycle` |

`fit` chooses the coordinates, and makes a `model` of the best field. `koopman` finds the attractor,
and gives its expansion error bars.
"""
