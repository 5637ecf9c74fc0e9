"""The distribution of a PyMC model's observed variable.

`pm.CustomDist` would do, but it registers a class for each call, which keeps that model's data in memory
until Python exits. Here the density and the sampler belong to the variable, and are freed with it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.tensor.random.op import RandomVariable

from lcm_pymc._model.ops import Array


class _OutcomeRV(RandomVariable):
    """Its last input is an array shaped like the outcome: PyMC can only learn that shape from an input."""

    __props__ = (*RandomVariable.__props__, "logp", "draw")
    name = "latent_class"
    dtype = "int64"
    _print_name = ("LatentClass", "\\operatorname{LatentClass}")

    def __init__(self, *, logp: Callable[..., Array], draw: Callable[..., np.ndarray], **props: Any) -> None:
        self.logp, self.draw = logp, draw
        super().__init__(**props)

    def __str__(self) -> str:
        return self.name

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        *inputs, _shape, _size = arguments
        return self.draw(rng, *inputs)


@_logprob.register(_OutcomeRV)
def _density(
    op: _OutcomeRV, values: Sequence[Array], _rng: Any, _size: Any, *inputs: Array, **_: Any
) -> Array:
    return op.logp(values[0], *inputs[:-1])


@_support_point.register(_OutcomeRV)
def _start(_op: _OutcomeRV, variable: Array, *_: Any) -> Array:
    return pt.zeros_like(variable)


def observe(
    name: str,
    inputs: list[Array],
    logp: Callable[..., Array],
    draw: Callable[..., np.ndarray],
    signature: str,
    value: np.ndarray,
    dims: tuple[str, ...],
) -> None:
    """Add an observed variable to the current model, by `logp(value, *inputs)` and `draw(rng, *inputs)`."""
    op = _OutcomeRV(logp=logp, draw=draw, signature=signature)
    rng = pytensor.shared(np.random.default_rng())  # PyMC seeds it before each use
    variable = op.make_node(rng, None, *inputs, np.zeros(value.shape)).default_output()
    pm.modelcontext(None).register_rv(variable, name, observed=value, dims=dims)
