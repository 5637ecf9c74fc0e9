"""Our side of Dawid and Skene (1979)."""

from __future__ import annotations

from typing import Any

import pandas as pd

import lcm_pymc as lcm
from lcm_pymc.models import dawid_skene1979 as paper


def anaesthetists(run: Any) -> pd.DataFrame:
    return run.ours(run.fit(paper.anaesthetists(), 2000).summary(), "mean")


def maximum(run: Any) -> pd.DataFrame:
    result = lcm.mle(paper.anaesthetists(), random_seed=run.seed, progressbar=False)
    run.note(result.warnings)
    return run.numbers(result.criteria())
