"""Modes that noise keeps going, beside lines, seasons and a trend, by maximum likelihood.

`terms` says what a model may hold, and `system` and `design` turn that into matrices. `filter`
and `likelihood` measure it, `descent` tunes it, `price` judges it, and `search` tries the changes
that `moves` offers. `fit` makes a `model` of the winner.
"""
