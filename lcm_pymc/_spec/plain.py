"""Specifications as plain JSON values, for saved fits. Every object and dict is tagged with its kind."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from lcm_pymc._spec import priors, rates, structure

_KINDS = {
    kind.__name__: kind
    for kind in (
        *(priors.Beta, priors.Uniform, priors.Normal, priors.LogitNormal, priors.HalfNormal, priors.Gamma),
        *(rates.PerStratum, rates.Regression, rates.Catalytic, rates.Hierarchical, rates.RiskFunction),
        *(structure.Covariance, structure.RandomEffect, structure.Verification, structure.Specification),
    )
}


def to_plain(value: Any, function: Callable[[rates.RiskFunction], Any]) -> Any:
    """`function` gives the plain form of a RiskFunction's function."""
    if isinstance(value, rates.RiskFunction):
        return {
            "RiskFunction": {"fn": {"function": function(value)}, "priors": to_plain(value.priors, function)}
        }
    for name, kind in _KINDS.items():
        if isinstance(value, kind):
            return {
                name: {field.name: to_plain(getattr(value, field.name), function) for field in fields(kind)}
            }
    if isinstance(value, Mapping):
        return {"dict": {key: to_plain(item, function) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        return [to_plain(item, function) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def from_plain(value: Any, function: Callable[[Any], Any]) -> Any:
    """`function` turns a plain function back into a callable."""
    if isinstance(value, list):
        return [from_plain(item, function) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "function":
        return function(content)
    arguments = {key: from_plain(item, function) for key, item in content.items()}
    return arguments if kind == "dict" else _KINDS[kind](**arguments)
