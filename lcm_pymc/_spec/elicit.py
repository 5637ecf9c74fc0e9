"""Turn an expert's statement into the two constants of a Beta distribution."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from lcm_pymc._base import validate
from lcm_pymc._base.errors import ModelError


def from_moments(mean: float, sd: float) -> tuple[float, float]:
    size = mean * (1 - mean) / sd**2 - 1
    return mean * size, (1 - mean) * size


def from_quantiles(quantiles: Mapping[float, float]) -> tuple[float, float]:
    if not isinstance(quantiles, Mapping) or len(quantiles) != 2:
        raise ModelError(f"Give two quantiles, such as {{0.025: 0.65, 0.975: 0.95}}, not {quantiles!r}.")
    (p, low), (q, high) = sorted(
        (
            validate.probability("A quantile's probability", key, strict=True),
            validate.probability("A quantile", value, strict=True),
        )
        for key, value in quantiles.items()
    )
    if low >= high:
        raise ModelError(f"The {p:g} quantile ({low:g}) must be below the {q:g} quantile ({high:g}).")
    from scipy import optimize, special

    def partner(a: float) -> float:
        """The b that puts the first quantile right."""
        return np.exp(optimize.brentq(lambda log_b: special.betainc(a, np.exp(log_b), low) - p, -30, 40))

    def miss(log_a: float) -> float:
        return special.betainc(np.exp(log_a), partner(np.exp(log_a)), high) - q

    try:
        a = float(np.exp(optimize.brentq(miss, -8, 18)))
    except ValueError:
        raise ModelError(f"No Beta distribution has the quantiles {dict(quantiles)}.") from None
    return a, float(partner(a))


def from_mode(mode: float, above: float | None, below: float | None, prob: float) -> tuple[float, float]:
    validate.probability("The mode", mode)
    validate.probability("prob", prob, strict=True)
    if (above is None) == (below is None):
        raise ModelError("Give exactly one of above= and below= with the mode.")
    side = "above" if below is None else "below"
    bound = validate.probability(side, above if below is None else below, strict=True)
    if mode == bound or (mode > bound) != (side == "above"):
        raise ModelError(f"The mode ({mode:g}) must itself be {side} {bound:g}.")
    from scipy import optimize, special

    def miss(size: np.ndarray) -> np.ndarray:
        lower_tail = special.betainc(1 + mode * size, 1 + (1 - mode) * size, bound)
        return (lower_tail if side == "below" else 1 - lower_tail) - prob

    # The tail need not move one way as the prior narrows, so look for the last crossing.
    sizes = np.append(0, np.geomspace(1e-4, 1e10, 400))
    short = np.flatnonzero(miss(sizes) <= 1e-12)
    if not len(short) or short[-1] == len(sizes) - 1:
        raise ModelError(
            f"No Beta with mode {mode:g} puts probability {prob:g} {side} {bound:g}. "
            "Move the bound to where you are just that sure."
        )
    start, stop = sizes[short[-1] : short[-1] + 2]
    size = float(start if miss(start) >= 0 else optimize.brentq(miss, start, stop))
    return 1 + mode * size, 1 + (1 - mode) * size
