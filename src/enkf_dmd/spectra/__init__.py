"""A fit in the frequency domain: its spectrum, its spectral modes, and where to measure."""
