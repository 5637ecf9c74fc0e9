"""Whether the data show that both classes exist."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from lcm_pymc._base.errors import ModelError
from lcm_pymc._checks.check import Check, unassessed
from lcm_pymc._checks.misfit import Symptoms
from lcm_pymc._checks.predictive import replicate_at
from lcm_pymc._checks.priors import is_informative
from lcm_pymc._data.table import MISSING
from lcm_pymc._engine.optimise import posterior_mode
from lcm_pymc._model.problem import Problem
from lcm_pymc._spec.structure import ACCURACIES, CLASSES

#: How much two classes may add to the log-likelihood, beyond what their parameters add by chance.
_MARGIN = 2.0


def rarer_class(problem: Problem) -> int:
    """0 if most results are negative, and otherwise 1."""
    table = problem.sample.table
    return int(table.counts @ np.array([-1, 1, 0])[table.results].sum(axis=1) > 0)


def classes(
    problem: Problem, attained: float, identified: bool, rng: np.random.Generator, *, bayesian: bool = True
) -> Check:
    """Compare a model in which everybody is of one class with the fit, whose log-likelihood is `attained`."""
    plan, table, status = problem.plan, problem.sample.table, rarer_class(problem)
    passed = Check("classes", None, "One class alone does not explain the data.")
    unanimous = not (np.column_stack([table.results, table.truth]) == 1 - status).any()
    estimated = [x.label.parameter.partition("_")[0] for x in plan.parameters]
    if ACCURACIES[status] not in estimated or "prevalence" not in estimated:
        return unassessed("classes", f"the prevalence or every {ACCURACIES[status]} is fixed")
    if not (identified or unanimous or (plan.n_tests > 1 and not plan.spec.dependence)):
        return unassessed("classes", "the model is not identified")
    if (table.truth == 1 - status).any():
        return replace(
            passed,
            message=f"Some subjects are verified as {CLASSES[status]}.",
            table=_table(attained, -np.inf),
        )
    if not unanimous:
        try:
            single = Problem(replace(problem.spec, prevalence=float(status)), problem.data)
        except ModelError:  # a fixed accuracy makes some result impossible in one class
            return replace(passed, table=_table(attained, -np.inf))
        theta = posterior_mode(single)
        alone = float(single.log_probability(theta) @ single.counts)
        if attained > alone + _MARGIN or Symptoms(replicate_at(single, theta, rng)).any:
            return replace(passed, table=_table(attained, alone))
    evidence = (
        f"No result is {('positive', 'negative')[status]}"
        if unanimous
        else f"The data fit as well if everybody is {CLASSES[1 - status]}"
    )
    name = ACCURACIES[status]
    message = (
        f"{evidence}, so nothing shows that any subject is {CLASSES[status]}. The data then say nothing "
        f"of {name}"
    )
    if is_anchored(problem, bayesian=bayesian):
        message += (
            ": do not quote it as an estimate. The prevalence rests on the verified subjects, or on what "
            "the model was told of the tests."
        )
    else:
        message += (
            ", and the prevalence depends on what is assumed of it. Do not quote either; to bound the "
            f"prevalence, give the {name} a value{' or an informative prior' * bayesian} from elsewhere."
        )
    return Check("classes", "empty_class", message, _table(attained, 0.0 if unanimous else alone))


def is_anchored(problem: Problem, *, bayesian: bool) -> bool:
    """Whether the rarer class would show if it existed: by verification, or by a known accuracy."""
    plan = problem.plan
    entries = [
        plan.entries[e]
        for e in np.unique(plan.direct[:-1, plan.accuracy_slots(rarer_class(problem))])
        if e >= 0
    ]
    known = any(entry.prior is None or (bayesian and is_informative(entry)) for entry in entries)
    return known or bool((problem.sample.table.truth != MISSING).any())


def _table(two: float, one: float) -> pd.DataFrame:
    return pd.DataFrame({"classes": [2, 1], "log_likelihood": [two, one]})
