"""The true value behind each of an analysis's estimates.

A label alone does not settle it: two models can both have `prevalence_coef[age]` and mean different things.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.special import logit, ndtri

from lcm_pymc._data.table import Table
from lcm_pymc._model.cells import Sample
from lcm_pymc._model.ops import NUMPY
from lcm_pymc._model.plan import Label, Linear, Risk
from lcm_pymc._model.problem import Problem
from lcm_pymc._model.quantities import POPULATION, Quantities

_LINKS = {
    "logit": logit,
    "probit": ndtri,
    "hazard": lambda rate: -np.log1p(-rate),
    "cloglog": lambda rate: np.log(-np.log1p(-rate)),
}
_OF_A_FORM = ("_coef", "_odds_ratio", "_sd")


def true_values(design: Problem, theta: np.ndarray, drawn: Table, analysis: Problem) -> np.ndarray:
    """The truth of each label of an `analysis` of the subjects `drawn` from a design; NaN where it has none.

    What the analysis averages over its sample's covariates is judged in that sample. All else describes the
    population, whose mix of covariates is the design's.
    """
    sample = Sample.of(design.plan, drawn)
    population = _values(design.quantities, theta)
    own = _values(Quantities(sample.cells, sample.sizes), theta) if design.plan.columns else population
    table = analysis.plan.table
    if table.n_subjects != drawn.n_subjects:  # the analysis chose some of them
        varying = {x[:2] for x, varies in zip(design.quantities.labels, design.quantities.varies) if varies}
        own = population = {label: value for label, value in population.items() if label[:2] not in varying}
    forms = _coefficients(design, theta, drawn, analysis, population)

    def truth(label: Label, varies: bool) -> float:
        if label.parameter.endswith(_OF_A_FORM):
            return forms.get(label, np.nan)
        if label.parameter.startswith("verification") and analysis.plan.trigger != design.plan.trigger:
            return np.nan
        known = own if varies and label.parameter != POPULATION else population
        label = label._replace(parameter="prevalence") if label.parameter == POPULATION else label
        constant = label._replace(stratum=None) in design.plan.slots and not design.plan.varies(
            design.plan.slots.index(label._replace(stratum=None))
        )
        return known.get(label, known.get(label._replace(stratum=None), np.nan) if constant else np.nan)

    return np.array(list(map(truth, analysis.quantities.labels, analysis.quantities.varies)))


def _values(quantities: Quantities, theta: np.ndarray) -> dict[Label, float]:
    both = [quantities.separately, quantities] if quantities.layout.plan.table.strata else [quantities]
    return {label: value for x in both for label, value in zip(x.labels, x(theta).tolist())}


def _coefficients(
    design: Problem, theta: np.ndarray, drawn: Table, analysis: Problem, named: dict[Label, float]
) -> dict[Label, float]:
    """The values, where there are any, under which the analysis's forms give every subject the true rate."""
    plan, table = analysis.plan, analysis.plan.table
    if not plan.pieces or len(table.counts) != len(drawn.counts) or (table.counts != drawn.counts).any():
        return {}
    true, truth = Sample(design.plan, drawn), design.plan
    entries = np.full(len(plan.entries), np.nan)
    for piece in plan.pieces:
        if plan.slots[piece.slot] not in truth.slots:
            continue
        slot, rows = truth.slots.index(plan.slots[piece.slot]), np.flatnonzero(piece.covers[table.stratum])
        stratum = table.stratum[rows]
        inputs = piece.inputs(stratum, table.covariates.take(rows))
        at = theta
        if isinstance(piece, Linear) and piece.sd is not None:
            # Only the same kind of pooling has a mean and a spread, and the mean is a stratum with no offset.
            pooled = [
                p for p in truth.pieces if isinstance(p, Linear) and p.slot == slot and p.sd is not None
            ]
            if not pooled or pooled[0].link != piece.link or table.strata != drawn.strata:
                continue
            entries[piece.sd] = truth.values(NUMPY, theta)[pooled[0].sd]
            at = np.where([x.role == "offset" for x in truth.parameters], 0, theta)
        rates = true.cells(NUMPY, at)[true.where[rows, slot]]
        if isinstance(piece, Risk):
            trial = entries.copy()
            for entry in piece.parameters:
                label = plan.entries[entry].label
                trial[entry] = named.get(label, named.get(label._replace(stratum=None), np.nan))
            if np.allclose(piece.rates(NUMPY, trial, stratum, inputs), rates, rtol=1e-9, atol=1e-12):
                entries = trial
        else:
            with np.errstate(all="ignore"):
                unknowns, solution = _solve(piece.coefficients[stratum], inputs, _LINKS[piece.link](rates))
            entries[unknowns] = solution
            if piece.sd is not None and np.isnan(solution).all():
                entries[piece.sd] = np.nan
    found: dict[Label, float] = {}
    for item in plan.coefficients:
        value = sum(entries[e] * weight for e, weight in zip(item.entries, item.weights) if weight)
        ratio = item.label._replace(parameter=item.label.parameter.replace("_coef", "_odds_ratio"))
        found |= {ratio: np.exp(value)} if item.is_log_odds_ratio else {}
        found[item.label] = value
    return found


def _solve(entries: np.ndarray, inputs: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The entries whose products with `inputs` sum to `target` in each row; NaN if none do, or many."""
    unknowns, column = np.unique(entries, return_inverse=True)
    row = np.arange(len(target)).repeat(entries.shape[1])
    matrix = csr_array((inputs.ravel(), (row, column.ravel())))
    gram = (matrix.T @ matrix).toarray()
    scale = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    sizes, directions = np.linalg.eigh(gram / np.outer(scale, scale))
    kept = sizes > 1e-13 * sizes[-1]
    solution = (
        directions[:, kept] @ (directions[:, kept].T @ (matrix.T @ target / scale) / sizes[kept]) / scale
    )
    exact = np.allclose(matrix @ solution, target, rtol=1e-6, atol=1e-8)
    determined = np.linalg.norm(directions[:, ~kept], axis=1) < 1e-6
    # Rounding error is cleared, so that a true zero is reported as one.
    solution[np.abs(solution * scale) < 1e-9 * np.linalg.norm(target)] = 0
    return unknowns, np.where(exact & determined, solution, np.nan)
