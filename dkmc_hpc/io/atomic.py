"""Replace files whole: a reader, or a killed job, sees the old file or the new one."""

import errno
import glob
import io
import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from dkmc_hpc.errors import InputError

# The kinds of draft, as their names end.
DRAFT, PARALLEL_DRAFT = ".draft", ".parallel_draft"


def _draft_of(path: Path, kind: str = DRAFT) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}{kind}")


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """As an .npz file of NumPy's."""
    import numpy as np

    np.savez(image := io.BytesIO(), **arrays)
    write_atomically(path, image.getvalue())


def check_writable(path: Path, may_exist: bool, remedy: str = "use --force to replace it") -> None:
    """Refuse a path before any work is spent on what would go there."""
    try:
        if path.is_dir():
            raise InputError(f"output: {path} is a folder")
        if path.exists() and not path.is_file():
            raise InputError(f"output: {path} is not a regular file")
        if path.exists() and not may_exist:
            raise InputError(f"output: {path} already exists; {remedy}")
        draft = _draft_of(path.resolve())
        draft.touch()
        draft.unlink()
    except OSError as error:
        raise InputError(f"output: cannot write {path}: {error.strerror}") from None


def remove_stale_drafts(path: Path) -> set[str]:
    """Drafts outlive only a job that died while writing. Returns their kinds."""
    path, found = path.resolve(), set()
    for kind in (DRAFT, PARALLEL_DRAFT):
        for draft in path.parent.glob(f".{glob.escape(path.name)}.????????{kind}"):
            draft.unlink(missing_ok=True)
            found.add(kind)
    return found


@contextmanager
def replacing(
    path: Path, content: bytes | memoryview, kind: str = DRAFT, room: int = 0
) -> Iterator[Path]:
    """Write a draft with `room` more bytes, let the caller fill it, then move it over `path`."""
    path = path.resolve()
    draft = _draft_of(path, kind)
    try:
        try:
            draft.write_bytes(content)
            if room:
                _reserve(draft, len(content) + room)
        except OSError as error:
            message = f"cannot write {path}: {error.strerror}; any earlier version is intact"
            raise OSError(error.errno, message) from None
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _reserve(path: Path, size: int) -> None:
    """A full disk should show now. Not every system can tell in advance."""
    try:
        with path.open("rb+") as file:
            os.posix_fallocate(file.fileno(), 0, size)
    except (OSError, AttributeError) as error:
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise


def write_if_absent(path: Path, content: bytes) -> None:
    """Of several writers, the first wins, and a reader never sees half a file."""
    draft = _draft_of(path)
    try:
        draft.write_bytes(content)
        with suppress(FileExistsError):
            os.link(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    with replacing(path, content):
        pass
