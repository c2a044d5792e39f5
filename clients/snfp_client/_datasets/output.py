"""A result file on disk: who may write it, and how it comes to exist only when complete."""

import errno
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from snfp_client._datasets.identity import Identity
from snfp_client.files._h5_solutions import Part, open_result, write_parts


@contextmanager
def locked(path: Path, buffering: int = -1) -> Iterator[BinaryIO]:
    """Open `path` for update, new or not, unless another process has it so."""
    with open(os.open(path, os.O_RDWR | os.O_CREAT, 0o666), "r+b", buffering) as file:
        if not _lock(file) or not (path.exists() and path.stat().st_ino == _inode(file)):
            raise ValueError(f"{path}: another run is writing it; wait for that, or stop it")
        yield file


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """A full disk's error does not say which file it stopped."""
    try:
        yield
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror or error}") from error


def _inode(file: BinaryIO) -> int:
    return os.fstat(file.fileno()).st_ino


def _lock(file: BinaryIO) -> bool:
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # some clusters' file systems have no locks
            return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


def identity_of(path: Path) -> Identity:
    with open_result(path) as root:
        try:
            return Identity.from_attributes(root.attrs)
        except (KeyError, ValueError, TypeError):
            raise ValueError(f"{path}: does not say what input its results are for") from None


def is_finished(path: Path, identity: Identity) -> bool:
    """Whether `path` has these results already. Anything else there is left alone."""
    if not path.exists():
        return False
    try:
        difference = identity_of(path).difference(identity)
    except ValueError as error:
        raise ValueError(f"{error}. Delete it, or choose another name") from None
    if difference:
        raise ValueError(f"{path}: holds results {difference}. Delete it, or choose another name")
    return True


def publish(path: Path, parts: Iterable[Part], length: int | None, identity: Identity) -> None:
    path = Path(os.path.realpath(path)) if path.is_symlink() else path
    # One name for every attempt, so that a killed one leaves nothing behind for good.
    draft = path.with_name(path.name + ".draft")
    with locked(draft) as file, writing(path):
        try:
            file.truncate()
            write_parts(file, parts, length, identity.attributes())
            file.flush()
            os.fsync(file.fileno())
            os.replace(draft, path)
        except BaseException:
            draft.unlink(missing_ok=True)
            with suppress(OSError):  # it would try again to write what it holds
                file.close()
            raise
