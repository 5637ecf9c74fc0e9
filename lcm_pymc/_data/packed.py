"""A file's cells, held in no more memory than the file takes."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from lcm_pymc._data.cells import tidy

_CHUNK_CELLS = 100_000
#: A mark that cannot separate thousands, since three digits do not follow it.
_DECIMAL = re.compile(r"[.,](?![0-9]{3}(?![0-9]))[0-9]")


@dataclass(frozen=True, eq=False)
class Packed:
    """Each column as a few long strings of cells joined by NUL, which no cell contains."""

    columns: list[list[str]]

    @property
    def chunk_rows(self) -> int:
        """How many rows each string holds, the last excepted."""
        return max(_CHUNK_CELLS // len(self.columns), 1)

    def add(self, rows: list[list[str]]) -> None:
        for parts, cells in zip(self.columns, zip(*rows)):
            parts.append("\0".join(cells))

    def cells(self, position: int) -> list[str]:
        return [cell for part in self.columns[position] for cell in part.split("\0")]

    def cell(self, row: int, position: int) -> str:
        part, offset = divmod(row, self.chunk_rows)
        return tidy(self.columns[position][part].split("\0")[offset])

    def floats(self, position: int) -> np.ndarray | None:
        """A column of nothing but plain numbers and gaps. None if it needs a closer look."""
        parts = self.columns[position]
        marks = [mark for mark in ".," if any(mark in part for part in parts)]
        if len(marks) > 1 or any(re.search(r"[^-+0-9.,eENA\0]", part) for part in parts):
            return None
        if marks and not any(map(_DECIMAL.search, parts)):
            return None
        cells = (cell for part in parts for cell in part.replace(",", ".").split("\0"))
        try:
            values = np.fromiter(
                (np.nan if cell in ("", "NA") else float(cell) for cell in cells), np.float64
            )
        except ValueError:
            return None
        return None if np.isinf(values).any() else values
