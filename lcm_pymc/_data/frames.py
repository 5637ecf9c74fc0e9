"""A table as labelled DataFrames."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lcm_pymc._base.errors import DataError
from lcm_pymc._data import limits
from lcm_pymc._data.cells import name_key
from lcm_pymc._data.table import MISSING, Table, distinct


def result_columns(table: Table) -> tuple[list[str], np.ndarray]:
    """The names and results of the tests, followed by the true status if there is one."""
    if table.truth_column is None:
        return list(table.tests), table.results
    return [*table.tests, table.truth_column], np.column_stack([table.results, table.truth])


def stratum_columns(table: Table) -> dict[str, tuple[str, ...]]:
    """For each stratum column, its value in each stratum. Strata from no column get one called `stratum`."""
    return table.stratum_columns or ({"stratum": table.strata} if table.strata else {})


def sizes(table: Table) -> pd.DataFrame:
    """One row: the subjects in each stratum."""
    counts = np.zeros((1, table.n_strata), dtype=np.int64)
    np.add.at(counts[0], table.stratum, table.counts)
    return pd.DataFrame(counts, index=["Total"], columns=_strata(table))


def _strata(table: Table) -> pd.Index:
    return (
        pd.Index(table.strata, name=", ".join(stratum_columns(table)))
        if table.strata
        else pd.Index(["subjects"])
    )


def observed_patterns(table: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The observed patterns, all positive first; the rows that have subjects; and each such row's pattern."""
    rows = np.flatnonzero(table.counts)
    results = result_columns(table)[1][rows]
    first, place = distinct(-results)
    return results[first], rows, place


def crosstab(table: Table) -> pd.DataFrame:
    patterns, rows, place = observed_patterns(table)
    if len(patterns) * table.n_strata > limits.CROSSTAB_CELLS:
        raise DataError(
            f"A cross-table of {len(patterns):,} patterns by {table.n_strata:,} strata is too large. "
            "Use to_frame(), which lists only the cells that occur."
        )
    counts = np.zeros((len(patterns), table.n_strata), dtype=np.int64)
    np.add.at(counts, (place, table.stratum[rows]), table.counts[rows])
    names = result_columns(table)[0]
    # Levels in the order of the rows keep the index sorted, so that it can be sliced.
    index = pd.MultiIndex(levels=[["+", "-", "?"]] * len(names), codes=list(1 - patterns.T), names=names)
    return pd.DataFrame(counts, index=index, columns=_strata(table))


def to_frame(table: Table, with_results: bool) -> pd.DataFrame:
    columns: dict[str, object] = {
        name: np.array(values, dtype=object)[table.stratum] for name, values in stratum_columns(table).items()
    }
    columns |= {str(name): column for name, column in table.covariates.items()}
    if with_results:
        names, results = result_columns(table)
        for name, values in zip(names, results.T):
            columns[name] = pd.arrays.IntegerArray(values.astype(np.int64), values == MISSING)
    taken = {name_key(name) for name in columns}
    candidates = ["count", *(f"count_{i + 1}" for i in range(len(taken)))]
    count = next(name for name in candidates if name_key(name) not in taken)
    return pd.DataFrame(columns | {count: table.counts}, copy=True)
