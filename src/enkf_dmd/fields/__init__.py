"""What follows from a fit for a field as a whole: its spectral modes, and where to measure."""
