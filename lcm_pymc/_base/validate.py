"""Checks of single arguments, shared by every constructor."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any

from lcm_pymc._base.errors import ModelError, unknown


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def number(name: str, value: Any) -> float:
    if not is_number(value) or not math.isfinite(value):
        raise ModelError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    if number(name, value) <= 0:
        raise ModelError(f"{name} must be positive, not {value!r}.")
    return float(value)


def probability(name: str, value: Any, *, strict: bool = False) -> float:
    """A number in [0, 1], or in (0, 1) when `strict`."""
    if not 0 <= number(name, value) <= 1 or (strict and value in (0, 1)):
        hint = f" Write {value:g}% as {value / 100:g}." if 1 < value <= 100 else ""
        raise ModelError(f"{name} must be {'strictly ' * strict}between 0 and 1, not {value!r}.{hint}")
    return float(value)


def whole(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or value < least:
        raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if int(value) > most:
        raise ModelError(f"{name} can be at most {most:,}, not {value:,}.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ModelError(f"{name} must be True or False, not {value!r}.")
    return value


def position(kind: str, name: object, choices: Sequence[str]) -> int:
    """Where `name` stands among `choices`."""
    if name not in choices:
        raise ModelError(unknown(kind, name, choices))
    return choices.index(name)


def names(kind: str, value: Any) -> tuple[str, ...]:
    """One name or several, none repeated."""
    if not isinstance(value, Iterable):
        raise ModelError(f"{kind} must be a name or a list of names, not {value!r}.")
    listed = (value,) if isinstance(value, str) else tuple(map(str, value))
    if not listed or len(set(listed)) < len(listed):
        raise ModelError(f"{kind} must hold at least one name and none twice, not {list(listed)!r}.")
    return listed


def stratum_label(key: object) -> str:
    """The label of a stratum named by its value, or by a tuple of its columns' values."""
    return ", ".join(map(str, key)) if isinstance(key, tuple | list) else str(key)
