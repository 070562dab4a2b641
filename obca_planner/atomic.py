"""Writing files so that a crash never leaves half of one."""

import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from obca_planner.errors import invalid_input


@contextmanager
def write_atomically(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a stream whose contents replace `path` only once the block has succeeded."""
    try:
        if Path(path).exists() and not Path(path).is_file():
            with Path(path).open("wb") as stream:  # a pipe or a device cannot be replaced
                yield stream
        else:
            yield from _replace(Path(os.path.realpath(path)))
    except OSError as error:
        raise invalid_input(
            f"cannot write {path}: {error.strerror or error}. Name a file in a folder that exists and is writable."
        ) from error


def _replace(target: Path) -> Iterator[BinaryIO]:
    draft = target.with_name(f".obca-{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            draft.chmod(stat.S_IMODE(target.stat().st_mode))
        draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()
