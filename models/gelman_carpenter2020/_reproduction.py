"""Our side of Gelman and Carpenter (2020)."""

from __future__ import annotations

from typing import Any

import pandas as pd

from lcm_pymc.models import gelman_carpenter2020 as paper


def _both_intervals(run: Any, model: Any) -> pd.DataFrame:
    fit = run.fit(model)
    kinds = {"equal-tailed": "eti", "shortest": "hdi"}
    return pd.concat([run.ours(fit.summary(kind), "median", interval=name) for name, kind in kinds.items()])


def first_report(run: Any) -> pd.DataFrame:
    return _both_intervals(run, paper.first_report())


def second_report(run: Any) -> pd.DataFrame:
    return _both_intervals(run, paper.second_report())
