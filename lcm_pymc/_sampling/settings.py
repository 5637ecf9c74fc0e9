"""What every sampler is given, and what it returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Settings:
    sampler: str
    draws: int
    tune: int
    chains: int
    seed: int
    target_accept: float
    cores: int
    progressbar: bool

    def rng(self, purpose: str) -> np.random.Generator:
        """Random numbers that depend only on the seed, not on what was asked of the fit before."""
        return np.random.default_rng([self.seed, *purpose.encode()])


@dataclass(frozen=True)
class Chains:
    #: (chain, draw, parameter).
    theta: np.ndarray
    #: ArviZ's sample statistics, each (chain, draw).
    stats: dict[str, np.ndarray] = field(default_factory=dict)
    #: DataArrays beyond our own variables: the user's additions, or the explicit latent statuses.
    extra: dict[str, Any] = field(default_factory=dict)
    #: How many free parameters the user added.
    n_added: int = 0
