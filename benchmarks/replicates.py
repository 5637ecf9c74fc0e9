"""Seeded replicates on several cores, and the Monte Carlo error of a share of them."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from joblib import Parallel, delayed

import lcm_pymc as lcm

T = TypeVar("T")


def replicate(task: Callable[[int, np.random.Generator], T], name: str, n: int, workers: int) -> list[T]:
    """Run `task` n times. A replicate's random numbers depend only on `name` and its number."""

    def one(number: int) -> T:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", lcm.LatentClassWarning)
            return task(number, np.random.default_rng([number, *name.encode()]))

    return Parallel(workers)(delayed(one)(number) for number in range(n))


def share(flags: Sequence[bool] | np.ndarray) -> str:
    """A percentage with its binomial standard error; at 0% or 100%, the error of one exception."""
    n, p = len(flags), float(np.mean(flags))
    inner = min(max(p, 1 / n), 1 - 1 / n)
    return f"{100 * p:.1f}% ± {100 * math.sqrt(inner * (1 - inner) / n):.1f}"
