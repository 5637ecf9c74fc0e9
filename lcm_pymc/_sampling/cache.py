"""Compile a Numba kernel once, and keep it on disk for later processes.

Numba trusts its cache, so it only ever sees a private temporary folder. That folder is filled from one
checksummed archive, whose name covers all that the machine code depends on and which is replaced
atomically. A stale, damaged, unwritable or shared cache can therefore cost time, but nothing else.
"""

from __future__ import annotations

import hashlib
import inspect
import os
import shutil
import sys
import tempfile
import threading
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba

_LOCK = threading.Lock()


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
    folder = os.environ.get("LCM_PYMC_CACHE") or (
        Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "lcm-pymc"
    )
    return (
        Path(folder) / f"{function.__name__}-{hashlib.sha256(repr(depends_on).encode()).hexdigest()[:24]}.zip"
    )


def _files(folder: Path) -> dict[Path, bytes]:
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def _publish(files: dict[Path, bytes], archive: Path) -> None:
    archive.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=archive.parent) as staging:
        with zipfile.ZipFile(Path(staging, archive.name), "w") as bundle:
            for name, content in files.items():
                bundle.writestr(name.as_posix(), content)
        Path(staging, archive.name).replace(archive)


def compile_kernel(
    decorator: Callable[..., Any], signature: Any, function: Callable[..., Any], **options: Any
) -> Any:
    """Apply `numba.njit` or `numba.cfunc` to `function`, through the cache."""
    archive = _archive(function)
    with _LOCK, tempfile.TemporaryDirectory() as scratch:
        private = Path(scratch, "cache")
        try:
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
        if (files := _files(private)) != found:
            with suppress(OSError):
                _publish(files, archive)
    return kernel
