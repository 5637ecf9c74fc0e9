"""Who is diseased: each subject's probability, and the latent count in each cell."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lcm_pymc._data.diagnostic_data import DiagnosticData
from lcm_pymc._data.read import read_like
from lcm_pymc._data.table import MISSING, Table, distinct, pattern_label
from lcm_pymc._errors import DataError, ModelError, unknown
from lcm_pymc._model.cells import Sample
from lcm_pymc._model.likelihood import Constraints, Rows, row_cost
from lcm_pymc._model.ops import NUMPY, batches
from lcm_pymc._model.problem import Problem
from lcm_pymc._results.posterior import Posterior, mean_over


def _probability(sample: Sample) -> Callable[[np.ndarray], np.ndarray]:
    """Draws -> P(diseased | row)."""
    table = sample.table
    rows = Rows(
        sample.plan,
        sample.where,
        table.results,
        table.truth if table.truth_column else None,
    )

    def probability(theta: np.ndarray) -> np.ndarray:
        weights, given = rows.by_class(NUMPY, sample.cells(NUMPY, theta))
        diseased, healthy = (np.maximum(weights[..., s] * given[..., s], 0) for s in (0, 1))
        with np.errstate(invalid="ignore"):
            return diseased / (diseased + healthy)

    return probability


def predict(problem: Problem, draws: Callable[[int], np.ndarray], data: Any) -> pd.Series:
    """Each subject's probability of disease, averaged over the parameters that `draws(cost)` gives."""
    if data is None:
        data, table = problem.data, problem.plan.table
    else:
        data, table = _new_subjects(problem, data)
    sample = Sample(problem.plan, table)
    cost = len(table.counts) * row_cost(problem.plan) + sample.cells.size
    theta = draws(cost)
    if data is not problem.data and (constraints := Constraints(sample.cells)):
        for batch in batches(len(theta), cost):
            for name, margins in zip(
                constraints.names, constraints(NUMPY, sample.cells(NUMPY, theta[batch]))
            ):
                if (margins < -1e-6).any():
                    raise ModelError(f"The model does not hold at the new subjects' covariates: {name}.")
    probability = mean_over(theta, cost, _probability(sample))
    return pd.Series(np.append(probability, np.nan)[data._origin.row], data._origin.index, name="probability")


def _new_subjects(problem: Problem, data: Any) -> tuple[DiagnosticData, Table]:
    """Read new subjects, and express their rows in the model's tests, strata and covariate levels."""
    plan, own = problem.plan, problem.plan.table
    if not isinstance(data, DiagnosticData):
        data = read_like(data, problem.data, plan.columns)
    table = data._table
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
    probability, rng = _probability(problem.sample), posterior.rng("latent counts")
    counts = [
        np.add.reduceat(
            rng.binomial(table.counts, np.nan_to_num(probability(theta[batch])))[:, order], starts, axis=1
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
