"""A posterior as the groups of an ArviZ object."""

from __future__ import annotations

import numpy as np
import xarray as xr

from lcm_pymc._base.errors import ModelError
from lcm_pymc._base.version import __version__
from lcm_pymc._model.vectors import parameter_vectors
from lcm_pymc._posterior.criteria import log_likelihood, subject_rows
from lcm_pymc._posterior.posterior import Posterior

SAMPLE_DIMS = ("chain", "draw")
_MAX_LOG_LIKELIHOOD_BYTES = 4e9


def _dataset(posterior: Posterior, variables: dict, coords: dict) -> xr.Dataset:
    samples = {dim: np.arange(size) for dim, size in zip(SAMPLE_DIMS, posterior.values.shape)}
    attrs = {"inference_library": "lcm_pymc", "inference_library_version": __version__}
    if posterior.problem.data.synthetic:
        attrs["data"] = "synthetic"
    return xr.Dataset(variables, samples | coords, attrs)


def groups(posterior: Posterior) -> dict[str, xr.Dataset]:
    quantities = posterior.problem.quantities
    variables = {
        variable.name: ((*SAMPLE_DIMS, *variable.coords), quantities.pick(variable.name, posterior.values))
        for variable in quantities.variables
    }
    coords = {dim: labels for variable in quantities.variables for dim, labels in variable.coords.items()}
    # Without the model's free variables, pm.sample_posterior_predictive would draw them from the prior.
    for vector in parameter_vectors(posterior.problem):
        variables[vector.name] = (
            (*SAMPLE_DIMS, vector.dim),
            posterior.chains.theta[..., vector.positions] / vector.unit,
        )
        coords[vector.dim] = vector.labels
    found = {"posterior": _dataset(posterior, variables | posterior.chains.extra, coords)}
    if stats := posterior.chains.stats:
        found["sample_stats"] = _dataset(posterior, {name: (SAMPLE_DIMS, x) for name, x in stats.items()}, {})
    return found


def subject_log_likelihood(posterior: Posterior) -> xr.Dataset:
    problem = posterior.problem
    size = 8 * len(posterior.theta) * problem.data.n_subjects
    if size > _MAX_LOG_LIKELIHOOD_BYTES:
        raise ModelError(
            f"One log-likelihood for each subject and draw would take {size / 1e9:.0f} GB. criteria() and "
            "compare() give the same LOO from distinct rows."
        )
    rows = subject_rows(problem)
    values = log_likelihood(problem, posterior.theta, rows).repeat(problem.plan.table.counts[rows], axis=1)
    results = ((*SAMPLE_DIMS, "subject"), values.reshape(*posterior.values.shape[:2], -1))
    return _dataset(posterior, {"results": results}, {"subject": np.arange(values.shape[1])})
