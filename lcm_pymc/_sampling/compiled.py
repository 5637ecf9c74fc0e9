"""Sample the PyMC model itself: when it is extended, has explicit latents, or cannot be put on a tape."""

from __future__ import annotations

import sys
from contextlib import redirect_stdout

import numpy as np
import nutpie
import pymc as pm

from lcm_pymc._model.problem import Problem
from lcm_pymc._model.vectors import parameter_vectors
from lcm_pymc._sampling.nuts import run_nutpie
from lcm_pymc._sampling.settings import Chains, Settings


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
        posterior, stats = run_nutpie(compiled, settings, bool(problem.constraints))
    vectors = parameter_vectors(problem)
    theta = np.concatenate([posterior[vector.name].to_numpy() * vector.unit for vector in vectors], axis=-1)
    parameters = {vector.name for vector in vectors}
    latents = {"diseased"} if problem.spec.latent == "explicit" else set()
    extra = {name: posterior[name] for name in kept if name not in parameters}
    added = {variable.name for variable in model.free_RVs} - parameters - latents
    return Chains(
        theta[..., problem.space.order], stats, extra, sum(extra[name][0, 0].size for name in added)
    )
