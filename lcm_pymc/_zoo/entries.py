"""The zoo's entries, and the values that the papers print.

Each paper's `paper.toml` lists its entries. The entry `name` is computed by the function `name` in the
paper's `_reproduction.py`, which is given a `Runner`. Its published values are in `published/name.csv`, where
`exact` is an independent recomputation (JAGS 4.3, or SciPy for maximum likelihood).
"""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from lcm_pymc._zoo.folders import folder, papers

#: Whose value it is, and which part of it. Every other column is a label.
SIDES = ("ours", "published", "exact")
PARTS = ("", "_sd", "_lower", "_upper")
VALUES = [side + part for side in SIDES for part in PARTS]


@dataclass(frozen=True)
class Entry:
    name: str
    description: str
    citation: str
    notes: tuple[str, ...]


def entries() -> list[Entry]:
    return [
        Entry(f"{paper}.{name}", entry["description"], about["citation"], tuple(entry.get("notes", ())))
        for paper, about in papers().items()
        for name, entry in about["entries"].items()
    ]


def published(paper: str, name: str) -> pd.DataFrame:
    """An entry's published and exact values, with labels as text. Percentages are given as proportions."""
    table = pd.read_csv(folder("models") / paper / "published" / f"{name}.csv", dtype=str)
    return table.astype({column: float if column in VALUES else object for column in table})
