"""Sample the PyMC model itself: when it is extended, has explicit latents, or cannot be put on a tape."""

from __future__ import annotations

import sys
from contextlib import redirect_stdout

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import xarray as xr

from lcm_pymc._engine.nuts import run_nutpie
from lcm_pymc._engine.settings import Chains, Settings
from lcm_pymc._model.problem import Problem
from lcm_pymc._model.vectors import parameter_vectors


def sample_pymc(model: pm.Model, problem: Problem, settings: Settings) -> Chains:
    # Our own rates are derived afterwards, so the sampler need not compute them.
    ours = {variable.name for variable in problem.quantities.variables}
    kept = [
        variable.name for variable in (*model.free_RVs, *model.deterministics) if variable.name not in ours
    ]
    if model.discrete_value_vars:
        with model, redirect_stdout(sys.stderr):
            trace = pm.sample(
                settings.draws,
                tune=settings.tune,
                chains=settings.chains,
                cores=settings.cores,
                random_seed=settings.seed,
                progressbar=settings.progressbar,
                step=pm.NUTS(model.continuous_value_vars, target_accept=settings.target_accept),
                var_names=kept,
                compute_convergence_checks=False,
            )
        if (trace.posterior.sizes["chain"], trace.posterior.sizes["draw"]) != (
            settings.chains,
            settings.draws,
        ):
            raise KeyboardInterrupt  # PyMC swallows it, and returns unfinished chains
        posterior, given = trace.posterior, trace.sample_stats
        stats = {name: given[name].to_numpy() for name in ("diverging", "energy", "tree_depth", "step_size")}
    else:
        compiled = nutpie.compile_pymc_model(model, var_names=kept, freeze_model=False)
        draws, stats = run_nutpie(compiled, settings, bool(problem.constraints))
        posterior = {name: _labelled(model, name, draws[name]) for name in kept}
    vectors = parameter_vectors(problem)
    theta = np.concatenate([posterior[vector.name].to_numpy() * vector.unit for vector in vectors], axis=-1)
    parameters = {vector.name for vector in vectors}
    latents = {"diseased"} if problem.spec.latent == "explicit" else set()
    extra = {name: posterior[name] for name in kept if name not in parameters}
    added = {variable.name for variable in model.free_RVs} - parameters - latents
    return Chains(
        theta[..., problem.space.order], stats, extra, sum(extra[name][0, 0].size for name in added)
    )


def _labelled(model: pm.Model, name: str, draws: np.ndarray) -> xr.DataArray:
    declared = model.named_vars_to_dims.get(name, [None] * (draws.ndim - 2))
    dims = ["chain", "draw", *(dim or f"{name}_dim_{i}" for i, dim in enumerate(declared))]
    coords = {
        dim: pd.Index(model.coords.get(dim) or range(size), tupleize_cols=False)
        for dim, size in zip(dims, draws.shape)
    }
    return xr.DataArray(draws, coords, dims, name)
