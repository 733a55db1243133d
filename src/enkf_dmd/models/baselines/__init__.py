"""The paper's baselines: exact DMD (its Algorithm 1), compressed DMD and extended DMD."""
