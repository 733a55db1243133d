"""A model at a new value of some parameters, from fits at others.

``runs`` reduces each fit to its modes, ``matching`` follows them from run to run, ``kriging``
interpolates, and ``model`` forecasts with the result.
"""
