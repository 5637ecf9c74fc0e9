"""All the checks of a posterior, in the order in which their findings are best read."""

from __future__ import annotations

import numpy as np

from lcm_pymc._checks.check import Check, unassessed
from lcm_pymc._checks.classes import classes
from lcm_pymc._checks.coding import coding
from lcm_pymc._checks.convergence import convergence, quadrature
from lcm_pymc._checks.duplicates import duplicates
from lcm_pymc._checks.identifiability import after_fit
from lcm_pymc._checks.margins import margin_misfit
from lcm_pymc._checks.measured import measured_checks
from lcm_pymc._checks.misfit import misfit
from lcm_pymc._checks.orientation import orientation
from lcm_pymc._checks.pooling import pooling
from lcm_pymc._checks.predictive import Predictive
from lcm_pymc._checks.priors import prior_conflict
from lcm_pymc._checks.selection import selection
from lcm_pymc._posterior.posterior import Posterior, mean_over

#: What a check says, in place of its usual advice, when one of these findings would have the same effect.
_CAUSES = {
    "only_positives": "subjects with no positive result were left out",
    "duplicate_tests": "one test appears twice",
    "empty_class": "the data show only one class",
    "unpooled_strata": "the strata are not pooled",
    "label_switching": "the classes' labels are swapped",
}


def cause(*checks: Check) -> str | None:
    """Point to the first of these checks that found something."""
    if code := next((check.code for check in checks if check.code), None):
        return f"The likely cause is that {_CAUSES[code]}: settle the warning {code} first."
    return None


def posterior_checks(posterior: Posterior, predictive: Predictive) -> list[Check]:
    problem, values = posterior.problem, posterior.values
    if problem.plan.measured:
        return _of_measured(posterior, predictive)
    selected, copied = selection(problem.sample.table), duplicates(problem.plan)
    pooled = pooling(posterior)
    identified, weak = after_fit(posterior, cause(*pooled))
    attained = mean_over(posterior.thinned(100), problem.cost, problem.log_probability) @ problem.counts
    both = classes(problem, attained, identified.identified, posterior.settings.rng("classes"))
    oriented = orientation(problem, values, cause(selected, both, *pooled))
    swapped = [oriented] * (problem.plan.table.truth_column is not None)
    return [
        convergence(posterior),
        selected,
        copied,
        *pooled,
        oriented,
        coding(problem, values, cause(selected, *swapped)),
        identified,
        both,
        weak,
        *misfit(
            problem,
            predictive,
            identified,
            cause(selected, copied, *pooled, *swapped),
            extended=posterior.extended,
        ),
        prior_conflict(posterior),
        *quadrature(problem, posterior.thinned(40)),
    ]


def _of_measured(posterior: Posterior, predictive: Predictive) -> list[Check]:
    problem, plan = posterior.problem, posterior.problem.plan
    kept = np.unique(np.linspace(0, len(posterior.theta) - 1, 2000).astype(int))
    values = posterior.values.reshape(len(posterior.theta), -1)
    identified, weak = after_fit(posterior, None)
    unpooled = plan.table.n_strata > 1 and not plan.is_shared(0) and not plan.hierarchical
    return [
        convergence(posterior),
        identified,
        *measured_checks(problem, posterior.theta[kept], values[kept]),
        *[unassessed("pooling", "that check is for binary results in two classes")] * unpooled,
        weak,
        *margin_misfit(problem, predictive, identified),
        prior_conflict(posterior),
        *quadrature(problem, posterior.thinned(40)),
    ]
