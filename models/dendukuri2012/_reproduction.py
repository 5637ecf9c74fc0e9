"""Our side of Dendukuri et al. (2012)."""

from __future__ import annotations

from typing import Any

import pandas as pd

from lcm_pymc.models import dendukuri2012 as paper


def pleuritis(run: Any) -> pd.DataFrame:
    return run.ours(run.fit(paper.pleuritis(), 3000).summary("hdi"), "median")
