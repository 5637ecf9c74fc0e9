"""Refuse, before any work is done, a file that could not or should not be written."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from lcm_pymc._cli.parser import UsageError


def check_destinations(destinations: Mapping[str, str | None], inputs: Sequence[Path]) -> None:
    """`destinations` maps each flag to its path, or to None if it was not given."""
    taken: dict[Path, str] = {}
    for flag, given in destinations.items():
        if given is None:
            continue
        target = Path(os.path.realpath(os.path.expanduser(given)))
        try:
            obstacle = "it names a folder" if given.endswith(("/", os.sep)) else _obstacle(target, inputs)
        except OSError as error:
            obstacle = str(error.strerror).lower()
        if target in taken:
            obstacle = f"{taken[target]} names the same file"
        if obstacle:
            raise UsageError(f"Cannot write {flag} {given!r}: {obstacle}. Choose another path.")
        taken[target] = flag


def _obstacle(target: Path, inputs: Sequence[Path]) -> str | None:
    if not target.parent.is_dir():
        return "its folder does not exist"
    if target.exists():
        if not target.is_file():
            return "it names a folder" if target.is_dir() else "it is not an ordinary file"
        if any(source.exists() and target.samefile(source) for source in inputs):
            return "that would overwrite a file that the analysis reads"
        if not os.access(target, os.W_OK):
            return "the file is read-only"
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".lcm-") as folder:
        Path(folder, target.name).touch()
    return None
