"""Replace files whole: a reader, or a killed job, sees the old file or the new one."""

import glob
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dkmc_hpc.errors import InputError


def _draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.draft")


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


def remove_stale_drafts(path: Path) -> None:
    """Drafts outlive only a job that was killed while writing."""
    path = path.resolve()
    for draft in path.parent.glob(f".{glob.escape(path.name)}.????????.draft"):
        draft.unlink(missing_ok=True)


@contextmanager
def replacing(path: Path, content: bytes | memoryview) -> Iterator[Path]:
    """Write a draft, let the caller add to it, then move it over `path`."""
    path = path.resolve()
    draft = _draft_of(path)
    try:
        try:
            draft.write_bytes(content)
        except OSError as error:
            message = f"cannot write {path}: {error.strerror}; any earlier version is intact"
            raise OSError(error.errno, message) from None
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    with replacing(path, content):
        pass
