"""The one way in which gravdb writes a file: beside its target, flushed to disk, and renamed."""

import errno
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gravdb.errors import InputError

_STANDARD_OUTPUT = 1


@contextmanager
def whole_file(path: Path, *, as_private_as: Path | None = None) -> Iterator[Path]:
    """A draft that replaces `path` only once it is complete. It never replaces a database."""
    if _is_database(path):
        raise InputError(f"{path} is a database. Choose another name.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    with draft_of(path, as_private_as=as_private_as) as draft:
        yield draft


def write_text(path: Path, text: str) -> None:
    """Write text as UTF-8, whole or not at all."""
    with whole_file(path) as draft:
        draft.write_text(text, encoding="utf-8")


@contextmanager
def draft_of(target: Path, *, as_private_as: Path | None = None) -> Iterator[Path]:
    """A path for a file or folder, which takes the place of `target` if all goes well.

    Until then it lies in a folder that only its owner can open, and other scratch files may lie
    beside it. A file that is replaced passes on its permissions. With `as_private_as`, nobody gains
    a permission that this file withholds. A symbolic link is followed. A pipe or a device is sent
    the finished draft. A failure to write raises OSError, with a message for the user.
    """
    real = Path(os.path.realpath(target))
    is_stream = is_standard_output(target) or (
        target.exists() and not (target.is_file() or target.is_dir())
    )
    if not is_stream and not real.parent.is_dir():
        raise InputError(f"Cannot write {target}: there is no folder {real.parent}.")
    if real.suffix == ".wal" and _is_database(real.with_suffix("")):
        raise InputError(
            f"{target} would be the write-ahead log of a database. Choose another name."
        )
    try:
        if real.is_symlink():
            raise OSError(errno.ELOOP, os.strerror(errno.ELOOP))
        beside = None if is_stream else real.parent
        with tempfile.TemporaryDirectory(prefix=".gravdb-", dir=beside) as scratch:
            draft = Path(scratch, f"draft{target.suffix}")
            yield draft
            if is_stream:
                _send(draft, target)
            else:
                _put_in_place(draft, real, as_private_as)
    except BrokenPipeError:
        raise
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
        kept = " The old file is unchanged." if real.is_file() and not is_stream else ""
        failure = type(error)(f"Cannot write {target}: {cause.rstrip('.')}.{kept}")
        failure.errno = error.errno
        raise failure from None


def is_standard_output(path: Path) -> bool:
    """Whether `path` leads to this process's standard output, as /dev/stdout does."""
    try:
        return path.is_symlink() and os.path.samestat(path.stat(), os.fstat(_STANDARD_OUTPUT))
    except OSError:
        return False


@contextmanager
def private_files_beside(path: Path) -> Iterator[None]:
    """Keep what a library creates meanwhile from those who may not read the file `path`."""
    withheld = 0
    with suppress(OSError):
        file, folder = path.stat(), path.parent.stat()
        if sys.platform != "win32" and not file.st_mode & stat.S_IROTH:
            new_group = folder.st_gid if folder.st_mode & stat.S_ISGID else os.getegid()
            is_shared = file.st_mode & stat.S_IRGRP and file.st_gid == new_group
            withheld = stat.S_IRWXO if is_shared else stat.S_IRWXO | stat.S_IRWXG
    if not withheld:
        yield
        return
    usual = os.umask(0o077)
    os.umask(usual | withheld)
    try:
        yield
    finally:
        os.umask(usual)


def _is_database(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(12)[8:] == b"DUCK"


def _send(draft: Path, target: Path) -> None:
    # Opening standard output anew would empty a file that the shell appends to.
    stream = os.fdopen(os.dup(_STANDARD_OUTPUT), "wb") if is_standard_output(target) else None
    with draft.open("rb") as source, stream or target.open("wb") as receiver:
        shutil.copyfileobj(source, receiver)


def _put_in_place(draft: Path, target: Path, as_private_as: Path | None) -> None:
    parts = [draft, *draft.rglob("*")]
    for part in parts:
        _flush(part)
    if target.is_file():
        _inherit(draft, target.stat())
    if as_private_as is not None:
        for part in parts:
            _narrow(part, as_private_as.stat())
    draft.replace(target)
    with suppress(OSError):  # The file is in place, and not every system can flush a folder.
        _flush(target.parent, folder_too=True)


def _flush(path: Path, folder_too: bool = False) -> None:
    """Some file systems report that they are full only now."""
    if path.is_dir() and not folder_too:
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _inherit(draft: Path, old: os.stat_result) -> None:
    """Give the draft the permissions of the file that it replaces, and its owner if we may."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.chown(draft, old.st_uid, -1)
    _set_permissions(draft, stat.S_IMODE(old.st_mode), old)


def _narrow(part: Path, model: os.stat_result) -> None:
    """Take from the group and from others what they may not do with the model."""
    allowed = model.st_mode & 0o066
    if part.is_dir():
        allowed |= (allowed & 0o044) >> 2  # Who may read the model may enter the folder.
    _set_permissions(part, stat.S_IMODE(part.stat().st_mode) & (allowed | 0o700), model)


def _set_permissions(path: Path, mode: int, model: os.stat_result) -> None:
    """The group's permissions are for the model's group. Another gets no more than everyone."""
    if sys.platform != "win32" and path.stat().st_gid != model.st_gid:
        try:
            os.chown(path, -1, model.st_gid)
        except OSError:
            mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    if mode != stat.S_IMODE(path.stat().st_mode):
        with suppress(PermissionError):  # A file system such as FAT has no permissions.
            path.chmod(mode)
