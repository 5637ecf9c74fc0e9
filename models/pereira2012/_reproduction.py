"""Our side of Pereira et al. (2012)."""

from __future__ import annotations

from itertools import product
from typing import Any

import pandas as pd

import lcm_pymc as lcm
from lcm_pymc.models import pereira2012 as paper

_SUBJECTS = 20_000


def table1(run: Any) -> pd.DataFrame:
    data = paper.synthetic_study(_SUBJECTS, random_seed=run.seed)
    return run.ours(run.fit(paper.general(data, "w"), draws=2000).summary(at={"w": [0, 1]}), "mean")


def table2(run: Any) -> pd.DataFrame:
    data = paper.synthetic_study(_SUBJECTS, random_seed=run.seed)
    models = {
        "SSensI": paper.general(data, tie=[data.strata]),
        "SSensII": paper.general(data),
        "SSensIII": paper.general(data, "w", tie=[data.strata]),
        "SSensIV": paper.general(data, "w"),
    }
    table = lcm.compare({name: run.fit(model, 1000, about=name) for name, model in models.items()})
    ranks = table[["aic", "bic", "dic"]].rank().add_prefix("rank_by_").join(table["n_parameters"])
    return pd.concat([run.numbers(row, model=name) for name, row in ranks.iterrows()])


def chagas_models(run: Any) -> pd.DataFrame:
    donors = pd.DataFrame(
        product(["negative", "positive", "inconclusive"], [0, 1], [0, 1], [0, 1]),
        columns=["screening", "over_30", "female", "risk_factors"],
    )
    tests = ["elisa", "iif", "iha", "hemo", "c_elisa", "rec_elisa"]
    design = lcm.study_design(tests, donors, stratum="screening")
    factories = {"ModI": paper.mod1, "ModII": paper.mod2, "ModIII": paper.mod3}
    return pd.concat(
        run.numbers({"n_parameters": lcm.identifiability(factory(design)).n_parameters}, model=name)
        for name, factory in factories.items()
    )
