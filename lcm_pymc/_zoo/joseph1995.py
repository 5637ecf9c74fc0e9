"""Our side of Joseph, Gyorkos and Coupal (1995)."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

import lcm_pymc as lcm
from lcm_pymc import datasets
from lcm_pymc._model.build import problem_of
from lcm_pymc._zoo.published import published
from lcm_pymc._zoo.runner import Runner, numbers, ours
from lcm_pymc.models import joseph1995 as paper

if TYPE_CHECKING:
    import pymc as pm


def _fit(run: Runner, model: pm.Model, draws: int = 20_000) -> lcm.Fit:
    """These posteriors are thin, curved ridges, whose tails need many draws."""
    return run.fit(model, draws)


def _table_6(fit: lcm.Fit) -> pd.DataFrame:
    summary = ours(fit.summary(), "median")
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


def stool_only(run: Runner) -> pd.DataFrame:
    return _table_6(_fit(run, paper.stool_only()))


def serology_only(run: Runner) -> pd.DataFrame:
    # Prevalence has a long, flat lower tail: even here its 2.5% point has a Monte Carlo error near 0.005.
    return _table_6(_fit(run, paper.serology_only(), 100_000))


def two_tests(run: Runner) -> pd.DataFrame:
    return _table_6(_fit(run, paper.two_tests()))


def two_tests_dependent(run: Runner) -> pd.DataFrame:
    return ours(_fit(run, paper.two_tests_dependent()).summary(), "median")


def known_accuracy(run: Runner) -> pd.DataFrame:
    data = datasets.load("strongyloides").select("serology")
    return ours(run.fit(lcm.latent_class_model(data, sensitivity=0.8, specificity=0.7)).summary(), "median")


def slides_table(run: Runner) -> pd.DataFrame:
    data, printed, tables = datasets.load("strongyloides"), published("joseph1995.slides_table"), []
    on_boundary = 0
    for serology, stool in product([0.80, 0.85, 0.90, 0.95], [0.4, 0.5, 0.6, 0.7, 0.8]):
        fixed = f"serology Se {serology:.2f}, stool Se {stool}"
        model = lcm.latent_class_model(data, sensitivity={"stool": stool, "serology": serology})
        result = lcm.mle(model, random_seed=run.seed, progressbar=False)
        on_boundary += any(finding.code == "boundary" for finding in result.warnings)
        run.notes += [f"{fixed}. {x._sentence}" for x in result.warnings if x.code != "boundary"]
        gain = result.log_likelihood - _log_likelihood(model, printed[printed["fixed"] == fixed])
        tables += [
            ours(result.summary(), "estimate", fixed=fixed),
            numbers({"log_likelihood_gain": gain}, fixed=fixed),
        ]
    run.notes.append(f"In {on_boundary} of the 20 cells the maximum lies on the boundary.")
    return pd.concat(tables)


def _log_likelihood(model: pm.Model, printed: pd.DataFrame) -> float:
    problem = problem_of(model)
    value = printed.fillna({"test": ""}).set_index(["parameter", "test"])["published"]
    theta = np.array([value[label.parameter, label.test or ""] for label in problem.plan.parameter_labels])
    return float((problem.log_probability(theta[None]) @ problem.counts)[0])
