"""One estimator of effective sample size for every contender, and a test that two posteriors agree."""

from __future__ import annotations

import warnings

import numpy as np
from scipy import stats

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)
    import arviz as az

#: The chance that two samples of one posterior are said to differ.
LEVEL = 0.001


def effective_sizes(draws: np.ndarray, method: str = "bulk") -> np.ndarray:
    """ArviZ's effective sample size for each quantity of (chain, draw, quantity)."""
    return np.array([float(az.ess(draws[..., i], method=method)) for i in range(draws.shape[-1])])


def disagreement(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """The difference between two samples that is nearest its limit, and that limit, in Monte Carlo errors.

    Each quantity is compared in its mean and its mean absolute deviation. The limits are Bonferroni's, from
    Student's t with the effective sample size as degrees of freedom, since the errors are estimated.
    """
    centre = first.mean(axis=(0, 1))
    means, variances, sizes = [], [], []
    for draws in (first, second):
        features = np.concatenate([draws, np.abs(draws - centre)], axis=-1)
        sizes.append(effective_sizes(features, "mean"))
        means.append(features.mean(axis=(0, 1)))
        variances.append(features.var(axis=(0, 1)) / sizes[-1])
    z = np.abs(means[0] - means[1]) / np.sqrt(variances[0] + variances[1])
    limits = stats.t.isf(LEVEL / 2 / len(z), np.minimum(*sizes))
    worst = np.argmax(z / limits)
    return float(z[worst]), float(limits[worst])
