"""Find `models` and `datasets`: inside the package when installed, and beside it in a checkout."""

from __future__ import annotations

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).resolve().parents[1]


def _is_checkout(root: Path) -> bool:
    try:
        return tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]["name"] == "lcm-pymc"
    except (OSError, ValueError, KeyError):
        return False


@cache
def folder(name: str) -> Path:
    installed = _PACKAGE / name
    if not any(installed.rglob("*.toml")) and _is_checkout(_PACKAGE.parent):
        return _PACKAGE.parent / name
    return installed


@cache
def data_sets() -> dict[str, Any]:
    return tomllib.loads((folder("datasets") / "catalogue.toml").read_text("utf-8"))


@cache
def papers() -> dict[str, Any]:
    """Each paper's `paper.toml`, by the name of its folder."""
    found = {
        x.parent.name: tomllib.loads(x.read_text("utf-8"))
        for x in sorted(folder("models").glob("*/paper.toml"))
    }
    return dict(sorted(found.items(), key=lambda item: item[1].get("position", len(found))))
