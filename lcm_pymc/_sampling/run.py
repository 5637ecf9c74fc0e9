"""Fit a model."""

from __future__ import annotations

import os
import secrets
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from lcm_pymc._errors import ModelError
from lcm_pymc._model.build import is_extended, model_of, problem_of, unextended
from lcm_pymc._model.problem import Problem
from lcm_pymc._sampling.settings import Settings
from lcm_pymc._spec import limits, validate

if TYPE_CHECKING:
    import pymc as pm

    from lcm_pymc._results.fit import Fit

#: Draws and tuning steps for each chain. Gibbs draws are cheaper, and more correlated.
_DEFAULT_LENGTHS = {"nuts": (2000, 500), "gibbs": (10_000, 1000)}
#: About how many numbers nutpie records of each step.
_STATISTICS = 30


def fit(
    model: pm.Model,
    *,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    sampler: Literal["nuts", "gibbs"] = "nuts",
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
    target_accept: float | None = None,
    cores: int | None = None,
    checks: bool = True,
) -> Fit:
    """Sample a model's posterior, and check whether the result can be trusted.

    NUTS keeps 2,000 draws a chain after 500 of tuning, and fits every model. Gibbs sampling keeps 10,000
    after 1,000, and fits those with Beta or Uniform priors and independent tests. Unless `target_accept` is
    given, NUTS starts again with smaller steps if any draw diverges. The draws do not depend on `cores`.

    Each finding of the checks is raised as a `LatentClassWarning`. `checks=False` postpones them until
    `Fit.warnings` is read.

    >>> fit(model, random_seed=1).summary()
    """
    problem = problem_of(model)
    problem.require_results()
    validate.position("sampler", sampler, list(_DEFAULT_LENGTHS))
    draws, tune, chains = lengths(problem, sampler, draws, tune, chains)
    if sampler == "gibbs" and target_accept is not None:
        raise ModelError("target_accept is a setting of NUTS, not of the Gibbs sampler.")
    targets = _targets(problem, target_accept) if sampler == "nuts" else (0.0,)
    settings = Settings(
        sampler=sampler,
        draws=draws,
        tune=tune,
        chains=chains,
        seed=resolve_seed(random_seed),
        target_accept=targets[0],
        cores=min(chains, available_cores() if cores is None else validate.whole("cores", cores)),
        progressbar=progressbar,
    )
    given = None if isinstance(model, Problem) else model
    extended = is_extended(model)
    if sampler == "gibbs":
        from lcm_pymc._sampling.gibbs import require_conjugate, sample_gibbs

        require_conjugate(unextended(model, "The Gibbs sampler").plan)
        sampled = sample_gibbs(problem, settings)
    elif extended or problem.spec.latent == "explicit" or not problem.plan.replayable:
        from lcm_pymc._sampling.compiled import sample_pymc

        settings = replace(
            settings, target_accept=target_accept or 0.95
        )  # starting again would compile again
        sampled = sample_pymc(model_of(problem) if given is None else given, problem, settings)
    else:
        from lcm_pymc._sampling.nuts import sample_tape

        for target in targets:
            settings = replace(settings, target_accept=target)
            sampled = sample_tape(problem, settings)
            if not sampled.stats["diverging"].any():
                break
    from lcm_pymc._results.fit import Fit
    from lcm_pymc._results.posterior import Posterior

    result = Fit(Posterior.of(problem, settings, sampled, extended), given)
    for finding in result.warnings if checks else ():
        finding._emit()
    return result


def lengths(
    problem: Problem,
    sampler: str = "nuts",
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
) -> tuple[int, int, int]:
    """The draws, tuning steps and chains of a run, refused if it could not be held in memory."""
    usual = _DEFAULT_LENGTHS[sampler]
    draws = validate.whole("draws", usual[0] if draws is None else draws, 1, limits.LENGTH)
    tune = validate.whole("tune", usual[1] if tune is None else tune, int(sampler != "gibbs"), limits.LENGTH)
    chains = validate.whole("chains", chains, 1, limits.CHAINS)
    each = problem.space.size + len(problem.quantities.labels) + _STATISTICS * (sampler == "nuts")
    each += problem.data.n_subjects * (problem.spec.latent == "explicit")
    if (stored := chains * (draws + tune) * each) > limits.STORED:
        raise ModelError(
            f"{chains:,} chains of {draws + tune:,} steps, tuning included, with {each:,} numbers kept for "
            f"each, would take {8 * stored / 1e9:,.0f} GB, and the limit is {8 * limits.STORED / 1e9:.0f} "
            f"GB. Keep chains x (draws + tune) to at most {limits.STORED // each:,}."
        )
    return draws, tune, chains


def _targets(problem: Problem, given: float | None) -> tuple[float, ...]:
    """The acceptance rates to try in turn.

    Scale parameters make funnels, and a model that is not identified makes curved ridges. Long steps can
    stick in their tails without diverging.
    """
    from lcm_pymc._checks.identifiability import identifiability

    if given is not None:
        return (validate.probability("target_accept", given, strict=True),)
    curved = problem.plan.hierarchical or problem.plan.effects or not identifiability(problem).identified
    return (0.95, 0.99) if curved else (0.8, 0.97)


def resolve_seed(random_seed: Any) -> int:
    """A whole number that can be recorded, so that even an unseeded run can be repeated."""
    if isinstance(random_seed, np.random.Generator):
        return int(random_seed.integers(2**32))
    return secrets.randbits(32) if random_seed is None else validate.whole("random_seed", random_seed, 0)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
