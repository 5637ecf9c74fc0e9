"""Who is diseased: each subject's probability, and the latent count in each cell."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lcm_pymc._base.errors import DataError, unknown
from lcm_pymc._data.diagnostic_data import DiagnosticData, origin_of, table_of
from lcm_pymc._data.read import read_like
from lcm_pymc._data.table import MISSING, Table, distinct, pattern_label
from lcm_pymc._model.cells import Sample
from lcm_pymc._model.likelihood import Rows, require_valid, row_cost
from lcm_pymc._model.ops import NUMPY, batches
from lcm_pymc._model.problem import Problem
from lcm_pymc._posterior.posterior import Posterior, mean_over


def _joint(sample: Sample) -> Callable[[np.ndarray], np.ndarray]:
    """Draws -> (draws, rows, 2): P(row, diseased) and P(row, healthy)."""
    table = sample.table
    rows = Rows(sample.plan, sample.where, table.results, table.truth if table.truth_column else None)
    return lambda theta: np.maximum(np.multiply(*rows.by_class(NUMPY, sample.cells(NUMPY, theta))), 0)


def _diseased(joint: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return joint[..., 0] / (joint[..., 0] + joint[..., 1])


def chance_of_disease(sample: Sample, theta: np.ndarray, fitted: np.ndarray | bool = True) -> np.ndarray:
    """Each row's probability of disease, over draws of the parameters.

    The draws already reflect the results of `fitted` rows, whose probabilities are therefore averaged. A new
    subject's results are news about the parameters too, so each draw is weighted by how likely it makes them.
    """
    joint = _joint(sample)

    def terms(batch: np.ndarray) -> np.ndarray:
        both = joint(batch)
        with np.errstate(invalid="ignore"):
            return both / np.where(fitted, both[..., 0] + both[..., 1], 1)[..., None]

    return _diseased(mean_over(theta, _cost(sample), terms))


def _cost(sample: Sample) -> int:
    return len(sample.table.counts) * row_cost(sample.plan) + sample.cells.size


def predict(problem: Problem, draws: Callable[[int], np.ndarray], data: Any) -> pd.Series:
    """Each subject's probability of disease, over the parameters that `draws(cost)` gives."""
    new = data is not None and data is not problem.data
    data, table = _new_subjects(problem, data) if new else (problem.data, problem.plan.table)
    sample = Sample(problem.plan, table)
    theta = draws(_cost(sample))
    if new:
        require_valid(sample.cells, theta, "at the new subjects' covariates")
    probability = chance_of_disease(sample, theta, (table.counts > 0) & (not new))
    return pd.Series(
        np.append(probability, np.nan)[origin_of(data).row], origin_of(data).index, name="probability"
    )


def _new_subjects(problem: Problem, data: Any) -> tuple[DiagnosticData, Table]:
    """Read new subjects, and express their rows in the model's tests, strata and covariate levels."""
    plan, own = problem.plan, problem.plan.table
    if not isinstance(data, DiagnosticData):
        data = read_like(data, problem.data, plan.columns)
    table = table_of(data)
    for test, cutoff in origin_of(data).cutoffs.items():
        if problem.origin.cutoffs.get(test, cutoff) != cutoff:
            raise DataError(
                f"The new subjects' {test!r} was cut at {cutoff}, but the fitted data's at "
                f"{problem.origin.cutoffs[test]}. Read them with the same cut-off."
            )
    for kind, needed, present in (
        ("test", own.tests, table.tests),
        ("covariate", plan.columns, data.covariates),
    ):
        if absent := [name for name in needed if name not in present]:
            raise DataError(f"The new subjects lack the {kind} {absent[0]!r}.")
    covariates = table.covariates[plan.columns].copy()
    for name, column in covariates.items():
        dtype = own.covariates[name].dtype
        if isinstance(dtype, pd.CategoricalDtype):
            if strange := [level for level in column.unique() if level not in dtype.categories]:
                raise DataError(unknown(f"level of {name}", strange[0], dtype.categories))
            covariates[name] = pd.Categorical(column.astype(object), dtype=dtype)
        elif column.dtype != dtype:
            raise DataError(f"The covariate {name!r} must be numeric, as it was in the fitted data.")
    stratum = np.zeros(len(table.counts), dtype=np.int64)
    if own.strata:
        position = {label: i for i, label in enumerate(own.strata)}
        strange = [label for label in table.strata or [None] if label not in position]
        if strange and not all(plan.entries_of(slot, own.n_strata) for slot in range(len(plan.slots))):
            raise DataError(
                f"{unknown('stratum', strange[0], own.strata)} A new stratum needs every rate to be "
                "shared or Hierarchical, with no stratum column in a formula."
            )
        stratum = np.array([position.get(label, own.n_strata) for label in table.strata or [""]])[
            table.stratum
        ]
    results = table.results[:, [table.tests.index(test) for test in own.tests]]
    return data, replace(table, tests=own.tests, results=results, covariates=covariates, stratum=stratum)


def latent_draws(posterior: Posterior) -> tuple[pd.DataFrame, np.ndarray]:
    """The observed cells (a stratum and a pattern), and draws of how many in each are diseased."""
    problem = posterior.problem
    table = problem.sample.table
    first, cell = distinct(np.column_stack([table.stratum, -table.results, -table.truth]))
    order = np.argsort(cell, kind="stable")
    starts = np.searchsorted(cell[order], np.arange(len(first)))
    theta = posterior.affordable(problem.cost + 40 * len(first))
    joint, rng = _joint(problem.sample), posterior.settings.rng("latent counts")
    counts = [
        np.add.reduceat(
            rng.binomial(table.counts, np.nan_to_num(_diseased(joint(theta[batch]))))[:, order],
            starts,
            axis=1,
        )
        for batch in batches(len(theta), problem.cost)
    ]
    cells = pd.DataFrame(
        {
            "stratum": [table.strata[s] if table.strata else None for s in table.stratum[first]],
            "pattern": [pattern_label(results) for results in table.results[first]],
            "truth": [None if status == MISSING else "-+"[status] for status in table.truth[first]],
        },
        dtype=object,
    )
    return cells.assign(subjects=np.bincount(cell, table.counts).astype(int)), np.vstack(counts)
