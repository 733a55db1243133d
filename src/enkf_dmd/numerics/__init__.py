"""Array-only numerics: no labels, no files and no estimator state."""
