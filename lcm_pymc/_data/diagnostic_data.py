"""The data object that users hold."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from lcm_pymc._data import display, frames
from lcm_pymc._data.origin import Origin
from lcm_pymc._data.subjects import keep_tests
from lcm_pymc._data.table import Table

__all__ = ["DiagnosticData", "Origin", "select_tests"]


class DiagnosticData:
    """Test results, collapsed to distinct rows with counts. Made by `read_data`."""

    def __init__(self, _table: Table, _origin: Origin) -> None:
        self._table = _table
        self._origin = _origin

    @property
    def tests(self) -> tuple[str, ...]:
        """The tests' names."""
        return self._table.tests

    @property
    def strata(self) -> tuple[str, ...]:
        """The strata's labels; empty when the data name none."""
        return self._table.strata

    @property
    def covariates(self) -> tuple[str, ...]:
        """The covariates' names."""
        return tuple(self._table.covariates.columns)

    @property
    def n_subjects(self) -> int:
        """How many subjects the analysis uses."""
        return self._table.n_subjects

    @property
    def synthetic(self) -> bool:
        """Whether the results were simulated."""
        return self._origin.synthetic

    def crosstab(self) -> pd.DataFrame:
        """Count the subjects with each observed pattern of results (rows) in each stratum (columns).

        The index has a level for each test and for the true status, holding `+`, `-`, or `?` for missing.
        Without strata the one column is `subjects`. A planned study has one row, its sizes.
        """
        return frames.sizes(self._table) if self._origin.planned else frames.crosstab(self._table)

    def to_frame(self) -> pd.DataFrame:
        """Give the distinct rows, with results as 1, 0 or missing, in a form that `read_data` reads.

        The last column holds the counts. It is `count`, or `count_1` and so on if that name is taken.
        A planned study has no columns of results.
        """
        return frames.to_frame(self._table, with_results=not self._origin.planned)

    def select(self, tests: str | Sequence[str]) -> DiagnosticData:
        """Keep only these tests, in this order. Subjects left with no results are excluded and reported."""
        return select_tests(self, tests)

    def __repr__(self) -> str:
        return display.as_plain_text(self._table, self._origin)

    def _repr_html_(self) -> str:
        return display.as_html(self._table, self._origin)


def select_tests(data: DiagnosticData, tests: str | Sequence[str]) -> DiagnosticData:
    """The data with only these tests, collapsed again."""
    return DiagnosticData(*keep_tests(data._table, data._origin, tests))
