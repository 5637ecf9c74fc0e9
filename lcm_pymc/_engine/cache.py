"""Compile a Numba kernel once, and keep it on disk for later processes.

Numba trusts its cache, so it only ever sees a private temporary folder. That folder is filled from one
checksummed archive, whose name covers all that the machine code depends on and which is replaced
atomically. A stale, damaged or unwritable cache can therefore cost time, but nothing else.

The archives hold pickles and machine code, so whoever can write them can run code as the user. The folder is
made private, and one that others can write is not used.
"""

from __future__ import annotations

import hashlib
import inspect
import os
import shutil
import sys
import tempfile
import threading
import warnings
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba

from lcm_pymc._base.errors import LatentClassWarning

_LOCK = threading.Lock()


def cache_folder() -> Path:
    usual = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "lcm-pymc"
    return Path(os.path.expanduser(os.environ.get("LCM_PYMC_CACHE", "")) or usual)


def _archive(function: Callable[..., Any]) -> Path:
    source = Path(inspect.getfile(function))
    depends_on = (
        [path.read_bytes() for path in sorted(source.parent.glob("*.py"))],  # and whatever it calls
        str(source),
        source.stat().st_mtime,
        sys.version,
        numba.__version__,
        sys.modules["numpy"].__version__,
        llvm.get_host_cpu_name(),
        numba.config.CPU_NAME,
        numba.config.CPU_FEATURES,
    )
    return (
        cache_folder()
        / f"{function.__name__}-{hashlib.sha256(repr(depends_on).encode()).hexdigest()[:24]}.zip"
    )


def _files(folder: Path) -> dict[Path, bytes]:
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def _is_private(path: Path) -> bool:
    """Whether only this user, or the administrator, can write it. Windows keeps a user's folders so."""
    about = path.stat()
    return not hasattr(os, "geteuid") or (about.st_uid in (0, os.geteuid()) and not about.st_mode & 0o022)


def _is_usable(folder: Path) -> bool:
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if _is_private(folder):
            return True
    except OSError:
        return False
    message = (
        f"Others can write the kernel cache {os.fspath(folder)!r}, so it is not used and each process "
        "compiles again. Delete that folder, or set LCM_PYMC_CACHE to one of your own."
    )
    warnings.warn(message, LatentClassWarning, stacklevel=2)
    return False


def _publish(files: dict[Path, bytes], archive: Path) -> None:
    with tempfile.TemporaryDirectory(dir=archive.parent) as staging:
        draft = Path(staging, archive.name)
        draft.touch(0o600)
        with zipfile.ZipFile(draft, "w") as bundle:
            for name, content in files.items():
                bundle.writestr(name.as_posix(), content)
        draft.replace(archive)


def compile_kernel(
    decorator: Callable[..., Any], signature: Any, function: Callable[..., Any], **options: Any
) -> Any:
    """Apply `numba.njit` or `numba.cfunc` to `function`, through the cache."""
    archive = _archive(function)
    usable = _is_usable(archive.parent)
    with _LOCK, tempfile.TemporaryDirectory() as scratch:
        private = Path(scratch, "cache")
        try:
            if usable and _is_private(archive):
                with zipfile.ZipFile(archive) as bundle:
                    bundle.extractall(private)  # checks each file's CRC
        except Exception:  # absent or damaged, in any of the ways that zipfile reports
            shutil.rmtree(private, ignore_errors=True)
        found = _files(private)
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(private)
        try:
            kernel = decorator(signature, cache=True, error_model="numpy", **options)(function)
        finally:
            numba.config.CACHE_DIR = previous
        if usable and (files := _files(private)) != found:
            with suppress(OSError):
                _publish(files, archive)
    return kernel
