"""Every difference between ArviZ 0.23 (with PyMC 5) and ArviZ 1 (with PyMC 6)."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import xarray as xr

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces version 1 on import
    import arviz as az

LEGACY = az.__version__.startswith("0.")


def assemble(groups: dict[str, xr.Dataset]) -> Any:
    """An `InferenceData` or a `DataTree`, whichever this ArviZ works on."""
    return az.InferenceData(**groups) if LEGACY else xr.DataTree.from_dict(groups)


def diagnose(draws: np.ndarray) -> tuple[float, float, float]:
    """Bulk and tail effective sample size, and R-hat, of a (chain, draw) array; NaN for a constant."""
    if not np.isfinite(draws).all() or draws.shape[1] < 4 or np.ptp(draws) <= 1e-14 * np.abs(draws).max():
        return np.nan, np.nan, np.nan
    with np.errstate(all="ignore"):
        bulk, tail = az.ess(draws, method="bulk"), az.ess(draws, method="tail", prob=(0.05, 0.95))
    return float(bulk), float(tail), r_hat(draws)


def r_hat(draws: np.ndarray) -> float:
    """Rank-normalised split R-hat. A single chain is compared with itself, half against half."""
    with np.errstate(all="ignore"):
        return float(az.rhat(draws if len(draws) > 1 else draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1)))


def hdi(draws: np.ndarray, prob: float) -> np.ndarray:
    """The shortest interval that holds `prob` of a vector of draws."""
    return np.asarray(az.hdi(draws, hdi_prob=prob) if LEGACY else az.hdi(draws, prob=prob))


def loo_weights(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Normalised, Pareto-smoothed log weights that leave out each row of (rows, draws), and Pareto's k."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if LEGACY:
            return az.psislw(-log_likelihood)
        from arviz_stats.base import array_stats

        return array_stats.psislw(log_likelihood, axis=-1)


def power_scaling(draws: np.ndarray, log_density: np.ndarray) -> np.ndarray:
    """How far each of (chain, draw, parameter) moves as a (chain, draw) log-density is raised to a power."""
    dims = ("chain", "draw")
    coords = {"chain": np.arange(draws.shape[0]), "draw": np.arange(draws.shape[1])}
    idata = assemble(
        {
            "posterior": xr.Dataset({"theta": ((*dims, "parameter"), draws)}, coords),
            "log_prior": xr.Dataset({"total": (dims, log_density)}, coords),
        }
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return (az.psens(idata) if LEGACY else az.psense(idata))["theta"].to_numpy()
