"""What ``--weights`` stands for."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from enkf_dmd.data.mesh import VOLUME
from enkf_dmd.data.weights import AREA
from enkf_dmd.errors import DataError
from enkf_dmd.files.paths import start_of
from enkf_dmd.files.readers.account import Content
from enkf_dmd.files.readers.arrays.plain import READ_ERRORS


def _from_file(path: Path) -> Any:
    try:
        if start_of(path, 6) == b"\x93NUMPY":
            return np.load(path, allow_pickle=False)
        return np.array(path.read_text("utf-8-sig").replace(",", " ").split(), float)
    except READ_ERRORS as error:
        raise DataError(
            f"{path}: weights must be a .npy file, or plain numbers ({error})"
        ) from error


def with_weights(records: list[Content], wanted: str | None) -> tuple[list[Content], str]:
    """The records with their weights, and what to say of those."""
    data = records[0].data
    coords = {} if isinstance(data, pd.DataFrame) else data.coords
    meshed = VOLUME in coords and coords[VOLUME].dims in (("cell",), ("point",))
    if wanted == "none" or not (wanted or meshed):
        return records, ""
    weights: Any = wanted or VOLUME
    said = f"{weights!r}"
    if weights == VOLUME and meshed:
        said = "the cells' volumes" + " (--weights none turns them off)" * (not wanted)
    elif weights == AREA and AREA not in coords:
        said = "the cells' areas"
    elif weights not in coords:
        if not Path(weights).is_file():
            raise DataError(
                f"--weights {weights} is no variable or file; it also takes volume for a mesh, "
                "area for a grid of latitudes, and none"
            )
        weights = _from_file(Path(weights))
    return [record._replace(weights=weights) for record in records], f"; weights: {said}"
