"""Snapshots on a grid of pixels: pictures, stacks of them, and NumPy arrays."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from enkf_dmd import optional
from enkf_dmd.core.arrays import TINY, Array, energy
from enkf_dmd.errors import DataError, naming
from enkf_dmd.files.paths import in_natural_order, start_of
from enkf_dmd.files.readers.account import Account
from enkf_dmd.files.readers.arrays.plain import READ_ERRORS
from enkf_dmd.files.readers.series.snapshot import Entry, Series, Snapshot, fingerprint

_PICTURE = re.compile(rb"(?s)\x89PNG|II[*+]\0|MM\0[*+]|\xff\xd8\xff|BM.{4}\0{4}")
_FEWEST = 8  # files, or values along an axis, that can be tested or fitted as a time series
_TESTED, _LINES = 24, 50  # files, and lines of each, that the test of their seams looks at
_LAGS = 4
_BROKEN, _STILL = 4, 10  # ratios of variances that chance does not reach with `_FEWEST` files


@contextmanager
def _picture(path: Path) -> Iterator[Any]:
    image = optional.require("PIL.Image", "reading pictures", "images")
    try:
        with image.open(path) as picture:
            yield picture
    except DataError:
        raise
    except image.UnidentifiedImageError as error:
        raise DataError(
            "this picture is truncated or damaged, or has samples that Pillow cannot read, such as "
            "64-bit ones; then save it as a .npy file"
        ) from error
    except (*READ_ERRORS, SyntaxError, image.DecompressionBombError) as error:
        raise DataError(f"this picture is truncated or damaged ({error})") from error


def _load_picture(path: Path, page: int) -> Snapshot:
    with _picture(path) as picture:
        picture.seek(page)
        grey = len(picture.getbands()) == 1 and picture.mode != "P"
        if not grey and re.search(r";16[BLN]", str(picture.tile)):
            raise DataError("Pillow keeps only 8 of the 16 bits of its colours; save it in grey")
        values = np.asarray(picture if grey else picture.convert("RGB").convert("F"))
    return Snapshot(
        {"brightness": xr.Variable(("row", "column"), values)}, fingerprint(values.shape)
    )


def _has_other_pages(about: str, pages: int) -> bool:
    """Whether a stack's description shows that its pages are not only times."""
    if times := re.search(r' SizeT="(\d+)"', about):
        return pages > int(times[1]) and (times[1] != "1" or ' SizeC="1"' not in about)
    channels, slices = (re.search(rf"(?m)^{x}=([2-9]|\d\d)", about) for x in ("channels", "slices"))
    return bool(pages > 1 and (channels or (slices and "frames=" in about)))


def image_series(files: dict[str, Path], account: Account) -> Series | None:
    """If the first file is a picture. Each page of a stack is a snapshot."""
    if not _PICTURE.match(start_of(next(iter(files.values())))):
        return None
    entries = []
    for name, path in files.items():
        with naming(name), _picture(path) as picture:
            pages, mode = getattr(picture, "n_frames", 1), picture.mode
            about = str(getattr(picture, "tag_v2", {}).get(270, ""))  # as ImageJ or OME describe it
        if _has_other_pages(about, pages):
            raise DataError(f"{name}: this stack mixes times with channels or depths; split it")
        step = re.search(r'(?im)(?:^finterval=| TimeIncrement=")(\d[\d.]*(?:e-?\d+)?)', about)
        for page in range(pages):
            label = f"{name}, page {page + 1}" if pages > 1 else name
            time = page * float(step[1]) if step and len(files) == 1 else None
            entries.append(Entry(label, partial(_load_picture, path.absolute(), page), time))
    account.form = "pictures" + ", turned to grey" * (mode.startswith("RGB") or mode == "P")
    unit = re.search(r'(?m)(?:^tunit=| TimeIncrementUnit=")(\w+)', about)
    timed = entries[0].time is not None and account.options.time != "none"
    return Series(entries, time_unit=(unit[1] if unit else "s") if timed else "")


def _array(path: Path) -> Array:
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except READ_ERRORS as error:
        raise DataError(f"this NumPy file is damaged, or holds no plain array ({error})") from error


def _load_array(path: Path, name: str) -> Snapshot:
    values = _array(path)
    dims = [f"axis_{axis}" for axis in range(values.ndim)]
    return Snapshot({name: xr.Variable(dims, values)}, fingerprint(values.shape))


def _runs_on(arrays: list[Array], axis: int) -> bool:
    """Whether each array goes on where the last one ended, as pieces of one record do.

    Nothing then marks the seams: a rule that predicts a value from those before it does as well
    across them as just before them, and the files differ as much there as in their middle.
    """
    count = arrays[0].shape[axis]
    if count < _FEWEST:
        return False
    width = min(count // 2, 8 * _LAGS)
    places = np.r_[:width, count - width : count, np.linspace(0, count - 1, width).astype(int)]
    lines = np.array([np.moveaxis(x.take(places, axis), axis, -1) for x in arrays]) * 1.0
    lines = lines.reshape(len(arrays), -1, len(places))
    lines = np.nan_to_num(lines[:, :: lines.shape[1] // _LINES + 1])
    heads, tails, inside = np.split(lines - lines.mean(axis=(0, 2), keepdims=True), 3, axis=2)
    lags = min(_LAGS, width - 1)
    within, across = (
        np.lib.stride_tricks.sliding_window_view(x, lags + 1, axis=2).reshape(-1, lags + 1)
        for x in (tails, np.concatenate([tails[:-1, :, -lags:], heads[1:, :, :1]], axis=2))
    )
    rule = np.append(-np.linalg.lstsq(within[:, :-1], within[:, -1], rcond=None)[0], 1)
    usual, seams = (energy(x @ rule) / len(x) for x in (within, across))
    smooth = seams <= _BROKEN * usual + 1e-12 * inside.var() + TINY
    return bool(smooth and _STILL * heads[..., 0].var(axis=0).mean() >= inside.var(axis=0).mean())


def _are_frames(files: dict[str, Path]) -> bool:
    if len(files) < _FEWEST:
        return False
    try:
        arrays = [_array(path) for path in in_natural_order(files.values())[:_TESTED]]
    except DataError:
        return False
    shape = arrays[0].shape
    if any(x.dtype.kind not in "iufc" for x in arrays) or not arrays[0].size or not shape:
        return False
    alike = [x for x in arrays if x.shape == shape]
    return len(alike) >= len(arrays) - 1 and not any(
        _runs_on(alike, axis) for axis in {0, len(shape) - 1}
    )


def numpy_series(files: dict[str, Path], account: Account) -> Series | None:
    """If each .npy file is a snapshot, and no stretch of a longer record."""
    if not all(start_of(path, 6) == b"\x93NUMPY" for path in files.values()):
        return None
    told = account.options.layout == "snapshots" or "geometry" in account.earlier
    free = not (account.earlier or account.options.time not in (None, "none"))
    if not (told or (free and _are_frames(files))):
        return None
    doubt = "each file was taken as one snapshot; if they are pieces of a record, give --time AXIS"
    account.form, account.notes = "NumPy", account.notes + [doubt] * (not told)
    name = account.options.variable or "data"
    return Series(
        [Entry(key, partial(_load_array, x.absolute(), name)) for key, x in files.items()]
    )
