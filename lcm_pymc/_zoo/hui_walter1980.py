"""Our side of Hui and Walter (1980)."""

from __future__ import annotations

import pandas as pd

import lcm_pymc as lcm
from lcm_pymc._zoo.runner import Runner, ours
from lcm_pymc.models import hui_walter1980 as paper


def two_populations(run: Runner) -> pd.DataFrame:
    result = lcm.mle(paper.two_populations(), random_seed=run.seed, progressbar=False)
    run.notes += [finding._sentence for finding in result.warnings]
    return ours(result.summary(), "estimate")
