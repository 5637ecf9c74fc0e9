"""Seeds that can be recorded."""

from __future__ import annotations

import secrets
from typing import Any

import numpy as np

from lcm_pymc._base import validate


def resolve_seed(random_seed: Any) -> int:
    """A whole number that can be recorded, so that even an unseeded run can be repeated."""
    if isinstance(random_seed, np.random.Generator):
        return int(random_seed.integers(2**32))
    return secrets.randbits(32) if random_seed is None else validate.whole("random_seed", random_seed, 0)
