"""Modes that noise or inputs keep going, beside lines, seasons and a trend, by maximum likelihood.

`terms` says what a model may hold, and `system`, `design` and `forcing` turn that into numbers.
`filter` and `likelihood` measure it, `descent` tunes it, `allowed` and `price` judge it, and
`search` tries the changes that `moves` and `free_modes` offer. `fit` makes a `model` of the winner,
which `tracker` and `retuning` carry on, and `restart` takes to another record.
"""
