"""Whether to believe a fit or a value: checks, the verdict, and outliers."""
