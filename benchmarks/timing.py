"""What a contender reports of its fits."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

_MOST_REPEATS = 7
_ENOUGH_SECONDS = 3.0


@dataclass(frozen=True)
class Timed:
    """One fit."""

    #: (chain, draw, quantity), in the order of `Case.sizes`.
    draws: np.ndarray
    seconds: float
    #: What the contender's second row adds: our checks, or the hand-written model's compilation.
    extra: float = 0.0
    finished: float = field(default_factory=time.time)


def repeat(fit: Callable[[int], Timed], quick: bool) -> list[Timed]:
    """Fit with seeds 1, 2, ...: at least three times if a fit takes under a second."""
    start, fits = time.perf_counter(), [fit(1)]
    while not quick and len(fits) < _MOST_REPEATS:
        if time.perf_counter() - start > _ENOUGH_SECONDS and (len(fits) >= 3 or fits[0].seconds >= 1):
            break
        fits.append(fit(len(fits) + 1))
    return fits
