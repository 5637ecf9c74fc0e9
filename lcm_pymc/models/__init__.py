"""The zoo: a module of model factories for each paper, and a way to check them against its tables.

>>> from lcm_pymc.models import joseph1995
>>> model = joseph1995.two_tests()
"""

from __future__ import annotations

import importlib as _importlib
import typing as _typing

from lcm_pymc._zoo import folders as _folders
from lcm_pymc._zoo.registry import reproduce, zoo

__all__ = ["reproduce", "zoo"]

__path__ = [str(_folders.folder("models"))]


def __getattr__(name: str) -> _typing.Any:
    if name in _folders.papers():
        return _importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_folders.papers()]
