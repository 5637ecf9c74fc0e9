"""Our side of Achcar, Martinez and Louzada-Neto (2005)."""

from __future__ import annotations

import pandas as pd

from lcm_pymc._zoo.runner import Runner, ours
from lcm_pymc.models import achcar2005 as paper


def dapsone(run: Runner) -> pd.DataFrame:
    return ours(run.fit(paper.dapsone()).summary(), "mean")


def dapsone_by_schooling(run: Runner) -> pd.DataFrame:
    fit = run.fit(paper.dapsone_by_schooling())
    return ours(fit.summary(at={"schooling": ["none", "incomplete", "complete"]}), "mean")


def hybrid_capture(run: Runner) -> pd.DataFrame:
    return ours(run.fit(paper.hybrid_capture(), draws=20_000).summary(), "mean")
