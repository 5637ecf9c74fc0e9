"""Whether two columns hold the same test, which the model would take for two nearly perfect ones."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lcm_pymc._checks.check import Check, listing, unassessed
from lcm_pymc._model.plan import Plan

#: The sensitivity and specificity of an excellent test. The model's priors may claim more.
_EXCELLENT = (0.95, 0.995)
_LEVEL = 0.05
#: With fewer of either result, agreement says little.
_FEWEST = 5


def _claimed(plan: Plan, status: int) -> np.ndarray:
    """The highest accuracy that each test is granted."""
    found = []
    for slot in plan.accuracy_slots(status):
        entries = {plan.entries[e].prior or plan.entries[e].value for e in plan.direct[:-1, slot] if e >= 0}
        found.append(
            max([_EXCELLENT[status], *(x if isinstance(x, float) else x.quantile(0.5) for x in entries)])
        )
    return np.array(found)


def duplicates(plan: Plan) -> Check:
    table = plan.table
    if plan.n_tests < 2:
        return unassessed("duplicates", "there is one test")
    sides = np.hstack([table.results == 1, table.results == 0]).astype(float)
    counts, k = (sides.T * table.counts) @ sides, plan.n_tests
    a, b = np.triu_indices(k, 1)
    same, opposite = (np.array([counts[a, b + x], counts[a + k, b + k - x]]) for x in (0, k))
    agreeing = np.where(same.sum(axis=0) >= opposite.sum(axis=0), same, opposite)
    exceptions = (same + opposite - agreeing).sum(axis=0)
    # Among subjects of one class for whom either test is right, the chance that both are.
    rates = np.array([_claimed(plan, status) for status in (0, 1)])
    both = rates[:, a] * rates[:, b] / (1 - (1 - rates[:, a]) * (1 - rates[:, b]))
    chance = np.where(exceptions == 0, (both**agreeing).prod(axis=0), np.nan)
    copied = (chance < _LEVEL) & (agreeing.min(axis=0) >= _FEWEST)
    names = np.array(table.tests, dtype=object)
    found = pd.DataFrame(
        {
            "first": names[a],
            "second": names[b],
            "agree": same.sum(axis=0).astype(int),
            "disagree": opposite.sum(axis=0).astype(int),
            "duplicate": copied,
        }
    )
    if not copied.any():
        return Check("duplicates", None, "No two tests agree more closely than accurate tests can.", found)
    pairs = [
        f"{x.first!r} and {x.second!r} {'agree' if x.agree else 'are opposite'} in all "
        f"{x.agree + x.disagree:,} subjects who have both"
        for x in found[copied].itertuples()
    ]
    message = (
        f"{listing(pairs, 3)}, which even excellent tests seldom do. If one column was made from the other, "
        "the model takes both for nearly perfect tests and judges the rest by them: leave one out of the "
        "tests."
    )
    return Check("duplicates", "duplicate_tests", message, found)
