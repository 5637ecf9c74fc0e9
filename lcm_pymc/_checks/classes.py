"""Whether the data show that both classes exist."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from lcm_pymc._checks.check import Check, unassessed
from lcm_pymc._checks.misfit import Symptoms
from lcm_pymc._checks.predictive import replicate_at
from lcm_pymc._errors import ModelError
from lcm_pymc._model.problem import Problem
from lcm_pymc._sampling.optimise import posterior_mode
from lcm_pymc._spec.structure import ACCURACIES, CLASSES

#: How much two classes may add to the log-likelihood, beyond what their parameters add by chance.
_MARGIN = 2.0


def rarer_class(problem: Problem) -> int:
    """0 if most results are negative, and otherwise 1."""
    table = problem.sample.table
    return int(table.counts @ np.array([-1, 1, 0])[table.results].sum(axis=1) > 0)


def classes(problem: Problem, attained: float, identified: bool, rng: np.random.Generator) -> Check:
    """Compare a model in which everybody is of one class with the fit, whose log-likelihood is `attained`."""
    plan, table, status = problem.plan, problem.sample.table, rarer_class(problem)
    passed = Check("classes", None, "One class alone does not explain the data.")
    unanimous = not (np.column_stack([table.results, table.truth]) == 1 - status).any()
    estimated = [x.label.parameter.partition("_")[0] for x in plan.parameters]
    if ACCURACIES[status] not in estimated or "prevalence" not in estimated:
        return unassessed("classes", f"the prevalence or every {ACCURACIES[status]} is fixed")
    if not identified and not unanimous:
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
    message = (
        f"{evidence}, so nothing shows that any subject is {CLASSES[status]}. The data then say nothing of "
        f"{ACCURACIES[status]}, and the prevalence depends on what is assumed of it. Do not quote either; to "
        f"bound the prevalence, fix each {ACCURACIES[status]} at a value known from elsewhere."
    )
    return Check("classes", "empty_class", message, _table(attained, 0.0 if unanimous else alone))


def _table(two: float, one: float) -> pd.DataFrame:
    return pd.DataFrame({"classes": [2, 1], "log_likelihood": [two, one]})
