"""Our side of Joseph, Gyorkos and Coupal (1995)."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import lcm_pymc as lcm
from lcm_pymc import datasets
from lcm_pymc.models import joseph1995 as paper

if TYPE_CHECKING:
    import pymc as pm


def _fit(run: Any, model: pm.Model, draws: int = 20_000) -> lcm.Fit:
    """These posteriors are thin, curved ridges, whose tails need many draws."""
    return run.fit(model, draws)


def _table_6(run: Any, fit: lcm.Fit) -> pd.DataFrame:
    summary = run.ours(fit.summary(), "median")
    summary["method"] = summary["parameter"].map({"ppv": "formula", "npv": "formula"})
    counted = pd.DataFrame(
        [
            (parameter, test, "latent counts", *np.quantile(draws, [0.5, 0.025, 0.975]))
            for parameter, test, draws in _counted_predictive_values(fit)
        ],
        columns=["parameter", "test", "method", "ours", "ours_lower", "ours_upper"],
    )
    return pd.concat([summary, counted])


def _counted_predictive_values(fit: lcm.Fit) -> Iterator[tuple[str, str, np.ndarray]]:
    """The share of this sample's positives who are infected, and of its negatives who are not."""
    cells, infected = fit.latent_counts(), fit.latent_count_draws().to_numpy()
    subjects = cells["subjects"].to_numpy()
    for i, test in enumerate(fit.data.tests):
        positive = (cells["pattern"].str.split().str[i] == "+").to_numpy()
        yield "ppv", test, infected[:, positive].sum(axis=1) / subjects[positive].sum()
        yield "npv", test, 1 - infected[:, ~positive].sum(axis=1) / subjects[~positive].sum()


def stool_only(run: Any) -> pd.DataFrame:
    return _table_6(run, _fit(run, paper.stool_only()))


def serology_only(run: Any) -> pd.DataFrame:
    # Prevalence has a long, flat lower tail: even here its 2.5% point has a Monte Carlo error near 0.005.
    return _table_6(run, _fit(run, paper.serology_only(), 100_000))


def two_tests(run: Any) -> pd.DataFrame:
    return _table_6(run, _fit(run, paper.two_tests()))


def two_tests_dependent(run: Any) -> pd.DataFrame:
    return run.ours(_fit(run, paper.two_tests_dependent()).summary(), "median")


def known_accuracy(run: Any) -> pd.DataFrame:
    data = datasets.load("strongyloides").select("serology")
    return run.ours(
        run.fit(lcm.latent_class_model(data, sensitivity=0.8, specificity=0.7)).summary(), "median"
    )


def slides_table(run: Any) -> pd.DataFrame:
    data, printed, tables = datasets.load("strongyloides"), run.published("slides_table"), []
    on_boundary = 0
    for serology, stool in product([0.80, 0.85, 0.90, 0.95], [0.4, 0.5, 0.6, 0.7, 0.8]):
        fixed = f"serology Se {serology:.2f}, stool Se {stool}"
        model = lcm.latent_class_model(data, sensitivity={"stool": stool, "serology": serology})
        result = lcm.mle(model, random_seed=run.seed, progressbar=False)
        on_boundary += any(finding.code == "boundary" for finding in result.warnings)
        run.note([x for x in result.warnings if x.code not in ("boundary", "saturated")], fixed)
        gain = result.log_likelihood - _log_likelihood(
            data, printed[printed["fixed"] == fixed], {"stool": stool, "serology": serology}
        )
        tables += [
            run.ours(result.summary(), "estimate", fixed=fixed),
            run.numbers({"log_likelihood_gain": gain}, fixed=fixed),
        ]
    run.notes.append(
        f"In {on_boundary} of the 20 cells the maximum lies on the boundary. Every one is saturated."
    )
    return pd.concat(tables)


def _log_likelihood(data: lcm.DiagnosticData, printed: pd.DataFrame, sensitivity: dict[str, float]) -> float:
    value = printed.fillna({"test": ""}).set_index(["parameter", "test"])["published"]
    cells = data.to_frame()
    diseased, healthy = value["prevalence", ""], 1 - value["prevalence", ""]
    for test in data.tests:
        se, sp = sensitivity[test], value["specificity", test]
        diseased = diseased * np.where(cells[test] == 1, se, 1 - se)
        healthy = healthy * np.where(cells[test] == 1, 1 - sp, sp)
    return float(np.log(diseased + healthy) @ cells["count"].to_numpy())
