"""Whether the separate priors of many strata add up to bias the parameters that they share.

Each prior may be harmless in its own stratum. But thirty flat priors on prevalence claim that the thirty
prevalences are spread evenly over (0, 1), and the accuracies bend to make it so.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np
import pandas as pd
from scipy.special import chdtr, ndtri

from lcm_pymc._checks.check import Check, listing
from lcm_pymc._checks.priors import normal_scores, reported, shift
from lcm_pymc._results.posterior import Posterior

#: With fewer strata than this, pooling could not learn their spread.
_MIN_STRATA = 5
#: How far the strata must lie from their priors, in standard errors.
_CONFLICT = 2.5
#: How far pooling must move another parameter, in its posterior standard deviations.
_MATERIAL = 0.5


def pooling(posterior: Posterior) -> list[Check]:
    """One check if some rate has its own prior in many strata, and otherwise none."""
    plan, kept, theta = posterior.problem.plan, reported(posterior), posterior.thinned(4000)
    groups = defaultdict(list)
    for i in kept:
        entry = plan.parameters[i]
        if entry.label.stratum is not None and (entry.role == "rate" or entry.label.term == "Intercept"):
            groups[entry.label._replace(stratum=None)].append(i)
    rows = []
    for label, members in groups.items():
        others = sorted(set(kept) - set(members))
        if len(members) < _MIN_STRATA or not others:
            continue
        scores = np.column_stack([normal_scores(plan.priors[i], theta[:, i]) for i in members])
        pull, error = _pull(scores, theta[:, others])
        worst = np.argmax(np.abs(pull))
        conflict = _conflict(scores)
        biased = conflict > _CONFLICT and abs(pull[worst]) > max(_MATERIAL, 4 * error)
        moved = plan.parameter_labels[others[worst]]
        rows.append((str(label), len(members), conflict, str(moved), pull[worst], biased))
    if not rows:
        return []
    table = pd.DataFrame(rows, columns=["parameter", "strata", "conflict", "most_moved", "pull", "biased"])
    found = table[table["biased"]].sort_values("pull", key=np.abs, ascending=False)
    if found.empty:
        return [Check("pooling", None, "The strata's separate priors do not clearly bias the rest.", table)]
    first = found.iloc[0]
    message = (
        f"The strata have separate priors on {listing(list(found['parameter']), 4)}, and are not spread as "
        f"those priors say. Over {first['strata']} strata that adds up, and biases other estimates: "
        f"{first['most_moved']} is probably too {'low' if first['pull'] > 0 else 'high'}. Pool the strata "
        "with Hierarchical, or give them a prior that matches their spread."
    )
    return [Check("pooling", "unpooled_strata", message, table)]


def _conflict(scores: np.ndarray) -> float:
    """How far the strata's level or spread lies from the priors', under which `scores` are Normal(0, 1)."""
    n = scores.shape[1]
    level = scores.mean(axis=1) * np.sqrt(n)
    spread = ndtri(np.clip(chdtr(n - 1, n * scores.var(axis=1)), 1e-15, 1 - 1e-15))
    return max(abs(shift(level)), abs(shift(spread)))


def _pull(scores: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, float]:
    """How far `others` would move under a prior fitted to the strata, and the Monte Carlo error of that.

    To first order, a posterior mean moves by its covariance with the log ratio of the two priors.
    """
    fitted = (scores - scores.mean()) / scores.std()
    log_ratio = 0.5 * (scores**2 - fitted**2).sum(axis=1)
    log_ratio -= log_ratio.mean()
    covariance = log_ratio @ others / len(others)
    return covariance / np.maximum(others.std(axis=0), 1e-300), float(log_ratio.std() / np.sqrt(len(others)))
