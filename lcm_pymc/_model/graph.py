"""The PyMC model of a problem."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms

from lcm_pymc._base.errors import ModelError
from lcm_pymc._model.likelihood import TOLERANCE
from lcm_pymc._model.observed import ObservedCounts, ObservedSubjects
from lcm_pymc._model.ops import Array, Ops
from lcm_pymc._model.outcome import observe
from lcm_pymc._model.problem import Problem
from lcm_pymc._model.quantities import POPULATION
from lcm_pymc._model.vectors import ParameterVector, parameter_vectors

#: The explicit form has one latent variable, updated in turn, for each subject.
MAX_EXPLICIT_SUBJECTS = 20_000


class PyTensorOps(Ops):
    def call(self, name: str, *arguments: Array) -> Array:
        if name == "ndtr":
            return 0.5 * pt.erfc(arguments[0] * -(0.5**0.5))
        if name == "ndtri":
            return -(2**0.5) * pt.erfcinv(2 * arguments[0])
        # PyTensor would store a Python float in single precision where that is exact.
        return getattr(pt, name)(*(np.float64(x) if isinstance(x, float) else x for x in arguments))

    def concat(self, parts: Sequence[Array]) -> Array:
        return pt.concatenate(list(parts))

    def product(self, x: Array) -> Array:
        # The floor keeps the gradient finite at a rate fixed at 0 or 1.
        return pt.exp(pt.log(pt.maximum(x, 1e-300)).sum(axis=-1))

    def dot(self, a: Array, b: Array) -> Array:
        return (a * b).sum(axis=-1)

    def sum_runs(self, x: Array, weights: np.ndarray, starts: np.ndarray) -> Array:
        if len(starts) == 1:
            return (x * weights).sum(keepdims=True)
        run = np.searchsorted(starts, np.arange(len(weights)), side="right") - 1
        return pt.inc_subtensor(pt.zeros(len(starts))[run], x * weights)


PYTENSOR = PyTensorOps()


def pymc_model(problem: Problem) -> pm.Model:
    with pm.Model() as model:
        theta = _parameters(model, problem)
        cells = problem.cells(PYTENSOR, theta)
        for variable in (x for x in problem.quantities.variables if x.name != POPULATION):
            model.add_coords(variable.coords)
            pm.Deterministic(
                variable.name,
                variable.compute(PYTENSOR, cells)[variable.grid[()]],
                dims=tuple(variable.coords),
            )
        if problem.constraints:
            feasible = pt.all(PYTENSOR.concat(problem.constraints(PYTENSOR, cells)) >= -TOLERANCE)
            pm.Potential("constraints", pt.switch(feasible, 0.0, -np.inf))
        if problem.spec.latent == "explicit":
            _observe_subjects(model, problem, theta, cells)
        else:
            _observe_counts(model, problem, theta)
    return model


def _parameters(model: pm.Model, problem: Problem) -> Array:
    """One vector variable for each family of priors, joined into `theta`."""
    parts = []
    for vector in parameter_vectors(problem):
        model.add_coord(vector.dim, vector.labels)
        variable = _prior(vector, problem.start[vector.positions] / vector.unit)
        parts.append(variable * vector.unit if vector.family == "normal" else variable)
    return pt.concatenate(parts)[problem.space.order]


def _prior(vector: ParameterVector, start: np.ndarray) -> Array:
    """A PyMC distribution that starts at `start`.

    PyMC's own would start a flat prior midway between the mirrored solutions, and a model with `initval`
    cannot be copied or given to `pm.do`.
    """
    options = {"dims": vector.dim, "support_point": lambda *_: pt.as_tensor_variable(start)}
    supports = {"normal": None, "half_normal": transforms.log, "gamma": transforms.log}
    transform = supports.get(vector.family, transforms.logodds)
    if vector.family in ("uniform", "truncated_beta"):
        transform = transforms.Interval(bounds_fn=lambda *_: tuple(vector.constants[-2:]))
    if vector.family == "truncated_beta":
        options |= _truncated_beta(*vector.constants)
    else:
        kind = getattr(pm, vector.family.title().replace("_", ""))
        constants = vector.constants[:2] / vector.unit
        options |= {"dist": lambda size: kind.dist(*constants, size=size), "class_name": kind.__name__}
    return pm.CustomDist(vector.name, default_transform=transform, **options)


def _truncated_beta(a: np.ndarray, b: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> dict[str, Any]:
    """As `pm.Truncated`, whose normalising constant is slow to compile and whose draws need rejection."""
    from scipy import special

    below = special.betainc(a, b, lower)
    mass = special.betainc(a, b, upper) - below

    def logp(value: Array) -> Array:
        density = pm.logp(pm.Beta.dist(a, b), value) - np.log(mass)
        return pt.switch((value >= lower) & (value <= upper), density, -np.inf)

    def random(rng: np.random.Generator, size: tuple[int, ...]) -> np.ndarray:
        return special.betaincinv(a, b, below + mass * rng.random(size))

    return {"logp": logp, "random": random, "class_name": "TruncatedBeta"}


def _observe_counts(model: pm.Model, problem: Problem, theta: Array) -> None:
    observed = ObservedCounts(problem)
    model.add_coord("row", observed.labels())

    def logp(value: Array, theta: Array) -> Array:
        probability = observed.rows.probability(PYTENSOR, problem.cells(PYTENSOR, theta))
        return (value * pt.log(pt.maximum(probability, 1e-300))).sum()

    observe("counts", [theta], logp, observed.draw, "(p),(r)->(r)", observed.counts, ("row",))


def _observe_subjects(model: pm.Model, problem: Problem, theta: Array, cells: Array) -> None:
    if problem.data.n_subjects > MAX_EXPLICIT_SUBJECTS:
        raise ModelError(
            f"latent='explicit' is limited to {MAX_EXPLICIT_SUBJECTS:,} subjects. The marginal form has the "
            "same posterior, and predict() gives each subject's probability of disease."
        )
    observed = ObservedSubjects(problem)
    row = observed.row
    model.add_coords({"subject": np.arange(len(row)), "result": observed.columns})
    prevalence = cells[problem.sample.where[row, 0]]
    diseased = pm.Bernoulli(
        "diseased", pt.clip(prevalence, 0, 1), dims="subject", initval=observed.likelier_class()
    )

    def logp(value: Array, theta: Array, diseased: Array) -> Array:
        _, given = problem.rows.by_class(PYTENSOR, problem.cells(PYTENSOR, theta))
        log_given = pt.switch(given > 1e-290, pt.log(pt.maximum(given, 1e-290)), -np.inf)
        return pt.switch(diseased, log_given[:, 0][row], log_given[:, 1][row]).sum()

    observe(
        "results",
        [theta, diseased],
        logp,
        observed.draw,
        "(p),(s),(s,r)->(s,r)",
        observed.results,
        ("subject", "result"),
    )
