"""Read the values that the papers print."""

from __future__ import annotations

import pandas as pd

from lcm_pymc._zoo.folders import folder

#: Whose value it is, and which part of it. Every other column is a label.
SIDES = ("ours", "published", "exact")
PARTS = ("", "_sd", "_lower", "_upper")
VALUES = [side + part for side in SIDES for part in PARTS]


def published(name: str) -> pd.DataFrame:
    """An entry's published and exact values, with labels as text. Percentages are given as proportions."""
    table = pd.read_csv(folder("models") / "published" / f"{name}.csv", dtype=str)
    return table.astype({column: float if column in VALUES else object for column in table})
