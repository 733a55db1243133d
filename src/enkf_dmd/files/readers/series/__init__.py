"""Fields that come as one file, page or time folder for each snapshot."""

import warnings
from pathlib import Path

from enkf_dmd.errors import DataError
from enkf_dmd.files.readers.account import Account, Content
from enkf_dmd.files.readers.series.assembly import assemble
from enkf_dmd.files.readers.series.frames import image_series, numpy_series
from enkf_dmd.files.readers.series.meshes import mesh_series
from enkf_dmd.files.readers.series.points import point_series


def read_series(files: dict[str, Path], account: Account) -> Content | None:
    """The named files as one record, or None if they are not snapshots of a field."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for recognised in (mesh_series, image_series, numpy_series, point_series):
            trial = Account(account.options, account.earlier)
            if (series := recognised(files, trial)) is not None:
                vars(account).update(vars(trial))
                if account.flag("layout") not in (None, "snapshots"):
                    raise DataError("--layout has no effect on these snapshots; drop it")
                return assemble(series, account)
    if account.options.layout == "snapshots":
        raise DataError(
            "--layout snapshots takes .npy files, or tables with columns of coordinates"
        )
    return None
