"""Rates that move while noise or inputs keep the modes going, as curves in the linear model.

The equations' numbers are those of docs/models.md.

| equation | what | where |
|---|---|---|
| (M1) | what each epoch says of each rate | `scores.read` |
| (M2) | a curve through those readings | `kernels.smooth`, `curves.Curve.through` |
| (M3) | a sudden change | `curves.Curve.through` |
| | the readings so far, and the check of constant rates | `monitor.Monitor` |
| | the fit of a record | `fit.fit_moving` |
| | the stream | `model.MovingModel` |
"""
