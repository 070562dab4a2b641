"""How kernels are compiled, and where the compiled code is kept."""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parent


def kernel(function: Function) -> Function:
    """Compile a function that makes no arrays. Without reference counting, it can pass arrays on for free."""
    return _compiled(function, _nrt=False)


def allocating_kernel(function: Function) -> Function:
    """Compile a function that makes or returns arrays."""
    return _compiled(function, _nrt=True)


def _compiled(function: Any, **options: Any) -> Any:
    folder = cache_folder(function.__module__)
    config: Any = numba.config
    users_choice = config.CACHE_DIR
    config.CACHE_DIR = str(folder or "")
    try:
        return numba.njit(cache=folder is not None, nogil=True, error_model="numpy", **options)(function)
    finally:
        config.CACHE_DIR = users_choice


@cache
def cache_folder(module: str) -> Path | None:
    """The folder for a module's compiled code, or None where nothing can be written.

    numba notices a change to a kernel's own file, but not to the kernels that it calls. So the folder is named after
    the source of everything that the module imports.
    """
    root = _cache_root()
    sources = b"".join(_source(name) for name in sorted(_imported_by(module)))
    digest = hashlib.sha256(sources + f"{_PACKAGE}{numba.__version__}".encode()).hexdigest()[:16]
    return root / f"{module.rpartition('.')[2]}-{digest}" if root else None


@cache
def _cache_root() -> Path | None:
    home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for root in (Path(home) / "obca_planner", _PACKAGE / "__pycache__"):
        try:
            root.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
        except OSError:
            continue
        return root
    return None


@cache
def _imported_by(module: str) -> frozenset[str]:
    direct = re.findall(r"^from (obca_planner[\w.]+) import", _source(module).decode(), re.MULTILINE)
    return frozenset([module]).union(*map(_imported_by, direct))


@cache
def _source(module: str) -> bytes:
    path = _PACKAGE.joinpath(*module.split(".")[1:])
    return (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_bytes()
