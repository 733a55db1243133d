"""Replace a file whole or not at all, and one writer at a time."""

import glob
import os
import shutil
import threading
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from enkf_dmd.errors import DataError

PathLike = str | os.PathLike[str]

_held: set[tuple[int, Path]] = set()


def require_writable(path: PathLike) -> Path:
    """The file behind ``path``, if one can be written there."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise DataError(f"cannot write {path}: the folder {target.parent} does not exist")
    if target.exists() and not target.is_file():
        raise DataError(f"cannot write {path}: it is not a regular file")
    if not os.access(target.parent, os.W_OK):
        raise DataError(f"cannot write {path}: the folder {target.parent} is read-only")
    if target.exists() and not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
        raise DataError(f"cannot write {path}: it is read-only; choose another name, or allow it")
    return target


def _beside(target: Path, ending: str) -> Path:
    return target.with_name(f".{target.name[:100]}.{ending}")


@contextmanager
def _holding(lock: Path) -> Iterator[None]:
    """A lock file that another user has left can be locked without the right to write it."""
    with ExitStack() as held:
        try:
            held.enter_context(FileLock(lock, mode=0o666))
        except PermissionError:
            import fcntl

            fcntl.flock(file := held.enter_context(lock.open("rb")), fcntl.LOCK_EX)
            if not os.fstat(file.fileno()).st_nlink:  # its owner was at work, and has finished
                held.enter_context(_holding(lock))
        yield


@contextmanager
def locked(path: PathLike) -> Iterator[Path]:
    """Wait until nothing else writes the file, and clear what a killed writer left."""
    target = require_writable(path)
    if (key := (threading.get_ident(), target)) in _held:
        yield target
        return
    with _holding(lock := _beside(target, "lock")):
        _held.add(key)
        try:
            for stale in target.parent.glob(
                glob.escape(_beside(target, "").name) + "????????.part*"
            ):
                with suppress(OSError):  # it may be another user's
                    stale.unlink()
            yield target
        finally:
            _held.remove(key)
            with suppress(OSError):  # whoever waits sees that it is gone, and makes another
                lock.unlink()


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of ``path`` only if the block succeeds."""
    with locked(path) as target:
        scratch = _beside(target, f"{uuid.uuid4().hex[:8]}.part")
        try:
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
        except OSError as error:
            if error.errno and not error.filename:  # a failed write names no file
                error.filename = os.fspath(path)
            raise
        finally:
            scratch.unlink(missing_ok=True)


def write_bytes(content: bytes, path: PathLike) -> None:
    """Write a file atomically."""
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def write_text(text: str, path: PathLike) -> None:
    """Write UTF-8 text atomically."""
    write_bytes(text.encode(), path)
