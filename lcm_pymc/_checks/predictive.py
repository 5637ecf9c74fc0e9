"""Replicate the data under the posterior, and compare (Gelman, Meng and Stern 1996).

Which results are missing may depend on those that are not, as when only positives are retested. Comparing
within each pattern of missingness would then mislead. So each draw fills in the missing results, and the
completed data are compared with a complete replicate (Gelman et al. 2005,
doi:10.1111/j.0006-341X.2005.031010.x).
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from lcm_pymc._data.table import MISSING, pattern_label
from lcm_pymc._model.complete import Drawn, blank, complete
from lcm_pymc._model.likelihood import Rows, all_patterns, row_cost
from lcm_pymc._model.observed import match
from lcm_pymc._model.ops import NUMPY, batches
from lcm_pymc._model.problem import Problem
from lcm_pymc._results.posterior import Posterior

#: Past either limit the table of patterns is not formed, and only pairs of tests are compared.
_MAX_TABLE_COLUMNS, _MAX_TABLE_ROWS = 10, 1_000_000
_FEWEST_DRAWS, _MOST_DRAWS, _BUDGET = 200, 4000, 8_000_000


@dataclass(frozen=True)
class Predictive:
    bayes_p: float
    #: Observed and expected counts of each pattern in each stratum; empty with too many tests.
    patterns: pd.DataFrame
    #: Each stratum's discrepancy and p-value.
    strata: pd.DataFrame
    #: Each pair's correlation and log odds ratio, observed against replicated.
    pairs: pd.DataFrame


def _p_value(observed: np.ndarray, replicated: np.ndarray) -> np.ndarray:
    """The share of draws in which the replicate is the larger; a tie counts half."""
    ties = np.isclose(replicated, observed, rtol=1e-9, atol=1e-12)
    return np.where(ties, 0.5, replicated > observed).mean(axis=0)


class _Patterns:
    """The table of each stratum's patterns, over the columns that it ever records."""

    def __init__(self, problem: Problem, recorded: np.ndarray) -> None:
        self._problem, self._recorded = problem, recorded
        layout, used = problem.cells, np.asarray(recorded.any(axis=0))
        full = np.full((2 ** used.sum(), len(used)), MISSING, dtype=np.int8)
        full[:, used] = all_patterns(int(used.sum()))
        blocks = [
            np.where(mask, full, MISSING)[(full[:, used & ~mask] == 1).all(axis=1)] for mask in recorded
        ]
        sizes = np.array([len(block) for block in blocks])
        self.stratum, self.results = np.arange(len(blocks)).repeat(sizes), np.vstack(blocks)
        self.starts = np.cumsum(sizes) - sizes
        # For each cell of the table, a run of all its stratum's contexts.
        contexts = np.bincount(layout.stratum)
        runs = contexts[self.stratum]
        self._runs = np.cumsum(runs) - runs
        context = np.arange(runs.sum()) - (
            self._runs - (np.cumsum(contexts) - contexts)[self.stratum]
        ).repeat(runs)
        results = self.results.repeat(runs, axis=0)
        self._rows = Rows(
            problem.plan,
            layout.where[context],
            results[:, :-1],
            results[:, -1],
            verification=False,
        )
        self._sizes = problem.sample.sizes[context]
        self.cost = len(context)

    def expected(self, cells: np.ndarray) -> np.ndarray:
        return np.add.reduceat(self._rows.probability(NUMPY, cells) * self._sizes, self._runs, axis=-1)

    def tally(self, draw: np.ndarray, stratum: np.ndarray, rows: Drawn) -> np.ndarray:
        results = np.where(self._recorded[stratum], rows.results, MISSING)
        cell = match(np.column_stack([self.stratum, self.results]), np.column_stack([stratum, results]))
        n_draws, size = draw.max() + 1, len(self.stratum)
        return np.bincount(draw * size + cell, rows.counts * (cell >= 0), n_draws * size).reshape(
            n_draws, size
        )


def _pair_statistics(draw: np.ndarray, recorded: np.ndarray, rows: Drawn) -> np.ndarray:
    """(draws, 2, pairs): the correlation and the log odds ratio of each pair of columns."""
    order = np.argsort(draw, kind="stable")
    sides = np.hstack([(rows.results == result) & recorded for result in (1, 0)])[order].astype(float)
    weighted = sides * rows.counts[order, None]
    ends = np.searchsorted(draw[order], np.arange(draw.max() + 2))
    counts = np.array([weighted[i:j].T @ sides[i:j] for i, j in pairwise(ends)])
    k = recorded.shape[1]
    a, b = np.triu_indices(k, 1)
    both, first, second, neither = (
        counts[:, a, b],
        counts[:, a, k + b],
        counts[:, k + a, b],
        counts[:, k + a, k + b],
    )
    margins = (both + first) * (second + neither) * (both + second) * (first + neither)
    correlation = (both * neither - first * second) / np.sqrt(np.maximum(margins, 1))
    return np.stack(
        [correlation, np.log((both + 0.5) * (neither + 0.5) / (first + 0.5) / (second + 0.5))], axis=1
    )


def replicate(posterior: Posterior) -> Predictive:
    problem, rng = posterior.problem, posterior.rng("predictive checks")
    plan, sample, table = problem.plan, problem.sample, problem.sample.table
    results = np.column_stack([table.results, table.truth])
    recorded = np.zeros((table.n_strata, results.shape[1]), dtype=bool)
    np.logical_or.at(recorded, table.stratum, results != MISSING)
    incomplete = ((results == MISSING) & recorded[table.stratum]).any()
    n_columns, n_contexts = int(recorded.any(axis=0).sum()), len(sample.sizes)
    small = n_columns <= _MAX_TABLE_COLUMNS and n_contexts * 2**n_columns <= _MAX_TABLE_ROWS
    patterns = _Patterns(problem, recorded) if small else None
    rows_drawn = min(table.n_subjects, (n_contexts + incomplete * len(results)) * 2 ** (plan.n_tests + 1))
    cost = (rows_drawn + (patterns.cost if patterns else 0)) * row_cost(plan) + problem.cells.size
    theta = posterior.thinned(min(max(_BUDGET // cost, _FEWEST_DRAWS), _MOST_DRAWS))

    starts = [
        (Drawn(np.arange(len(results)), results, table.counts), sample.context),
        (blank(sample.sizes, plan.n_tests), np.arange(n_contexts)),
    ]
    pairs: tuple[list[np.ndarray], ...] = ([], [])
    counts: tuple[list[np.ndarray], ...] = ([], [], [])
    for batch in batches(len(theta), cost, 4_000_000):
        cells = problem.cells(NUMPY, theta[batch])
        for side, (rows, context) in enumerate(starts):
            # The draws' cells are laid end to end, so that all draws are completed at once.
            draw, source = np.divmod(np.arange(len(cells) * len(context)), len(context))
            rows = rows.take(source)._replace(source=np.arange(len(source)))
            if side or incomplete:
                where = problem.cells.where[context[source]] + (draw * problem.cells.size)[:, None]
                rows = complete(rng, plan, cells.ravel(), where, rows, observed=not side)
            draw, stratum = draw[rows.source], problem.cells.stratum[context[source[rows.source]]]
            pairs[side].append(_pair_statistics(draw, recorded[stratum], rows))
            if patterns:
                counts[side].append(patterns.tally(draw, stratum, rows))
        if patterns:
            counts[2].append(patterns.expected(cells))

    a, b = np.triu_indices(results.shape[1], 1)
    together = (recorded[:, a] & recorded[:, b]).any(axis=0)
    names = [*table.tests, table.truth_column]
    observed, replicated = (np.vstack(side)[..., together] for side in pairs)
    pair_table = _pair_table(
        [(names[i], names[j]) for i, j in zip(a[together], b[together])], observed, replicated
    )
    if patterns:
        return _with_table(problem, patterns, pair_table, *map(np.vstack, counts))
    centre, spread = replicated[:, 0].mean(axis=0), np.maximum(replicated[:, 0].var(axis=0), 1e-12)
    distances = [((side[:, 0] - centre) ** 2 / spread).sum(axis=1) for side in (observed, replicated)]
    return Predictive(float(_p_value(*distances)), pd.DataFrame(), pd.DataFrame(), pair_table)


def _pair_table(pairs: list[tuple], observed: np.ndarray, replicated: np.ndarray) -> pd.DataFrame:
    residual = observed - replicated
    lower, upper = np.quantile(residual[:, 0], [0.025, 0.975], axis=0)
    return pd.DataFrame(
        {
            "first": [a for a, _ in pairs],
            "second": [b for _, b in pairs],
            "correlation": observed[:, 0].mean(axis=0),
            "expected_correlation": replicated[:, 0].mean(axis=0),
            "residual": residual[:, 0].mean(axis=0),
            "lower": lower,
            "upper": upper,
            "log_odds_ratio": observed[:, 1].mean(axis=0),
            "expected_log_odds_ratio": replicated[:, 1].mean(axis=0),
            "z": residual[:, 1].mean(axis=0) / np.maximum(residual[:, 1].std(axis=0), 1e-9),
            "p": _p_value(observed[:, 1], replicated[:, 1]),
        }
    )


def _with_table(
    problem: Problem,
    patterns: _Patterns,
    pairs: pd.DataFrame,
    observed: np.ndarray,
    replicated: np.ndarray,
    expected: np.ndarray,
) -> Predictive:
    table = problem.plan.table
    labels = np.array(table.strata or [None], dtype=object)
    pearson = [
        np.add.reduceat((side - expected) ** 2 / np.maximum(expected, 1e-12), patterns.starts, axis=1)
        for side in (observed, replicated)
    ]
    lower, upper = np.quantile(replicated, [0.025, 0.975], axis=0, method="inverted_cdf")
    width = len(table.tests) + bool(table.truth_column)
    cells = pd.DataFrame(
        {
            "stratum": labels[patterns.stratum],
            "pattern": [pattern_label(results[:width]) for results in patterns.results],
            "observed": observed.mean(axis=0),
            "expected": expected.mean(axis=0),
            "lower": lower.astype(int),
            "upper": upper.astype(int),
        }
    )
    if (observed == observed[0]).all():
        cells["observed"] = observed[0].astype(int)
    strata = pd.DataFrame(
        {
            "stratum": labels,
            "pearson": pearson[0].mean(axis=0),
            "expected": pearson[1].mean(axis=0),
            "p": _p_value(*pearson),
        }
    )
    return Predictive(float(_p_value(*(side.sum(axis=1) for side in pearson))), cells, strata, pairs)
