"""Our side of Achcar, Martinez and Louzada-Neto (2005)."""

from __future__ import annotations

from typing import Any

import pandas as pd

from lcm_pymc.models import achcar2005 as paper


def dapsone(run: Any) -> pd.DataFrame:
    return run.ours(run.fit(paper.dapsone()).summary(), "mean")


def dapsone_by_schooling(run: Any) -> pd.DataFrame:
    fit = run.fit(paper.dapsone_by_schooling())
    return run.ours(fit.summary(at={"schooling": ["none", "incomplete", "complete"]}), "mean")


def hybrid_capture(run: Any) -> pd.DataFrame:
    return run.ours(run.fit(paper.hybrid_capture(), draws=20_000).summary(), "mean")
