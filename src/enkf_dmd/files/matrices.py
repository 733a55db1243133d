"""A state-space system as a file for MATLAB or NumPy."""

from pathlib import Path

import numpy as np

from enkf_dmd.core.state_space import StateSpace
from enkf_dmd.files.safe import PathLike, replacing

SUFFIXES = (".mat", ".npz")


def write_matrices(system: StateSpace, path: PathLike) -> None:
    """Each of its attributes under its own name. In a .mat file a vector is a column."""
    from scipy.io import savemat  # slow to import

    with replacing(path) as scratch, Path(scratch).open("wb") as file:
        if Path(path).suffix.lower() == ".mat":
            savemat(file, vars(system), oned_as="column")
        else:
            np.savez(file, **vars(system))
