"""Our side of Agresti (2002)."""

from __future__ import annotations

from typing import Any

import pandas as pd

import lcm_pymc as lcm
from lcm_pymc.models import agresti2002 as paper


def pathologists(run: Any) -> pd.DataFrame:
    tables = []
    for classes in (2, 3, 4):
        result = lcm.mle(paper.pathologists(classes), random_seed=run.seed, progressbar=False)
        run.note(result.warnings, f"With {classes} classes")
        tables.append(run.numbers(result.criteria(), classes=str(classes)))
    return pd.concat(tables)
