"""Distinct rows with counts: the form in which every model sees its data."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

MISSING = -1


def distinct(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the distinct rows of an integer matrix, in lexicographic order.

    Returns the position of one example of each, and each row's place among them. Rows are packed into
    one integer each, which is many times faster than `np.unique(axis=0)`.
    """
    key = np.zeros(len(codes), dtype=np.int64)
    size = 1
    for column in codes.T if len(codes) else ():
        low = int(column.min())
        span = int(column.max()) - low + 1
        if size * span >= 2**62:
            levels, key = np.unique(key, return_inverse=True)
            size = len(levels)
        key = key * span + (column.astype(np.int64) - low)
        size *= span
    _, first, place = np.unique(key, return_index=True, return_inverse=True)
    return first, place


def covariate_codes(covariates: pd.DataFrame) -> list[np.ndarray]:
    """Integer codes that sort as each column does."""
    return [pd.factorize(column, sort=True)[0] for _, column in covariates.items()]


def pattern_label(results: np.ndarray) -> str:
    """Write one row of results as `+ - ?`."""
    return " ".join("-+?"[code] for code in results)


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of results, each with its stratum, covariates, true status and count.

    A row may have a count of zero: an empty cell of a count table, or a subject with no results. It adds
    nothing to the likelihood but can be given a prediction. Every stratum has at least one subject.
    """

    tests: tuple[str, ...]
    #: (rows, tests) int8: 1 positive, 0 negative, MISSING.
    results: np.ndarray
    #: (rows,) int64.
    counts: np.ndarray
    #: (rows,) int64 positions in `strata`; all 0 when there are no strata.
    stratum: np.ndarray
    #: (rows,) int8: 1 diseased, 0 healthy, MISSING when unverified or when there is no such column.
    truth: np.ndarray
    #: One row per row, on a RangeIndex. Columns are float64 or categorical with string levels; no gaps.
    covariates: pd.DataFrame
    #: Labels of the strata; empty when the data name none.
    strata: tuple[str, ...] = ()
    #: For each stratum column, its value in each stratum.
    stratum_columns: dict[str, tuple[str, ...]] = field(default_factory=dict)
    truth_column: str | None = None

    @property
    def n_subjects(self) -> int:
        return int(self.counts.sum())

    @property
    def n_strata(self) -> int:
        return max(len(self.strata), 1)

    @property
    def stratum_sizes(self) -> np.ndarray:
        return np.bincount(self.stratum, self.counts, self.n_strata).astype(np.int64)

    def resample(self, rng: np.random.Generator, sizes: np.ndarray) -> Table:
        """Draw `sizes` subjects from the strata, with replacement. Only the counts change."""
        counts = np.zeros_like(self.counts)
        for stratum, size in enumerate(sizes):
            rows = np.flatnonzero((self.stratum == stratum) & (self.counts > 0))
            counts[rows] = rng.multinomial(size, self.counts[rows] / self.counts[rows].sum())
        return replace(self, counts=counts)

    def take(self, rows: np.ndarray) -> Table:
        """Select or repeat rows by position."""
        return replace(
            self,
            results=self.results[rows],
            counts=self.counts[rows],
            stratum=self.stratum[rows],
            truth=self.truth[rows],
            covariates=self.covariates.take(rows).reset_index(drop=True),
        )

    def collapse(self) -> tuple[Table, np.ndarray]:
        """Merge identical rows, sorted by stratum, covariates and results. Also say where each row went."""
        columns = [self.stratum, *covariate_codes(self.covariates), -self.results, -self.truth]
        first, place = distinct(np.column_stack(columns))
        counts = np.zeros(len(first), dtype=np.int64)
        np.add.at(counts, place, self.counts)
        return replace(self.take(first), counts=counts), place
