"""Read test results from a file or DataFrame."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from lcm_pymc._data.diagnostic_data import DiagnosticData, Origin
from lcm_pymc._data.table import MISSING, Table
from lcm_pymc._errors import DataError


def _results(column: pd.Series) -> np.ndarray:
    if not column.dropna().isin([0, 1]).all():
        raise DataError(f"Column {column.name!r} holds codes other than 0 and 1.")
    return column.astype(float).fillna(MISSING).to_numpy(np.int8)


def read_data(
    source: Any,
    tests: Any = None,
    *,
    stratum: Any = None,
    count: Any = None,
    covariates: Any = None,
    truth: Any = None,
) -> DiagnosticData:
    """Read results coded 0 and 1."""
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    columns = [stratum] if isinstance(stratum, str) else list(stratum or [])
    covariates = [covariates] if isinstance(covariates, str) else list(covariates or [])
    tests = tuple(tests or [c for c in frame if c not in (*columns, *covariates, count, truth)])
    place, levels = np.zeros(len(frame), np.int64), []
    if columns:
        place, levels = pd.MultiIndex.from_frame(frame[columns].astype(str)).factorize()
    values = pd.DataFrame(index=pd.RangeIndex(len(frame)))
    for name in covariates:
        column = frame[name].reset_index(drop=True)
        values[name] = column.astype(float if pd.api.types.is_numeric_dtype(column) else "category")
    table, row = Table(
        tests,
        np.column_stack([_results(frame[test]) for test in tests]),
        frame[count].to_numpy(np.int64) if count else np.ones(len(frame), np.int64),
        place,
        _results(frame[truth]) if truth else np.full(len(frame), MISSING, np.int8),
        values,
        tuple(", ".join(level) for level in levels),
        {name: tuple(level[i] for level in levels) for i, name in enumerate(columns)},
        truth,
    ).collapse()
    return DiagnosticData(table, Origin(frame.index, row))
