"""Reasons to doubt a maximum-likelihood estimate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lcm_pymc._checks.check import Check, listing
from lcm_pymc._checks.coding import coding
from lcm_pymc._checks.identifiability import identifiability
from lcm_pymc._checks.information import information
from lcm_pymc._model.mirror import youden
from lcm_pymc._model.problem import Problem
from lcm_pymc._sampling.optimise import Optimum
from lcm_pymc._spec.priors import Normal

#: A coefficient this many natural units from zero puts a rate within 1e-5 of 0 or 1.
_RUNAWAY = 12.0
#: Log-likelihoods closer than this belong to the same maximum.
_SAME = 1e-3
#: How far below 1 an estimate of sensitivity + specificity must be to suggest reversed codes.
_CHANCE_MARGIN = 0.1


def maximum_warnings(problem: Problem, optimum: Optimum) -> list[Check]:
    found = [
        _unidentified(problem) or information(problem, optimum.theta, optimum.values),
        coding(problem, optimum.values, _CHANCE_MARGIN),
        _unconverged(optimum),
        _mirrored(problem, optimum),
        _boundary(problem, optimum),
    ]
    return [check for check in found if check and check.code]


def _unidentified(problem: Problem) -> Check | None:
    check = identifiability(problem)
    if check.identified:
        return None
    message = (
        f"The data cannot determine {listing(check.undetermined)}: many other values have the same "
        f"likelihood, and priors do not count here. Fix {check.n_parameters - check.rank} of them, or use "
        "fit() with informative priors."
    )
    return replace(check, message=message)


def _unconverged(optimum: Optimum) -> Check | None:
    if not optimum.converged:
        message = "The best search did not converge."
    elif len(optimum.reached) > 2 and (np.abs(optimum.reached - optimum.log_likelihood) < _SAME).sum() == 1:
        message = "Only one start reached this maximum, so a higher one may exist."
    else:
        return None
    return Check("convergence", "convergence", f"{message} Try more starts.")


def _mirrored(problem: Problem, optimum: Optimum) -> Check | None:
    if (gain := optimum.reached.max() - optimum.log_likelihood) > _SAME:
        message = (
            f"A solution in which the tests do worse than chance has a log-likelihood higher by {gain:.3g}. "
            "It was set aside as a swap of the classes' labels."
        )
    elif (youden(problem, optimum.values) < 0).any():
        message = "The tests do worse than chance here, as when the classes swap labels."
    else:
        return None
    return Check("orientation", "label_switching", f"{message} Check how results were coded.")


def _boundary(problem: Problem, optimum: Optimum) -> Check | None:
    plan = problem.plan
    runaway = [
        isinstance(entry.prior, Normal) and abs(value) > _RUNAWAY * entry.unit
        for entry, value in zip(plan.parameters, optimum.theta)
    ]
    edges = [label for label, edge in zip(plan.parameter_labels, optimum.on_boundary | runaway) if edge]
    places = [f"the range of {listing(edges)}"] if edges else []
    margins = zip(problem.constraints.names, problem.margins(optimum.theta))
    places += [f"the constraint that {name}" for name, margin in margins if margin < 1e-6]
    if not places:
        return None
    message = (
        f"The maximum lies on the boundary of {listing(places)}. Bootstrap intervals are too narrow there, "
        "and AIC and BIC only approximate; a Bayesian fit gives sounder intervals."
    )
    return Check("boundary", "boundary", message)
