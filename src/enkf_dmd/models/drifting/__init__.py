"""Rates and modes that drift, followed by an extended Kalman filter."""
