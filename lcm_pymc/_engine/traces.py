"""From the variables of a PyMC trace to chains."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from lcm_pymc._engine.settings import Chains
from lcm_pymc._model.ops import NUMPY
from lcm_pymc._model.problem import Problem
from lcm_pymc._model.vectors import parameter_vectors

if TYPE_CHECKING:
    import pymc as pm


def kept_names(model: pm.Model, problem: Problem) -> list[str]:
    """The variables that a trace must supply. Our own rates are derived afterwards."""
    ours = {variable.name for variable in problem.quantities.variables}
    return [x.name for x in (*model.free_RVs, *model.deterministics) if x.name not in ours]


def chains_of(
    model: pm.Model, problem: Problem, draws: Mapping[str, Any], stats: dict[str, np.ndarray]
) -> Chains:
    """`draws` holds a (chain, draw, ...) DataArray for each free variable."""
    vectors = parameter_vectors(problem)
    theta = np.concatenate([draws[vector.name].to_numpy() * vector.unit for vector in vectors], axis=-1)
    parameters = {vector.name for vector in vectors}
    latents = {"diseased"} if problem.spec.latent == "explicit" else set()
    extra = {x: draws[x] for x in kept_names(model, problem) if x not in parameters and x in draws}
    added = {variable.name for variable in model.free_RVs} - parameters - latents
    theta = NUMPY.concat([theta[..., problem.space.order], problem.space.rest])
    return Chains(theta, stats, extra, sum(extra[x][0, 0].size for x in added))
