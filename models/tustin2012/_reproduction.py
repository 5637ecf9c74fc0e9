"""Our side of Tustin et al. (2012)."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd

import lcm_pymc as lcm
from lcm_pymc.models import tustin2012 as paper


def _over_replicates(run: Any, study: lcm.Study) -> pd.DataFrame:
    """The mean, sd and central 95% of the estimates, as the paper reports its simulations."""
    rows = study.estimates
    rows = rows[rows["parameter"].isin(["sensitivity", "specificity", "log_likelihood"])]
    grouped = rows.groupby(["scenario", "analysis", "parameter", "test"], dropna=False)["estimate"]
    table = grouped.agg(["mean"]).assign(
        sd=grouped.std(), lower=grouped.quantile(0.025), upper=grouped.quantile(0.975)
    )
    return run.ours(table.reset_index(), "mean")


def la_joya(run: Any) -> pd.DataFrame:
    return run.ours(run.fit(paper.la_joya()).summary(), "mean")


def simulations_a_b(run: Any) -> pd.DataFrame:
    partial = paper.synthetic_scenario(verified=0.2)
    scenarios = {
        "all verified": paper.synthetic_scenario(),
        "20% verified": replace(partial, analyses={"catalytic": partial.model}),
    }
    return _over_replicates(run, run.study(scenarios, replicates=100))


def simulation_c(run: Any) -> pd.DataFrame:
    return _over_replicates(run, run.study(paper.simulation_c_scenarios(), replicates=30))


def fixed_covariances(run: Any) -> pd.DataFrame:
    data = paper.synthetic_la_joya(
        sensitivity={"elisa": 0.78, "ifa": 0.73},
        specificity={"elisa": 1.0, "ifa": 0.99},
        verified=0.2,
        random_seed=run.seed,
    )
    sweep = lcm.covariance_sweep(
        paper.catalytic(data),
        "elisa",
        "ifa",
        covs=[0, 0.05, 0.1],
        covc=[0, 0.05],
        method="mle",
        random_seed=run.seed,
    )
    sweep["fixed"] = [f"covs {covs:g}, covc {covc:g}" for covs, covc in zip(sweep["covs"], sweep["covc"])]
    for codes, cells in sweep.groupby("warnings")["fixed"].unique().items():
        if codes:
            run.notes.append(f"Warning ({codes}) at: {'; '.join(cells)}.")
    return run.ours(sweep, "estimate")


def simulation_d(run: Any) -> pd.DataFrame:
    return _over_replicates(run, run.study(paper.simulation_d_scenarios(), replicates=30))
