"""Our side of Hui and Walter (1980)."""

from __future__ import annotations

from typing import Any

import pandas as pd

import lcm_pymc as lcm
from lcm_pymc.models import hui_walter1980 as paper


def two_populations(run: Any) -> pd.DataFrame:
    result = lcm.mle(paper.two_populations(), random_seed=run.seed, progressbar=False)
    run.note(result.warnings)
    return run.ours(result.summary(), "estimate")
